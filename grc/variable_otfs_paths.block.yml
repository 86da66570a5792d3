id: variable_otfs_paths
label: OTFS Paths Definition
category: '[OTFS]/Variables'
flags: [show_id, python]

parameters:
-   id: gains
    label: Gains
    dtype: complex_vector
    default: '[0.8, 0.6j]'
-   id: delays
    label: Delays (samples)
    dtype: real_vector
    default: '[0, 3]'
-   id: dopplers
    label: Dopplers (bins)
    dtype: real_vector
    default: '[0, -2]'

value: ${ otfs._companion.dialog.value(otfs.Paths, locals(), globals()) }

asserts:
- ${ otfs._companion.dialog.check(otfs.Paths) }

templates:
    imports: from gnuradio import otfs
    var_make: self.${id} = ${id} = otfs.Paths(${gains}, ${delays}, ${dopplers})
    callbacks:
    - self.set_${id}(otfs.Paths(${gains}, ${delays}, ${dopplers}))

documentation: |-
    Defines a channel that is the same for every frame. The Channel Emulator applies it while its Channel field says 'auto'. Its ID may also go in an equalizer's Fixed channel.

    Gains: complex amplitudes, one for each path.
    Delays: samples, from 0 to the frame's guard.
    Dopplers: in bins of sample rate / (M N); signed, and may be fractional.

file_format: 1
