id: otfs_transmitter
label: OTFS Transmitter
category: '[OTFS]/Packet modem'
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
-   id: short_frames
    label: Short frames
    dtype: raw
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: sample_rate
    label: Sample rate
    dtype: raw
    default: None
    hide: part
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }
-   id: usrp
    label: Rate of USRP block
    dtype: string
    default: ''
    hide: ${ 'none' if usrp else 'part' }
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
    multiplicity: ${ min(streams, 2) }

asserts:
- ${ otfs._companion.dialog.check(otfs.transmitter) }

templates:
    imports: |-
        import ast
        from gnuradio import otfs
    make: otfs.transmitter(${preset}, ${modulation}, ${code_rate}, ${code.either(source, ['bytes'], packet_bytes, None)}, ${queue_bytes}, sample_rate=${code.stream_rate(usrp, sample_rate)}, fec=${fec}, short_frames=${code.switch(short_frames)}, queue_seconds=${queue_seconds}${code.keyword('streams', streams, '1')})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_coding(${modulation}, ${code_rate}, ${fec})

documentation: |-
    Turns packets into samples that are ready for a radio: pulse-shaped, within full scale, and tagged tx_sob and tx_eob. Nothing comes out while there are no packets.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Sample rate: the stream's rate in hertz, if the radio cannot run at the preset's. Otherwise leave it None.
    Rate of USRP block: the ID of a USRP block, whose actual rate then replaces Sample rate.
    Code: LDPC needs 3 to 5 dB less SNR. A receiver of version 1.0 reads only the convolutional code. The preset's is LDPC on Broad and Far and with two streams, and else convolutional.
    Modulation, Code rate: these and the code can change while it runs; the receiver reads them from each header.
    Input: PDUs or texts of 1 to 65,535 bytes, or a byte stream that is cut into packets and read no faster than they leave.
    Queue: PDUs that do not fit are dropped, counted and logged. Queue (s) bounds their air time too, unless it is None.
    Short frames: each frame is as short as its packets allow, and has its length in the tag otfs_frame_samples. A receiver of version 1.1 skips the short ones.
    Streams: 2 sends twice the data from two antennas of one radio, with an output for each. They share the power. The receiver needs 2 to 4 Antennas.

file_format: 1
