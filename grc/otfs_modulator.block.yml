id: otfs_modulator
label: OTFS Modulator
category: '[OTFS]'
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
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check(variables, frame) }
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

templates:
    imports: from gnuradio import otfs
    make: otfs.modulator(${code.auto('frame', frame, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns frame.num_symbols symbols, delay index fastest, into M N samples: an inverse DFT along the Doppler axis (for OFDM, along each block). Symbols should have unit mean energy.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID.

    It works on whole frames, and reports a part frame at the end of the stream. Stream tags keep their place on the grid.

file_format: 1
