id: otfs_prototype_lmmse_equalizer
label: OTFS LMMSE Equalizer (Python)
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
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
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check(variables, frame, paths=paths) }
    hide: all

inputs:
-   label: in
    domain: stream
    dtype: complex
-   id: channel
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ noise_var >= 0 }

templates:
    imports: from gnuradio import otfs
    make: otfs.prototype.lmmse_equalizer(${code.auto('frame', frame, variables)}, ${paths}, ${noise_var})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    The LMMSE equalizer in short NumPy and SciPy, to read and to copy: see gnuradio/otfs/prototype.py. It swaps in for the C++ block, and is far slower.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID.
    Fixed channel: None, or the ID of an OTFS Fixed Paths block, for frames with no otfs_channel tag on their first sample. A message made by otfs.channel_to_pmt() replaces it.
    Noise variance: of the fixed channel, for each complex sample: 10**(-snr_db/10).

    A frame with no usable channel, or with NaN samples, becomes zeros, is tagged otfs_fault and is logged. The stream keeps its alignment.

file_format: 1
