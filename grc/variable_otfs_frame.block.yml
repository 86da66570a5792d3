id: variable_otfs_frame
label: OTFS Frame Definition
category: '[OTFS]/Variables'
flags: [show_id, python]

parameters:
-   id: M
    label: Delay bins (M)
    dtype: int
    default: '512'
-   id: N
    label: Doppler bins (N)
    dtype: int
    default: '128'
-   id: guard
    label: Guard (samples)
    dtype: int
    default: '20'
-   id: kind
    label: Kind
    dtype: string
    default: rcp
    options: [rcp, rzp, cp, zp]
    option_labels: [One prefix (rcp), Zeros after (rzp), Prefix each block (cp), Zero rows (zp)]
-   id: waveform
    label: Waveform
    dtype: string
    default: otfs
    options: [otfs, ofdm, afdm, ocdm, otsm, own]
    option_labels: [OTFS, OFDM, AFDM, OCDM, OTSM, Your own]
-   id: subcarrier_spacing
    label: Spacing (Hz)
    dtype: real
    default: 15e3
-   id: pilot
    label: Pilot
    dtype: string
    default: none
    options: [none, zadoff-chu, impulse, own]
    option_labels: [None, Zadoff-Chu, Impulse, Your own]
-   id: pilot_boost_db
    label: Pilot boost (dB)
    dtype: raw
    default: None
    hide: ${ 'all' if pilot.lower() == 'none' else 'part' if pilot_boost_db is None else 'none' }
-   id: own_pilot
    label: Own pilot
    dtype: raw
    default: None
    hide: ${ 'none' if pilot.lower() == 'own' else 'all' }
-   id: own_waveform
    label: Own waveform
    dtype: raw
    default: None
    hide: ${ 'none' if waveform.lower() == 'own' else 'all' }
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }

value: ${ otfs._companion.dialog.value(otfs.Frame, locals(), globals()) }

asserts:
- ${ otfs._companion.dialog.check(otfs.Frame) }

templates:
    imports: from gnuradio import otfs
    var_make: self.${id} = ${id} = otfs.Frame(${M}, ${N}, ${guard}, ${code.choice(kind)}, ${code.either(code.choice(waveform), ['own'], own_waveform, code.choice(waveform))}, ${subcarrier_spacing}, ${code.pilot_arguments(pilot, pilot_boost_db, own_pilot)}${code.keyword('streams', streams, '1')})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Defines the shape of a frame. The other blocks follow it while their Frame field says 'auto'. It cannot change while the flowgraph runs.

    M, N: the grid, of any size. The sample rate is M times the spacing.
    Guard: it must be at least the channel's longest delay.
    Kind: one cyclic prefix a frame (the paper's); zeros after the frame; a cyclic prefix on each of the N blocks; or zeros in the last Guard delay rows (not for OFDM).
    Waveform: all have the same guard, pilot and equalizer. OTSM needs N to be a power of two.
    Own waveform: otfs.Afdm(c1, c2) for other chirp rates, otfs.Waveform(name, forward, inverse), or the name of one in a Python Module block.
    Pilot: the Pilot-Aided Estimator, the Framer and Frame Sync need one. Zadoff-Chu and Impulse take 2 Guard + 1 delay rows.
    Pilot boost: a pilot symbol's energy over a data symbol's. None gives the pilot's rows the data's mean power, and leaves your own pilot as it is.
    Own pilot: otfs.Pilot(grid, data_mask), of two M by N arrays, or the name of one in a Python Module block. It needs an estimator of your own, or a known channel.
    Streams: 1, or 2 for two transmit antennas that send different data at once. The blocks that follow this frame then have a port for each stream, and need 2 to 4 Antennas. Zadoff-Chu and Impulse take Guard + 1 more rows, and your own pilot cannot be used.

    Other fields can use ID.num_symbols, ID.num_samples and ID.sample_rate, which are each stream's.

file_format: 1
