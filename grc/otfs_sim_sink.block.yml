id: otfs_sim_sink
label: OTFS Virtual Radio Sink
category: '[OTFS]/Virtual radio'
flags: [python, throttle]

parameters:
-   id: address
    label: Address
    dtype: string
    default: sim:lab
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: 2.45e9
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 3.84e6
-   id: gain
    label: Gain (dB)
    dtype: real
    default: '30'
-   id: symbol_rate
    label: Symbol rate (Hz)
    dtype: raw
    default: None
    hide: part
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ min(streams, 2) }

asserts:
- ${ otfs._companion.dialog.check(otfs._companion.dialog.virtual_sink) }

templates:
    imports: from gnuradio import otfs
    make: otfs.sim_sink(${address}, ${frequency}, ${sample_rate}, gain=${gain}, symbol_rate=${symbol_rate}, streams=${streams})
    callbacks:
    - set_frequency(${frequency})
    - set_gain(${gain})

documentation: |-
    Sends in real time, as a radio would, with no hardware. Your Virtual Radio Source blocks and otfs commands hear it, in any process, if their address has the same name and their band overlaps. It follows the tags tx_sob, tx_eob and tx_time, as a USRP Sink does, and needs no Throttle.

    Address: sim:NAME and any options of the channel, like sim:lab,snr=25,speed=120. The Source's documentation lists them, and its own options win.
    Gain: 0 to 60 dB. The address's SNR holds at 30, for the level of an OTFS Transmitter or a Framer. I and Q are clipped at 1 before the gain.
    Symbol rate: the signal's, which defines its SNR. None is half the sample rate, which is right unless the signal is resampled.
    Streams: 1 or 2 inputs, each with an antenna. They leave in step, by the first one's tags, and the SNR is that of both together.

    Frequency and Gain can change while the flowgraph runs.

file_format: 1
