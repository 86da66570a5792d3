id: otfs_cp_remove
label: OTFS CP Remove
category: '[OTFS]/3. Receive chain'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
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
    multiplicity: ${ min(antennas, 4) }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }

asserts:
- ${ otfs._companion.dialog.check(otfs.cp_remove) }

templates:
    imports: from gnuradio import otfs
    make: otfs.cp_remove(${code.auto('frame', frame, variables)}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Drops the frame's prefixes: frame.num_samples become frame.num_received. The stream must start at the start of a frame.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID.
    Antennas: 1 to 4, each with an input and an output. A frame of two streams needs 2 or more.

    It works on whole frames, and reports an incomplete frame at the end of the stream. A tag inside a prefix moves to the first sample after it; other tags move with their samples.

file_format: 1
