id: otfs_frame_sync
label: OTFS Frame Sync
category: '[OTFS]'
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
    label: Remedies off
    dtype: string
    default: ''
    hide: ${ 'none' if disable else 'part' }
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check(variables, frame, air=True) }
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- ${ 1 <= antennas <= 4 }
- ${ otfs._air.remedies.Remedies.without(disable) is not None }

templates:
    imports: from gnuradio import otfs
    make: otfs.frame_sync(${code.auto('frame', frame, variables)}, sample_rate=${code.stream_rate(usrp, sample_rate)}, antennas=${antennas}, disable=${disable})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Goes between a radio and CP Remove. It finds the Framer's bursts at any time and level, removes DC, IQ imbalance and the carrier offset, and puts out one frame for each, at unit power. Nothing comes out while there are none.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID. It must be the Framer's.
    Sample rate: the stream's, if a radio cannot run at twice the frame's; None if it can.
    Rate of USRP block: the ID of a USRP block, to take the rate that it really runs at instead.
    Antennas: 1 to 4, each with an input and an output.
    Remedies off: what it must leave in the signal, with commas: dc, iq, carriers, leak, bursts, clock, lag.

file_format: 1
