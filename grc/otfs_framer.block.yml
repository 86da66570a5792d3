id: otfs_framer
label: OTFS Framer
category: '[OTFS]/Synchronization'
flags: [python]

parameters:
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
-   id: sample_rate
    label: Sample rate
    dtype: raw
    default: None
    hide: part
-   id: usrp
    label: Rate of USRP block
    dtype: string
    default: ''
    hide: ${ 'none' if usrp else 'part' }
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
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ __import__('gnuradio.otfs').otfs._companion.ports.streams() }

asserts:
- ${ otfs._companion.dialog.check(otfs.framer) }

templates:
    imports: from gnuradio import otfs
    make: otfs.framer(${code.auto('frame', frame, variables)}, sample_rate=${code.stream_rate(usrp, sample_rate)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Goes between CP Insert and a radio. It makes each frame a burst at twice the frame's sample rate: with a preamble, pulse-shaped, within full scale, and tagged tx_sob and tx_eob. The mean power is -11 dBFS, or less with an impulse pilot.

    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID. It needs a pilot, and 8 samples more guard than the channel's longest delay.
    Sample rate: the stream's rate in hertz, if the radio cannot run at twice the frame's. Otherwise leave it None.
    Rate of USRP block: the ID of a USRP block, whose actual rate then replaces Sample rate.

    A frame of two streams has an input and an output for each transmit antenna. Their bursts start together, and each is 3 dB weaker.

file_format: 1
