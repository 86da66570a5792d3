id: otfs_net_display
label: OTFS Network Status
category: '[OTFS]/4. Tests and displays'
flags: [python, need_qt_gui]

parameters:
-   id: title
    label: Title
    dtype: string
    default: ''
    hide: ${ 'none' if title else 'part' }
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    default: ''
    hide: part

inputs:
-   id: status
    domain: message
    optional: true

templates:
    imports: from gnuradio import otfs
    make: |-
        <% win = 'self._{}_win'.format(id) %>\
        otfs.net_display(${title})
        ${win} = self.${id}.widget
        ${gui_hint() % win}

documentation: |-
    Shows the status port of an OTFS Two-Way Link: its state, coding and counters as text, and the last 30 s of the bit rates and of the SNR at both ends.

    The text turns red while the link is down, or while the radio gives no samples.

file_format: 1
