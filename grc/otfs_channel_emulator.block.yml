id: otfs_channel_emulator
label: OTFS Channel Emulator
category: '[OTFS]/2. Channels'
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
-   id: tx_correlation
    label: Transmit correlation
    dtype: real
    default: '0'
    hide: ${ 'all' if __import__('gnuradio.otfs').otfs._companion.ports.streams() == 1 else 'none' }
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
    multiplicity: ${ min(antennas, 4) }

asserts:
- ${ otfs._companion.dialog.check(otfs.channel_emulator) }

templates:
    imports: from gnuradio import otfs
    make: otfs.channel_emulator(${code.auto('frame', frame, variables)}, ${code.auto('channel', channel, variables)}, ${snr_db}, ${seed}, antennas=${antennas}, correlation=${correlation}${code.keyword('tx_correlation', tx_correlation, '0')})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${code.auto('channel', channel, variables)})<%! from gnuradio.otfs._companion import code %>
    - set_snr_db(${snr_db})

documentation: |-
    Passes a stream of frames through a delay-Doppler channel and adds noise. Each frame's tail spills into the next frame's prefix. The first sample of each frame gets an otfs_channel tag, which tells the equalizer the paths and the noise variance.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. Its guard must hold the channel's longest delay, unless that is a target's.
    Channel: the ID of a Fading or a RandomPaths Definition block (a new draw each frame) or of a Paths or a Targets Definition block; a function draw(frame, rng) from a Python Module block; or a list of channels or the quoted name of a file from otfs sound --save, which are played in a loop. A list as long as there are antennas gives each its own. 'auto' follows the flowgraph's one Definition block of a channel, and is EVA at 500 km/h and 4 GHz if there is none.
    SNR: Es/N0 in dB, for symbols of unit energy. float('inf') adds no noise.
    Seed: the same seed gives the same output.
    Antennas, Correlation: 1 to 4 outputs, each with noise of its own, and the correlation of their fading, from 0 to 1. A function or a list takes only 0 or 1.
    Transmit correlation: for a frame of two streams, that of the two senders' fading, from 0 to 1.

    A frame of two streams has an input for each, and needs 2 to 4 Antennas. A random channel then gives each link half of the power, so the SNR is that of both senders together. A fixed one is a list with each antenna's links, such as [[h00, h01], [h10, h11]].

    Targets have ideal delays, and move on from frame to frame. Their tag holds what lies within the guard, and counts the rest as noise.

    Channel and SNR can change while the flowgraph runs.

file_format: 1
