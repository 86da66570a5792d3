id: otfs_cp_insert
label: OTFS CP Insert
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
    make: otfs.cp_insert(${code.auto('frame', frame, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Adds the frame's guard: M N samples become frame.num_samples.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID.

    It works on whole frames, and reports a part frame at the end of the stream. A tag on a frame's first sample stays first; other tags move with their samples.

file_format: 1
