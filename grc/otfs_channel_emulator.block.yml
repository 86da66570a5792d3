id: otfs_channel_emulator
label: OTFS Channel Emulator
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: channel
    label: Channel
    dtype: raw
    default: "'auto'"
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: correlation
    label: Correlation
    dtype: real
    default: '0'
    hide: ${ 'all' if antennas == 1 else 'none' }
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check(variables, frame, channel) }
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- ${ seed >= 0 }
- ${ 1 <= antennas <= 4 }
- ${ 0 <= correlation <= 1 }

templates:
    imports: from gnuradio import otfs
    make: otfs.channel_emulator(${code.auto('frame', frame, variables)}, ${code.auto('channel', channel, variables)}, ${snr_db}, ${seed}, antennas=${antennas}, correlation=${correlation})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${code.auto('channel', channel, variables)})<%! from gnuradio.otfs._companion import code %>
    - set_snr_db(${snr_db})

documentation: |-
    Passes a stream of frames through a delay-Doppler channel and adds noise. Each frame's tail spills into the next frame's prefix. The first sample of each frame gets an otfs_channel tag, which tells the equalizer the paths and the noise variance.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID. Its guard must hold the channel's longest delay.
    Channel: the ID of an OTFS Fading block (a new draw each frame) or of an OTFS Fixed Paths block, or the quoted name of a file from otfs sound --save. 'auto' follows the flowgraph's one such block, and is EVA at 500 km/h and 4 GHz if there is none.
    SNR: Es/N0 in dB, for symbols of unit energy. float('inf') adds no noise.
    Seed: the same seed gives the same output.
    Antennas, Correlation: 1 to 4 outputs, each with noise of its own, and the correlation of their fading, from 0 to 1.

    Channel and SNR can change while the flowgraph runs.

file_format: 1
