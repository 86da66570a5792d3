id: otfs_packet_decoder
label: 'OTFS Modem RX 4: Decode'
category: '[OTFS]/Packet modem/Stages'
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
- ${ otfs._companion.dialog.check(otfs.packet_decoder) }

templates:
    imports: from gnuradio import otfs
    make: otfs.packet_decoder(${preset}, threads=${threads})

documentation: |-
    This is the last of the Receiver's four stages. It decodes the symbols into packets.

    pdus: each packet that passes its CRC, with its sequence, snr_db, carrier_offset_hz and evm_percent.
    frames: those measurements and the counters, for each frame found. The Link Display shows them.
    constellation: equalized symbols, for a QT GUI Constellation Sink of type Complex Message.
    response: the channel's power by delay and Doppler, for the Delay-Doppler Display.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Threads: how many frames are processed at once. The output is the same. None is one for each core, up to four.

file_format: 1
