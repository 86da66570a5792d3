id: otfs_cp_insert
label: OTFS CP Insert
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
    make: otfs.cp_insert(${frame})

documentation: |-
    Adds the frame's guard: M N samples become frame.num_samples.

    Frame: the ID of an OTFS Frame block. The default is the paper's frame.

    It works on whole frames, and reports a part frame at the end of the stream. A tag on a frame's first sample stays first; other tags move with their samples.

file_format: 1
