id: otfs_fading_channel
label: OTFS Continuous Fading
category: '[OTFS]'
flags: [python]

parameters:
-   id: fading
    label: Channel
    dtype: raw
    default: otfs.Fading()
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 7.68e6
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '30'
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
- ${ isinstance(fading, otfs.Fading) }
- ${ sample_rate >= 16 * fading.max_doppler_hz and sample_rate > 0 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import otfs
    make: otfs.fading_channel(${fading}, ${sample_rate}, ${snr_db}, ${seed})
    callbacks:
    - set_fading(${fading})
    - set_snr_db(${snr_db})

documentation: |-
    Fading that evolves without a break, with a Jakes spectrum, and noise. It works on any complex stream, so it can sit in front of a radio or any modem. It adds no channel tag.

    Channel: the ID of an OTFS Fading block. Dopplers are never rounded here.
    SNR: for an input of unit power, over the whole sampled band. float('inf') adds no noise.

    Channel and SNR can change while the flowgraph runs.

file_format: 1
