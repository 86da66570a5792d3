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
    options: [taps, paths, threshold]
    option_labels: [Taps (Wiener filter), Paths (sparse), Threshold (impulse pilot)]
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
    make: otfs.estimator(${code.auto('frame', frame, variables)}, ${method}, antennas=${antennas})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Goes between CP Remove and an equalizer or detector. It measures each frame's channel and noise from the pilot, and passes the frame on with an otfs_channel tag, in the place of any that it had.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. It needs a pilot.
    Method: Taps suits any Doppler spectrum, and real air. Paths finds a few paths with fractional Dopplers. Threshold is Raviteja's method, on whole bins.
    Antennas: 1 to 4, each with an input and an output.

file_format: 1
