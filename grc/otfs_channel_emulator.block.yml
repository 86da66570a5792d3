id: otfs_channel_emulator
label: OTFS Channel Emulator
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: otfs.Frame()
-   id: channel
    label: Channel
    dtype: raw
    default: otfs.Fading()
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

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
- ${ isinstance(channel, (otfs.Paths, otfs.Fading)) }
- ${ channel.min_guard(frame) <= frame.guard }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import otfs
    make: otfs.channel_emulator(${frame}, ${channel}, ${snr_db}, ${seed})
    callbacks:
    - set_channel(${channel})
    - set_snr_db(${snr_db})

documentation: |-
    Passes a stream of frames through a delay-Doppler channel and adds noise. Each frame's tail spills into the next frame's prefix. The first sample of each frame gets an otfs_channel tag, which tells the equalizer the paths and the noise variance.

    Frame: the ID of an OTFS Frame block. Its guard must hold the channel's longest delay.
    Channel: the ID of an OTFS Fading block (a new draw each frame) or of an OTFS Fixed Paths block. The default is EVA at 500 km/h and 4 GHz.
    SNR: Es/N0 in dB, for symbols of unit energy. float('inf') adds no noise.
    Seed: the same seed gives the same output.

    Channel and SNR can change while the flowgraph runs.

file_format: 1
