id: otfs_net
label: OTFS Two-Way Link
category: '[OTFS]/Packet modem'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'slim'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: turns
    label: Sharing
    dtype: string
    default: none
    options: [none, timed, guarded]
    option_labels: [Two frequencies, Timed turns, Guarded turns]
-   id: modulation
    label: Modulation
    dtype: string
    default: auto
    options: [auto, qpsk, 16qam, 64qam, 256qam]
    option_labels: [Adaptive, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: code_rate
    label: Code rate
    dtype: string
    default: auto
    options: [auto, 1/3, 1/2, 2/3, 3/4, 5/6]
    option_labels: [Adaptive, 1/3, 1/2, 2/3, 3/4, 5/6]
-   id: address
    label: Address
    dtype: int
    default: '0'
    hide: ${ 'none' if address else 'part' }
-   id: peer
    label: Peer's address
    dtype: int
    default: '0'
    hide: ${ 'none' if peer else 'part' }
-   id: link
    label: Link number
    dtype: int
    default: '0'
    hide: ${ 'none' if link else 'part' }
-   id: max_delay
    label: Longest delay (s)
    dtype: raw
    default: None
    hide: part
-   id: guard
    label: Guard (s)
    dtype: raw
    default: None
    hide: part
-   id: codel
    label: Pace TCP
    dtype: raw
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: buffer_samples
    label: Sink's buffer (samples)
    dtype: int
    default: '1'
    hide: part
-   id: sample_rate
    label: Sample rate
    dtype: raw
    default: None
    hide: part
-   id: usrp
    label: Rate of USRP block
    dtype: string
    default: ''
    hide: ${ 'none' if usrp else 'part' }
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }
-   id: antennas
    label: Antennas
    dtype: raw
    default: None
    hide: ${ 'part' if antennas is None else 'none' }

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas or streams, 4) }
-   id: tx_pdus
    domain: message
    optional: true

outputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ min(streams, 2) }
-   id: rx_pdus
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- ${ otfs._companion.dialog.check(otfs.net) }

templates:
    imports: |-
        import ast
        from gnuradio import otfs
    make: otfs.net(${preset}, ${turns}, address=${address}, peer=${peer}, link=${link}, modulation=${modulation}, code_rate=${code_rate}, max_delay=${max_delay}, guard=${guard}, sample_rate=${code.stream_rate(usrp, sample_rate)}, buffer_samples=${buffer_samples}, codel=${code.switch(codel)}, streams=${streams}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    One end of a two-way link. Put it between a radio's source and the same radio's sink. PDUs or texts at tx_pdus leave the other end's rx_pdus, once each and in order. Anyone on the air can read and forge them.

    Preset: it must be the same at both ends.
    Sharing: a frequency for each direction, or turns on one. Timed turns need a USRP or the virtual radio. Give a USRP Sink no length tag, and the stream argument underflow_policy=next_burst.
    Modulation, Code rate: if both are Adaptive, they follow the other end's reports. The code is LDPC.
    Address: 0 takes a random one. Peer's address: 0 takes the first node of this link that answers.
    Link number: both ends share it, and the frames of other links are ignored.
    Longest delay: after which a packet is given up. None is 2 s, or 4 s in turns. A packet that has waited a quarter of that for its first try is dropped, counted and logged.
    Guard: what the radio's buffers and the host may add, from receiving to sending. None is 0.01 s, or 0.05 s for guarded turns.
    Pace TCP: drop a packet now and then while a queue stands. Use it behind a TUNTAP PDU block.
    Sink's buffer: each burst is padded to a multiple of this. For a PlutoSDR, give both blocks the preset's frame_samples.
    Sample rate: the radio's in hertz, if it cannot run at the preset's. Otherwise leave it None.
    Rate of USRP block: the ID of a USRP block, whose actual rate then replaces Sample rate.
    Streams: the most that it sends. With 2 it has two outputs, for two channels of one radio. It sends two streams where they carry more, and else one on the first output.
    Antennas: the inputs that are combined, 1 to 4. None is one for each stream. The other end sends two streams only to two antennas or more.

    status: the state and the counters ten times a second, for the OTFS Network Status.

file_format: 1
