id: otfs_modulator
label: OTFS Modulator
category: '[OTFS]/1. Transmit chain'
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
- ${ otfs._companion.dialog.check(otfs.modulator) }

templates:
    imports: from gnuradio import otfs
    make: otfs.modulator(${code.auto('frame', frame, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns frame.num_symbols symbols, delay index fastest, into M N samples of the frame's waveform. For OTFS that is an inverse DFT along the Doppler axis. Symbols should have unit mean energy.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. Each of its streams has an input and an output.

    It works on whole frames, and reports an incomplete frame at the end of the stream. Stream tags keep their place on the grid.

file_format: 1
