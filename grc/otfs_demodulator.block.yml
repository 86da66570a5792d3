id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]/3. Receive chain'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }

asserts:
- ${ otfs._companion.dialog.check(otfs.demodulator) }

templates:
    imports: from gnuradio import otfs
    make: otfs.demodulator(${code.auto('frame', frame, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns M N equalized samples into frame.num_symbols symbols: the inverse of the modulator. After an LMMSE equalizer they are slightly shrunk, which does not matter to QPSK decisions.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. Each of its streams has an input and an output.

    It works on whole frames, and reports an incomplete frame at the end of the stream. Stream tags keep their place on the grid.

file_format: 1
