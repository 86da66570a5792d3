id: otfs_packet_equalizer
label: 'OTFS Modem RX 3: Equalize'
category: '[OTFS]/Packet modem/Stages'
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
-   id: exact
    label: Exact
    dtype: raw
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: threads
    label: Threads
    dtype: raw
    default: None
    hide: part

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ otfs._companion.dialog.check(otfs.packet_equalizer) }

templates:
    imports: |-
        import ast
        from gnuradio import otfs
    make: otfs.packet_equalizer(${preset}, ${code.either(detector, ['own'], function, detector)}, ${code.switch(exact)}, antennas=${antennas}, threads=${threads})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    This is the third of the Receiver's four stages. It equalizes each frame, and gives the grid's unbiased symbols. Outside the packet modem, use the Detector.

    Preset: it must be the same at both ends. You may also type otfs.Preset(symbol_rate, M, N, taps). The stream's rate is otfs.Preset.named(preset).sample_rate.
    Detector: Turbo iterates where an LDPC codeword has failed, and gains 1 to 3 dB. Expectation propagation works with any code, and takes several times as long on every frame. You may also type a name with its settings, such as turbo:passes=3.
    Function: the name of your own function(frame, samples, paths, noise_var), from a Python Module block.
    Exact: if Yes, the equalizer makes no approximations. That gains up to 0.2 dB, and is slower.
    Antennas: 1 to 4, each with an input. Frames of two streams need two or more.
    Threads: how many frames are processed at once. The output is the same. None is one for each core, up to four, but just one with your own function.

file_format: 1
