id: otfs_modulator
label: OTFS Modulator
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
    make: otfs.modulator(${frame})

documentation: |-
    Turns frame.num_symbols symbols, delay index fastest, into M N samples: an inverse DFT along the Doppler axis (for OFDM, along each block). Symbols should have unit mean energy.

    Frame: the ID of an OTFS Frame block. The default is the paper's frame.

    It works on whole frames, and reports a part frame at the end of the stream. Stream tags keep their place on the grid.

file_format: 1
