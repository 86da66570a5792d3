id: otfs_detector
label: OTFS Detector
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: otfs.Frame()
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
    options: ["'lmmse'", "'ep'", "'one-tap'", "'mrc'"]
    option_labels: [LMMSE, Expectation propagation, One tap, MRC rake]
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

inputs:
-   label: in
    domain: stream
    dtype: complex
-   id: channel
    domain: message
    optional: true

outputs:
-   label: symbols
    domain: stream
    dtype: complex
-   label: variance
    domain: stream
    dtype: float
    optional: true
-   label: llrs
    domain: stream
    dtype: float
    vlen: ${ ['bpsk', 'qpsk', '16qam', '64qam', '256qam'].index(modulation) * 2 or 1 }
    optional: true

asserts:
- ${ isinstance(frame, otfs.Frame) }
- ${ callable(detector) or detector in ('lmmse', 'ep', 'one-tap', 'mrc') }
- ${ detector != 'mrc' or frame.kind == 'zp' }
- ${ paths is None or paths.min_guard(frame) <= frame.guard }
- ${ noise_var >= 0 }

templates:
    imports: from gnuradio import otfs
    make: otfs.detector(${frame}, ${modulation}, ${detector}, ${paths}, ${noise_var})
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    Replaces the equalizer and the demodulator. For each symbol it gives an unbiased estimate, its error variance, and a vector of LLRs (positive means 1). Outputs may be left unconnected.

    Frame: the ID of an OTFS Frame block.
    Detector: one of the list, or type the name of your own function(frame, samples, paths, noise_var) from a Python Module block. The MRC rake needs a zp frame.
    Fixed channel, Noise variance: as for the LMMSE Equalizer.

    A frame with no usable channel, with NaN samples, or on which your function raises, becomes zeros, is tagged otfs_fault and is logged.

file_format: 1
