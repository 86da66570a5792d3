id: otfs_estimator
label: OTFS Pilot-Aided Estimator
category: '[OTFS]/3. Receive chain'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: method
    label: Method
    dtype: string
    default: taps
    options: [taps, paths, threshold, 'threshold:fractional=1', 'imperfect:nmse_db=-20', own]
    option_labels: [Taps (Wiener filter), Paths (sparse), 'Threshold (impulse pilot, whole Dopplers)', 'Threshold (impulse pilot, fractional Dopplers)', Imperfect knowledge (NMSE -20 dB), Your own function]
-   id: function
    label: Function
    dtype: raw
    default: None
    hide: ${ 'none' if method.lower() == 'own' else 'all' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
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
    multiplicity: ${ min(antennas, 4) }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }

asserts:
- ${ otfs._companion.dialog.check(otfs.estimator) }

templates:
    imports: from gnuradio import otfs
    make: otfs.estimator(${code.auto('frame', frame, variables)}, ${code.either(method, ['own'], function, method)}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Goes between CP Remove and an equalizer or detector. It measures each frame's channel and noise from the pilot, and passes the frame on with an otfs_channel tag, in the place of any that it had.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. Taps, Paths and Threshold need a built-in pilot.
    Method: Taps suits any Doppler spectrum, and real air. Paths finds a few paths with fractional Dopplers. Threshold is Raviteja's method. On whole bins, a fractional Doppler leaves it a BER floor, about 2.5e-2 for 16 Doppler bins; its fractional form has none. Imperfect knowledge needs no pilot: it adds an error to the Channel Emulator's true channel. You may also type a method with its settings, such as threshold:deviations=4, paths:dopplers=8 or imperfect:nmse_db=-15.
    Function: your own function(frame, samples) from a Python Module block, which returns a channel and a noise variance. For two streams it gets a list of all antennas' samples, and returns channels[receiver][sender]. If it raises, that frame is lost and the error is logged.
    Antennas: 1 to 4, each with an input and an output. A frame of two streams needs 2 or more.

    After the Channel Emulator, it warns once if the channel's Doppler is beyond the method.

file_format: 1
