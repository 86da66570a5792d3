id: otfs_delay_doppler_display
label: OTFS Delay-Doppler Display
category: '[OTFS]/Displays'
flags: [python, need_qt_gui]

parameters:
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

inputs:
-   id: response
    domain: message
    optional: true

asserts:
- ${ range_db > 0 }

templates:
    imports: from gnuradio import otfs
    make: |-
        <% win = 'self._{}_win'.format(id) %>\
        otfs.delay_doppler_display(${title}, ${range_db})
        ${win} = self.${id}.widget
        ${gui_hint() % win}

documentation: |-
    Draws the receiver's response port: power in dB below the peak, against delay in microseconds and Doppler in hertz. Delay counts from the start of the receiver's window, and Doppler from the mean carrier offset.

    It draws only the newest message, ten times a second, so it never slows the receiver.

file_format: 1
