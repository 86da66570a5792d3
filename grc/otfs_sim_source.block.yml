id: otfs_sim_source
label: OTFS Virtual Radio Source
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
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }

asserts:
- ${ otfs._companion.dialog.check(otfs._companion.dialog.virtual_source) }

templates:
    imports: from gnuradio import otfs
    make: otfs.sim_source(${address}, ${frequency}, ${sample_rate}, gain=${gain}, symbol_rate=${symbol_rate}, antennas=${antennas})
    callbacks:
    - set_frequency(${frequency})
    - set_gain(${gain})

documentation: |-
    Receives in real time, as a radio would, with no hardware: noise, and each of your Virtual Radio Sink blocks and otfs commands that has the same name in its address and a band that overlaps. It tags rx_time at the start and after an overflow, as a USRP Source does, and needs no Throttle.

    Address: sim:NAME and any options, like sim:lab,snr=25,speed=120.
      snr: Es/N0 in dB at the default gains, as otfs per defines it (30).
      profile: eva, another named profile, or awgn for no fading: a line of sight, which cannot carry two streams.
      speed: km/h (120).
      correlation, tx_correlation: of the fading between the receive antennas, and between a sender's two (0).
      ppm: the offset between the crystals (1). cfo in Hz and sfo in ppm set the carrier's and the clock's apart.
      seed: of the fading and the noise (0).
      node: a Sink with the same word is this radio's own transmitter, and deafens it through a leak of so many dB as leak says (50). For a radar, use leak=10.
      target: a target's range in m, speed in m/s and dB over the signal at snr, like target=300/-20/-25. Give it once for each, up to 32. With targets, profile is awgn unless given.
      span: the ranges at which targets turn round, like span=50/600 (0 to 1000 m, or to twice the farthest).
      leak_range, delay_us: the leak's range in m, and the delay in microseconds from this radio's Sink to its Source (0).
    Gain: 0 to 60 dB. At 30 a signal comes at -22 dBFS. I and Q are clipped at 1.
    Symbol rate: the signal's, for that level. None is half the sample rate.
    Antennas: 1 to 4 outputs, which fade independently unless the address has a correlation.

    Frequency and Gain can change while the flowgraph runs. So can the SNR, which is the Sink's Gain less 30, plus the address's snr.

file_format: 1
