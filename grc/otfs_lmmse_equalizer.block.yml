id: otfs_lmmse_equalizer
label: OTFS LMMSE Equalizer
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
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    hide: part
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
    dtype: ${ otfs._companion.rules.check(variables, frame, paths=paths) }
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
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ noise_var >= 0 }
- ${ 1 <= threads <= 64 }
- ${ 1 <= antennas <= 4 }

templates:
    imports: from gnuradio import otfs
    make: otfs.lmmse_equalizer(${code.auto('frame', frame, variables)}, ${paths}, ${noise_var}, ${threads}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    The exact LMMSE equalizer of Tiwari, Das and Rangamgari, in vectorised C++. It goes before the demodulator, and takes its channel from the Estimator or the Channel Emulator.

    Frame: 'auto' follows the flowgraph's one OTFS Frame block, and is the paper's frame if there is none. With several, give an ID.
    Fixed channel: None, or the ID of an OTFS Fixed Paths block, for frames with no otfs_channel tag on their first sample. A message made by otfs.channel_to_pmt() replaces it.
    Noise variance: of the fixed channel, for each complex sample: 10**(-snr_db/10).
    Threads: how many frames are solved at once. The output is the same.
    Antennas: 1 to 4, each with an input and with channel tags of its own. A fixed channel is then a list.

    A frame with no usable channel, or with NaN samples, becomes zeros, is tagged otfs_fault and is logged. The stream keeps its alignment.

file_format: 1
