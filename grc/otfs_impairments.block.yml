id: otfs_impairments
label: OTFS Front-End Impairments
category: '[OTFS]/Modem'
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

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ sample_rate > 0 }
- ${ linewidth_hz >= 0 }
- ${ clip is None or clip > 0 }
- ${ bits is None or 2 <= bits <= 16 }

templates:
    imports: from gnuradio import otfs
    make: otfs.impairments(${sample_rate}, carrier_offset_hz=${carrier_offset_hz}, clock_offset_ppm=${clock_offset_ppm}, linewidth_hz=${linewidth_hz}, iq_gain_db=${iq_gain_db}, iq_phase_deg=${iq_phase_deg}, dc_dbc=${dc_dbc}, signal_dbfs=${signal_dbfs}, clip=${clip}, bits=${bits}, seed=${seed})
    callbacks:
    - set_carrier_offset_hz(${carrier_offset_hz})

documentation: |-
    What a real receiver does to a signal, in this order: clock offset, carrier offset, phase noise, IQ imbalance, DC, clipping and quantisation.

    Carrier offset: it can change while the flowgraph runs.
    Linewidth: of an oscillator whose phase is a random walk.
    DC: relative to a signal at Signal level, or None. The transmitter's level is -11 dBFS.
    Clip at: the limit on I and on Q, or None.
    ADC bits: from 2 to 16, or None. Full scale is Clip at, or 1.

file_format: 1
