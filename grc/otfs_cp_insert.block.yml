id: otfs_cp_insert
label: OTFS CP Insert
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
- ${ otfs._companion.dialog.check(otfs.cp_insert) }

templates:
    imports: from gnuradio import otfs
    make: otfs.cp_insert(${code.auto('frame', frame, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Adds the frame's guard: M N samples become frame.num_samples.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. Each of its streams has an input and an output.

    It works on whole frames, and reports an incomplete frame at the end of the stream. A tag on a frame's first sample stays first; other tags move with their samples.

file_format: 1
