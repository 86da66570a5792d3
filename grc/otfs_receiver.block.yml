id: otfs_receiver
label: OTFS Receiver
category: '[OTFS]/Packet modem'
flags: [python]

parameters:
-   id: preset
    label: Preset
    dtype: raw
    default: "'narrow'"
    options: ["'slim'", "'narrow'", "'wide'", "'broad'", "'far'"]
    option_labels: [Slim (2.4 MS/s), Narrow (3.84 MS/s), Wide (15.36 MS/s), Broad (30.72 MS/s), 'Far (3.84 MS/s, long echoes)']
-   id: detector
    label: Detector
    dtype: string
    default: lmmse
    options: [lmmse, turbo, ep, mp, own]
    option_labels: [LMMSE, Turbo, Expectation propagation, Message passing, Your own function]
-   id: function
    label: Function
    dtype: raw
    default: None
    hide: ${ 'none' if detector.lower() == 'own' else 'all' }
-   id: estimator
    label: Estimator
    dtype: string
    default: taps
    options: [taps, paths, own]
    option_labels: [Taps (Wiener filter), Paths (sparse), Your own function]
    hide: part
-   id: estimator_function
    label: Estimator function
    dtype: raw
    default: None
    hide: ${ 'none' if estimator.lower() == 'own' else 'all' }
-   id: exact
    label: Exact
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
-   id: usrp
    label: Rate of USRP block
    dtype: string
    default: ''
    hide: ${ 'none' if usrp else 'part' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: live
    label: Live stream
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [By the source, 'Yes', 'No']
    hide: part
-   id: threads
    label: Threads
    dtype: raw
    default: None
    hide: part
-   id: disable
    label: Corrections off
    dtype: string
    default: ''
    hide: ${ 'none' if disable else 'part' }

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }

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
- ${ otfs._companion.dialog.check(otfs.receiver) }

templates:
    imports: |-
        import ast
        from gnuradio import otfs
    make: otfs.receiver(${preset}, ${code.either(detector, ['own'], function, detector)}, ${code.switch(exact)}, sample_rate=${code.stream_rate(usrp, sample_rate)}, estimator=${code.either(estimator, ['own'], estimator_function, estimator)}, antennas=${antennas}, live=${code.switch(live)}, threads=${threads}, disable=${disable})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Receives the Transmitter's packets from a stream of samples. It finds frames at any time and level, and estimates the carrier offset, the noise and the channel.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Sample rate: the stream's rate in hertz, if the radio cannot run at the preset's. Otherwise leave it None.
    Rate of USRP block: the ID of a USRP block, whose actual rate then replaces Sample rate.
    Detector: Turbo iterates where an LDPC codeword has failed, and gains 1 to 3 dB. Expectation propagation works with any code, and takes several times as long on every frame. You may also type a name with its settings, such as turbo:passes=3.
    Function: the name of your own function(frame, samples, paths, noise_var), from a Python Module block.
    Estimator: Paths is for a function that needs the channel as otfs.Paths.
    Estimator function: your own estimator, as for the Pilot-Aided Estimator.
    Exact: if Yes, the equalizer makes no approximations. That gains up to 0.2 dB, and is slower.
    Antennas: 1 to 4 channels of one radio, each with an input. With two or more it also reads frames of two streams, with no setting. One antenna counts those and skips them.
    Live stream: whether Turbo gives up passes when it falls behind. A radio or a Throttle is live, and a file is not.
    Threads: how many frames are processed at once. The output is the same. None is one for each core, up to four, but just one with your own function.
    Corrections off: the impairments to leave in the signal, separated by commas: dc, iq, carriers, leak (LO leakage), bursts (impulsive interference), clock, lag (between antennas).

    pdus: each packet that passes its CRC, with its sequence, snr_db, carrier_offset_hz and evm_percent.
    frames: those measurements and the counters, for each frame found. The Link Display shows them.
    constellation: equalized symbols, for a QT GUI Constellation Sink of type Complex Message.
    response: the channel's power by delay and Doppler, for the Delay-Doppler Display.

file_format: 1
