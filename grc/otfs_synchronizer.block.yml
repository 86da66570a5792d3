id: otfs_synchronizer
label: 'OTFS Modem RX 1: Synchronize'
category: '[OTFS]/Packet modem/Stages'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: live
    label: Live stream
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [By the source, 'Yes', 'No']
    hide: part
-   id: disable
    label: Corrections off
    dtype: string
    default: ''
    hide: ${ 'none' if disable else 'part' }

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
- ${ otfs._companion.dialog.check(otfs.synchronizer) }

templates:
    imports: |-
        import ast
        from gnuradio import otfs
    make: otfs.synchronizer(${preset}, antennas=${antennas}, live=${code.switch(live)}, disable=${disable})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    This is the first of the Receiver's four stages. Outside the packet modem, use Frame Sync. It finds each frame, removes DC, IQ imbalance and the carrier offset, filters, and puts out the frame's symbols under an otfs_sync tag.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Antennas: 1 to 4, each with an input and an output.
    Live stream: whether Turbo gives up passes when it falls behind. A radio or a Throttle is live, and a file is not.
    Corrections off: the impairments to leave in the signal, separated by commas: dc, iq, carriers, leak (LO leakage), bursts (impulsive interference), clock, lag (between antennas).

file_format: 1
