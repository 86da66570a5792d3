id: otfs_link_display
label: OTFS Link Display
category: '[OTFS]/4. Tests and displays'
flags: [python, need_qt_gui]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    default: ''
    hide: part

inputs:
-   id: frames
    domain: message
    optional: true

templates:
    imports: from gnuradio import otfs
    make: |-
        <% win = 'self._{}_win'.format(id) %>\
        otfs.link_display()
        ${win} = self.${id}.widget
        ${gui_hint() % win}

documentation: |-
    Shows the receiver's frames port as text: SNR, carrier offset, modulation and EVM of the newest frame, each stream's SINR if it has two, and the counts of frames, packets, missed packets and CRC failures.

    After a second with no frame, or with no packet, it turns red and says how long that has lasted. The missed packets show as "?" until the next packet's number tells how many they were.

file_format: 1
