id: otfs_packet_encoder
label: 'OTFS Modem TX 1: Encode'
category: '[OTFS]/Packet modem/Stages'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: fec
    label: Code
    dtype: string
    default: auto
    options: [auto, convolutional, ldpc]
    option_labels: [The preset's, Convolutional, LDPC]
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [qpsk, 16qam, 64qam, 256qam]
    option_labels: [QPSK, 16-QAM, 64-QAM, 256-QAM (LDPC)]
-   id: code_rate
    label: Code rate
    dtype: string
    default: 1/2
    options: [1/3, 1/2, 2/3, 3/4, 5/6, none]
    option_labels: [1/3 (LDPC), 1/2, 2/3, 3/4, 5/6 (LDPC), None]
-   id: source
    label: Input
    dtype: string
    default: pdus
    options: [pdus, bytes]
    option_labels: [PDUs, Byte stream]
    hide: part
-   id: packet_bytes
    label: Packet size (bytes)
    dtype: int
    default: '1500'
    hide: ${ 'none' if source == 'bytes' else 'all' }
-   id: queue_bytes
    label: Queue (bytes)
    dtype: int
    default: 2**24
    hide: part
-   id: queue_seconds
    label: Queue (s)
    dtype: raw
    default: None
    hide: part
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
    hide: all

inputs:
-   label: bytes
    domain: stream
    dtype: byte
    hide: ${ source != 'bytes' }
-   id: pdus
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ otfs._companion.dialog.check(otfs.packet_encoder) }

templates:
    imports: from gnuradio import otfs
    make: otfs.packet_encoder(${preset}, ${modulation}, ${code_rate}, ${code.either(source, ['bytes'], packet_bytes, None)}, ${queue_bytes}, fec=${fec}, queue_seconds=${queue_seconds}${code.keyword('streams', streams, '1')})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_coding(${modulation}, ${code_rate}, ${fec})

documentation: |-
    This is the first of the Transmitter's two stages. It encodes packets into each frame's grid of symbols.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Code: LDPC needs 3 to 5 dB less SNR. A receiver of version 1.0 reads only the convolutional code. The preset's is LDPC on Broad and Far and with two streams, and else convolutional.
    Modulation, Code rate: these and the code can change while it runs; the receiver reads them from each header.
    Input: PDUs or texts of 1 to 65,535 bytes, or a byte stream that is cut into packets and read no faster than they leave.
    Queue: PDUs that do not fit are dropped, counted and logged. Queue (s) bounds their air time too, unless it is None.
    Streams: 2 codes twice the data, for two transmit antennas. The one output then carries a grid for both; give the next stage the same Streams.

file_format: 1
