id: otfs_channel_estimator
label: OTFS Channel Estimator
category: '[OTFS]/Modem stages'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: method
    label: Estimator
    dtype: string
    default: taps
    options: [taps, paths]
    option_labels: [Taps (Wiener filter), Paths (sparse)]
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: threads
    label: Threads
    dtype: raw
    default: None
    hide: part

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
- ${ otfs.Preset.named(preset) is not None }
- ${ 1 <= antennas <= 4 }
- ${ threads is None or 1 <= threads <= 64 }

templates:
    imports: from gnuradio import otfs
    make: otfs.channel_estimator(${preset}, ${method}, antennas=${antennas}, threads=${threads})

documentation: |-
    The receiver's second stage, after the Synchronizer. It tags each frame otfs_channel with the time-varying channel and the noise that its pilots show.

    Preset: the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Antennas: 1 to 4, each with an input and an output.
    Threads: frames to work on at once, with the same output. None is one for each core, up to four.

file_format: 1
