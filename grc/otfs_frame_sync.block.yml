id: otfs_frame_sync
label: OTFS Frame Sync
category: '[OTFS]/Synchronization'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: sample_rate
    label: Sample rate
    dtype: raw
    default: None
    hide: part
-   id: usrp
    label: Rate of USRP block
    dtype: string
    default: ''
    hide: ${ 'none' if usrp else 'part' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: disable
    label: Corrections off
    dtype: string
    default: ''
    hide: ${ 'none' if disable else 'part' }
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
- ${ otfs._companion.dialog.check(otfs.frame_sync) }

templates:
    imports: from gnuradio import otfs
    make: otfs.frame_sync(${code.auto('frame', frame, variables)}, sample_rate=${code.stream_rate(usrp, sample_rate)}, antennas=${antennas}, disable=${disable})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Goes between a radio and CP Remove. It finds the Framer's bursts at any time and level, removes DC, IQ imbalance and the carrier offset, and puts out one frame for each, at unit power. Nothing comes out while there are none.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. It must be the Framer's.
    Sample rate: the stream's rate in hertz, if the radio cannot run at twice the frame's. Otherwise leave it None.
    Rate of USRP block: the ID of a USRP block, whose actual rate then replaces Sample rate.
    Antennas: 1 to 4, each with an input and an output. A frame of two streams needs 2 or more.
    Corrections off: the impairments to leave in the signal, separated by commas: dc, iq, carriers, leak (LO leakage), bursts (impulsive interference), clock, lag (between antennas).

file_format: 1
