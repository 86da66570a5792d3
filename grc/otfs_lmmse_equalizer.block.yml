id: otfs_lmmse_equalizer
label: OTFS LMMSE Equalizer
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
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }

asserts:
- ${ otfs._companion.dialog.check(otfs.lmmse_equalizer) }

templates:
    imports: from gnuradio import otfs
    make: otfs.lmmse_equalizer(${code.auto('frame', frame, variables)}, ${paths}, ${noise_var}, ${threads}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>
    callbacks:
    - set_channel(${paths}, ${noise_var})

documentation: |-
    Equalizes each frame with the exact LMMSE method of Tiwari, Das and Rangamgari, in vectorised C++. It goes before the demodulator, and takes its channel from the Pilot-Aided Estimator or the Channel Emulator.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID.
    Fixed channel: None, or the ID of a Paths Definition block, for frames with no otfs_channel tag on their first sample. A message made by otfs.channel_to_pmt() replaces it.
    Noise variance: the noise power in each complex sample, for the fixed channel. It is 10**(-SNR/10), with the SNR in dB.
    Threads: how many frames are solved at once. The output is the same.
    Antennas: 1 to 4, each with an input and with channel tags of its own. A fixed channel is then a list.

    A frame of two streams needs 2 to 4 Antennas, and has an output for each stream. A fixed channel then lists each antenna's links, such as [[h00, h01], [h10, h11]].

    A frame with no usable channel, or with NaN samples, becomes zeros, is tagged otfs_fault and is logged. The stream keeps its alignment.

file_format: 1
