id: otfs_fading_channel
label: OTFS Continuous Fading
category: '[OTFS]/2. Channels'
flags: [python]

parameters:
-   id: fading
    label: Channel
    dtype: raw
    default: "'auto'"
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 7.68e6
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '30'
-   id: snr_of
    label: SNR of
    dtype: string
    default: full_scale
    options: [full_scale, transmitter, framer]
    option_labels: [Full scale (OTFS gets 8 dB less), "Transmitter's signal (Es/N0)", "Framer's bursts (Es/N0)"]
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
    hide: ${ 'none' if snr_of.lower() == 'framer' else 'all' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: correlation
    label: Correlation
    dtype: real
    default: '0'
    hide: ${ 'all' if antennas == 1 else 'none' }
-   id: streams
    label: Streams
    dtype: int
    default: '1'
    hide: ${ 'part' if streams == 1 else 'none' }
-   id: tx_correlation
    label: Transmit correlation
    dtype: real
    default: '0'
    hide: ${ 'all' if streams == 1 else 'none' }
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ min(streams, 2) }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }

asserts:
- ${ otfs._companion.dialog.check(otfs.fading_channel) }

templates:
    imports: from gnuradio import otfs
    make: otfs.fading_channel(${code.auto('fading', fading, variables)}, ${sample_rate}, ${code.noise_arguments(snr_db, snr_of)}, seed=${seed}, antennas=${antennas}, correlation=${correlation}, frame=${code.either(snr_of, ['framer'], code.auto('frame', frame, variables), None)}${code.keyword('streams', streams, '1')}${code.keyword('tx_correlation', tx_correlation, '0')})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_fading(${code.auto('fading', fading, variables)})<%! from gnuradio.otfs._companion import code %>
    - ${code.noise_callback(id, snr_db, snr_of)}<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Applies fading that evolves without a break, with a Jakes spectrum, and adds noise. It works on any complex stream, so it can sit in front of a radio or any modem. It adds no channel tag.

    Channel: the ID of a Fading or a Targets Definition block; 'auto' follows the flowgraph's only one. Dopplers are never rounded here. Targets need an oversampled signal, such as the Transmitter's, and their echoes come 12 samples late: give a radar what was sent through a Delay block of 12.
    SNR, SNR of: after an OTFS Transmitter or a Framer, choose that block. The SNR is then its Es/N0, as otfs per defines it and the receiver reports it. Full scale is for other signals: the SNR then holds for an input of unit power, over the whole sampled band, and the Transmitter's signal gets 8 dB less. float('inf') adds no noise.
    Frame: the Framer's; 'auto' follows the flowgraph's one Frame Definition block. For a Transmitter that resamples, choose Framer's bursts and give its frame, like otfs.Preset.named('wide').frame.
    Antennas, Correlation: 1 to 4 outputs, each with noise of its own, and the correlation of their fading, from 0 to 1.
    Streams, Transmit correlation: 1 or 2 inputs, one for each transmit antenna, and the correlation of their fading, from 0 to 1. With two, each link has half of the power and an Es/N0 is that of both together. A receiver then needs 2 to 4 Antennas.

    Channel and SNR can change while the flowgraph runs.

file_format: 1
