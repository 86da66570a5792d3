id: otfs_packet_modulator
label: 'OTFS Modem TX 2: Modulate'
category: '[OTFS]/Packet modem/Stages'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ min(streams, 2) }

asserts:
- ${ otfs._companion.dialog.check(otfs.packet_modulator) }

templates:
    imports: from gnuradio import otfs
    make: otfs.packet_modulator(${preset}${code.keyword('streams', streams, '1')})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    This is the second of the Transmitter's two stages. It modulates each grid, adds the preamble and the pilots, and shapes the pulses. Outside the packet modem, use the Modulator, CP Insert and the Framer.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Streams: as in the stage before. Each has an output, for a transmit antenna.

file_format: 1
