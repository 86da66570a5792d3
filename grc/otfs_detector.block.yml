id: otfs_detector
label: OTFS Detector
category: '[OTFS]/3. Receive chain'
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
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex
    multiplicity: ${ min(antennas, 4) }
-   id: channel
    domain: message
    optional: true

outputs:
-   label: symbols
    domain: stream
    dtype: complex
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }
    optional: true
-   label: variance
    domain: stream
    dtype: float
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }
    optional: true
-   label: llrs
    domain: stream
    dtype: float
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }
    vlen: ${ dict(zip(['qpsk', '16qam', '64qam', '256qam'], [2, 4, 6, 8])).get(modulation.lower(), 1) }
    optional: true

asserts:
- ${ otfs._companion.dialog.check(otfs.detector) }

templates:
    imports: from gnuradio import otfs
    make: otfs.detector(${code.auto('frame', frame, variables)}, ${modulation}, ${detector}, ${paths}, ${noise_var}, ${llr_scale}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    Replaces the equalizer and the demodulator. For each symbol it gives an unbiased estimate, its error variance, and a vector of LLRs (positive means 1). Any output may be left open.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID.
    Detector: one of the list, or type the name of your own function(frame, samples, paths, noise_var) from a Python Module block. The MRC rake needs a zp frame, or a pilot. For a detector's settings, type them after its name, in quotes: 'ep:passes=3', 'mrc:damping=0.5,iterations=50' or 'mp:damping=0.6,iterations=200'.
    Fixed channel, Noise variance: as for the LMMSE Equalizer.
    LLR scale: the FEC Extended Decoder clips its input at 2.7, so the convolutional decoder needs a quarter of each LLR. Put a Vector to Stream block between.
    Antennas: 1 to 4, each with an input and with channel tags of its own. A fixed channel is then a list.

    A frame of two streams needs 2 to 4 Antennas, and has each output twice. A fixed channel then lists each antenna's links, such as [[h00, h01], [h10, h11]].

    A frame with no usable channel, with NaN samples, or on which your function raises, becomes zeros, is tagged otfs_fault and is logged.

file_format: 1
