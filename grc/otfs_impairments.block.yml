id: otfs_impairments
label: OTFS Front-End Impairments
category: '[OTFS]/2. Channels'
flags: [python]

parameters:
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 3.84e6
-   id: carrier_offset_hz
    label: Carrier offset (Hz)
    dtype: real
    default: 20e3
-   id: clock_offset_ppm
    label: Clock offset (ppm)
    dtype: real
    default: '5'
-   id: linewidth_hz
    label: Linewidth (Hz)
    dtype: real
    default: '0'
    hide: part
-   id: iq_gain_db
    label: IQ gain (dB)
    dtype: real
    default: '0.3'
    hide: part
-   id: iq_phase_deg
    label: IQ phase (degrees)
    dtype: real
    default: '2'
    hide: part
-   id: dc_dbc
    label: DC (dBc)
    dtype: raw
    default: '-15'
-   id: signal_dbfs
    label: Signal level (dBFS)
    dtype: real
    default: '-11'
    hide: part
-   id: clip
    label: Clip at
    dtype: raw
    default: None
    hide: part
-   id: bits
    label: ADC bits
    dtype: raw
    default: None
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: leak_dbc
    label: LO leakage (dBc)
    dtype: raw
    default: None
    category: Disturbances
    hide: ${ 'part' if leak_dbc is None else 'none' }
-   id: back_off_db
    label: Amplifier back-off (dB)
    dtype: raw
    default: None
    category: Disturbances
    hide: ${ 'part' if back_off_db is None else 'none' }
-   id: step_db
    label: Level step (dB)
    dtype: real
    default: '0'
    category: Disturbances
    hide: ${ 'none' if step_db else 'part' }
-   id: step_seconds
    label: Step length (s)
    dtype: real
    default: '0.01'
    category: Disturbances
    hide: part
-   id: tones_hz
    label: Tones (Hz)
    dtype: raw
    default: '[]'
    category: Disturbances
    hide: ${ 'part' if str(tones_hz) in ('[]', '()') else 'none' }
-   id: tone_dbc
    label: Each tone (dBc)
    dtype: real
    default: '0'
    category: Disturbances
    hide: part
-   id: tone_drift_hz_s
    label: Tone drift (Hz/s)
    dtype: real
    default: '0'
    category: Disturbances
    hide: part
-   id: burst_dbc
    label: Impulses (dBc)
    dtype: raw
    default: None
    category: Disturbances
    hide: ${ 'part' if burst_dbc is None else 'none' }
-   id: burst_seconds
    label: Impulse length (s)
    dtype: real
    default: 100e-6
    category: Disturbances
    hide: part
-   id: burst_duty
    label: Impulse duty cycle
    dtype: real
    default: '0.01'
    category: Disturbances
    hide: part

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ otfs._companion.dialog.check(otfs.impairments) }

templates:
    imports: from gnuradio import otfs
    make: otfs.impairments(${sample_rate}, carrier_offset_hz=${carrier_offset_hz}, clock_offset_ppm=${clock_offset_ppm}, linewidth_hz=${linewidth_hz}, iq_gain_db=${iq_gain_db}, iq_phase_deg=${iq_phase_deg}, dc_dbc=${dc_dbc}, signal_dbfs=${signal_dbfs}, clip=${clip}, bits=${bits}, seed=${seed}, leak_dbc=${leak_dbc}, back_off_db=${back_off_db}, step_db=${step_db}, step_seconds=${step_seconds}, tones_hz=${tones_hz}, tone_dbc=${tone_dbc}, tone_drift_hz_s=${tone_drift_hz_s}, burst_dbc=${burst_dbc}, burst_seconds=${burst_seconds}, burst_duty=${burst_duty})
    callbacks:
    - set_carrier_offset_hz(${carrier_offset_hz})

documentation: |-
    Adds the impairments of real radios and a shared band, in this order: the transmitter's LO leakage, amplifier and level steps; clock and carrier offsets; interfering tones and impulses; phase noise, IQ imbalance, DC, clipping and quantisation.

    Carrier offset: it can change while the flowgraph runs.
    Linewidth: the width of the phase noise's spectrum. The oscillator's phase is a random walk.
    DC: the receiver's DC offset, relative to a signal at Signal level, or None. The transmitter's level is -11 dBFS.
    Clip at: the limit on I and on Q, or None.
    ADC bits: from 2 to 16, or None. Full scale is Clip at, or 1.
    LO leakage: the level of the transmitter's own carrier, or None. To make it fade with the signal, put this block before the channel.
    Amplifier back-off: how far the signal lies below the amplifier's saturation, or None.
    Level step: the level falls by this much and comes back, each for Step length.
    Tones: a list of frequencies, like [200e3, -50e3]. With a drift they sweep to and fro.
    Impulses: the level of impulsive interference, made of white noise, or None. Impulse duty cycle is the share of the time that it is on.

file_format: 1
