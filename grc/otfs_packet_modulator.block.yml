id: otfs_packet_modulator
label: OTFS Packet Modulator
category: '[OTFS]/Modem stages'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ otfs.Preset.named(preset) is not None }

templates:
    imports: from gnuradio import otfs
    make: otfs.packet_modulator(${preset})

documentation: |-
    The transmitter's second stage, after the Packet Encoder: OTFS modulation, preamble, pilots and pulse shaping.

    Preset: the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.

file_format: 1
