id: otfs_prototype_lmmse_equalizer
label: OTFS LMMSE Prototype (Python)
category: '[OTFS]/3. Receive chain'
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
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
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
- ${ otfs._companion.dialog.check(otfs.prototype.lmmse_equalizer) }

templates:
    imports: from gnuradio import otfs
    make: otfs.prototype.lmmse_equalizer(${code.auto('frame', frame, variables)}, ${paths}, ${noise_var})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    Equalizes as the LMMSE Equalizer does, in a page of NumPy and SciPy that you can read and copy: see gnuradio/otfs/prototype.py. It can replace that block, and is far slower.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. It must have one stream.
    Fixed channel: None, or the ID of a Paths Definition block, for frames with no otfs_channel tag on their first sample. A message made by otfs.channel_to_pmt() replaces it.
    Noise variance: the noise power in each complex sample, for the fixed channel. It is 10**(-SNR/10), with the SNR in dB.

    A frame with no usable channel, or with NaN samples, becomes zeros, is tagged otfs_fault and is logged. The stream keeps its alignment.

file_format: 1
