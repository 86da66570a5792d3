id: otfs_cp_remove
label: OTFS CP Remove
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
    make: otfs.cp_remove(${frame})

documentation: |-
    Drops the frame's prefixes: frame.num_samples become frame.num_received. The stream must start at the start of a frame.

    Frame: the ID of an OTFS Frame block. The default is the paper's frame.

    It works on whole frames, and reports a part frame at the end of the stream. A tag inside a prefix moves to the first sample after it; other tags move with their samples.

file_format: 1
