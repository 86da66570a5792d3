id: otfs_delay_doppler_display
label: OTFS Delay-Doppler Display
category: '[OTFS]/4. Tests and displays'
flags: [python, need_qt_gui]

parameters:
-   id: source
    label: Input
    dtype: string
    default: response
    options: [response, tags]
    option_labels: [Receiver's response, Channel tags]
-   id: frame
    label: Frame
    dtype: raw
    default: "'auto'"
    hide: ${ 'none' if source == 'tags' else 'all' }
-   id: title
    label: Title
    dtype: string
    default: Delay-Doppler response
-   id: range_db
    label: Range (dB)
    dtype: real
    default: '40'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    default: ''
    hide: part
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
    hide: ${ source != 'tags' }
-   id: response
    domain: message
    optional: true
    hide: ${ source == 'tags' }

asserts:
- ${ otfs._companion.dialog.check(otfs._companion.dialog.delay_doppler_display) }

templates:
    imports: from gnuradio import otfs
    make: |-
        <% win = 'self._{}_win'.format(id) %>\
        otfs.delay_doppler_display(${title}, ${range_db}, ${code.either(source, ['tags'], code.auto('frame', frame, variables), None)})<%! from gnuradio.otfs._companion import code %>
        ${win} = self.${id}.widget
        ${gui_hint() % win}

documentation: |-
    Draws a channel: power in dB below the peak, against delay in microseconds and Doppler in hertz. Delay counts from the start of the receiver's window, and Doppler from the mean carrier offset.

    Input: the response port of the Receiver, or any stream with otfs_channel tags, such as the Pilot-Aided Estimator's.
    Frame: 'auto' follows the flowgraph's one Frame Definition block, and is the paper's frame if there is none. With several, give an ID.

    It draws only the newest channel, ten times a second, so it never slows the link. After a second with no frame, the picture fades and its title says so.

file_format: 1
