id: otfs_detector
label: OTFS Detector
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam, 256qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: detector
    label: Detector
    dtype: raw
    default: "'lmmse'"
    options: ["'lmmse'", "'ep'", "'one-tap'", "'mrc'", "'mp'"]
    option_labels: [LMMSE, Expectation propagation, One tap, MRC rake, Message passing]
-   id: paths
    label: Fixed channel
    dtype: raw
    default: None
    hide: ${ 'part' if paths is None else 'none' }
-   id: noise_var
    label: Noise variance
    dtype: real
    default: '0.01'
    hide: ${ 'part' if paths is None else 'none' }
-   id: llr_scale
    label: LLR scale
    dtype: real
    default: '1'
    options: ['1', '0.25']
    option_labels: [Exact, For the CC decoder]
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check(variables, frame, paths=paths, detector=detector) }
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }
-   id: channel
    domain: message
    optional: true

outputs:
-   label: symbols
    domain: stream
    dtype: complex
    optional: true
-   label: variance
    domain: stream
    dtype: float
    optional: true
-   label: llrs
    domain: stream
    dtype: float
    vlen: ${ ['bpsk', 'qpsk', '16qam', '64qam', '256qam'].index(modulation.lower()) * 2 or 1 }
    optional: true

asserts:
- ${ noise_var >= 0 }
- ${ llr_scale > 0 }
- ${ 1 <= antennas <= 4 }

templates:
    imports: from gnuradio import otfs
    make: otfs.detector(${code.auto('frame', frame, variables)}, ${modulation}, ${detector}, ${paths}, ${noise_var}, ${llr_scale}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    Replaces the equalizer and the demodulator. For each symbol it gives an unbiased estimate, its error variance, and a vector of LLRs (positive means 1). Any output may be left open.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID.
    Detector: one of the list, or type the name of your own function(frame, samples, paths, noise_var) from a Python Module block. The MRC rake needs a zp frame, or a pilot.
    Fixed channel, Noise variance: as for the LMMSE Equalizer.
    LLR scale: the FEC Extended Decoder clips its input at 2.7, so the convolutional decoder needs a quarter of each LLR. Put a Vector to Stream block between.
    Antennas: 1 to 4, each with an input and with channel tags of its own. A fixed channel is then a list.

    A frame with no usable channel, with NaN samples, or on which your function raises, becomes zeros, is tagged otfs_fault and is logged.

file_format: 1
