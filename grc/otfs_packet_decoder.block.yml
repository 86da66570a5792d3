id: otfs_packet_decoder
label: OTFS Packet Decoder
category: '[OTFS]/Modem stages'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: threads
    label: Threads
    dtype: raw
    default: None
    hide: part

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   id: pdus
    domain: message
    optional: true
-   id: frames
    domain: message
    optional: true
-   id: constellation
    domain: message
    optional: true
-   id: response
    domain: message
    optional: true

asserts:
- ${ otfs.Preset.named(preset) is not None }
- ${ threads is None or 1 <= threads <= 64 }

templates:
    imports: from gnuradio import otfs
    make: otfs.packet_decoder(${preset}, threads=${threads})

documentation: |-
    The receiver's last stage, after the Packet Equalizer: from symbols to packets.

    pdus: each sound packet, with its sequence, snr_db, carrier_offset_hz and evm_percent.
    frames: those facts and the counters, for each frame found; for the Link Display.
    constellation: equalized symbols, for a QT GUI Constellation Sink of type Complex Message.
    response: for the Delay-Doppler Display.

    Preset: the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Threads: frames to work on at once, with the same output. None is one for each core, up to four.

file_format: 1
