id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: otfs.Frame()

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ isinstance(frame, otfs.Frame) }

templates:
    imports: from gnuradio import otfs
    make: otfs.demodulator(${frame})

documentation: |-
    Turns M N equalized samples into frame.num_symbols symbols: the inverse of the modulator. After an LMMSE equalizer they are slightly shrunk, which does not matter to QPSK decisions.

    Frame: the ID of an OTFS Frame block. The default is the paper's frame.

    It works on whole frames, and reports a part frame at the end of the stream. Stream tags keep their place on the grid.

file_format: 1
