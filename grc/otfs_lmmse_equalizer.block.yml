id: otfs_lmmse_equalizer
label: OTFS LMMSE Equalizer
category: '[OTFS]'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: otfs.Frame()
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
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    hide: part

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
- ${ isinstance(frame, otfs.Frame) }
- ${ paths is None or isinstance(paths, otfs.Paths) }
- ${ paths is None or paths.min_guard(frame) <= frame.guard }
- ${ noise_var >= 0 }
- ${ 1 <= threads <= 64 }

templates:
    imports: from gnuradio import otfs
    make: otfs.lmmse_equalizer(${frame}, ${paths}, ${noise_var}, ${threads})
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    The exact LMMSE equalizer of Tiwari, Das and Rangamgari, in vectorised C++. It goes between CP Remove and the demodulator.

    Frame: the ID of an OTFS Frame block.
    Fixed channel: None, or the ID of an OTFS Fixed Paths block, for frames with no otfs_channel tag on their first sample. A message made by otfs.channel_to_pmt() replaces it.
    Noise variance: of the fixed channel, for each complex sample: 10**(-snr_db/10).
    Threads: how many frames are solved at once. The output is the same.

    A frame with no usable channel, or with NaN samples, becomes zeros, is tagged otfs_fault and is logged. The stream keeps its alignment.

file_format: 1
