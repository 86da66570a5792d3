id: variable_otfs_fading
label: OTFS Fading
category: '[OTFS]'
flags: [show_id, python]

parameters:
-   id: profile
    label: Profile
    dtype: string
    default: eva
    options: [epa, eva, etu, vehb]
    option_labels: [EPA, EVA, ETU, Vehicular B]
-   id: speed_kmh
    label: Speed (km/h)
    dtype: real
    default: '500'
-   id: carrier_hz
    label: Carrier (Hz)
    dtype: real
    default: 4e9
-   id: fractional_doppler
    label: Fractional Doppler
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

value: ${ otfs.Fading(profile, speed_kmh, carrier_hz, fractional_doppler) }

asserts:
- ${ speed_kmh >= 0 }
- ${ carrier_hz > 0 }

templates:
    imports: from gnuradio import otfs
    var_make: self.${id} = ${id} = otfs.Fading(${profile}, ${speed_kmh}, ${carrier_hz}, ${fractional_doppler})
    callbacks:
    - self.set_${id}(otfs.Fading(${profile}, ${speed_kmh}, ${carrier_hz}, ${fractional_doppler}))

documentation: |-
    A random channel of unit mean power: Rayleigh paths with Jakes Doppler. Put this block's ID in the emulator's Channel field.

    Profile: at 7.68 MS/s, EPA needs a guard of 3 samples, EVA 19, ETU 38 and Vehicular B 154.
    Speed, Carrier: these set the largest Doppler shift. A slider may change them while the flowgraph runs.
    Fractional Doppler: if No, each Doppler is rounded to a whole bin, as in the paper.

file_format: 1
