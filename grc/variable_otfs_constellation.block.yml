id: variable_otfs_constellation
label: OTFS Constellation Definition
category: '[OTFS]/Variables'
flags: [show_id, python]

parameters:
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam, 256qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]

value: ${ otfs._companion.dialog.value(otfs.constellation, locals(), globals()) }

asserts:
- ${ otfs._companion.dialog.check(otfs.constellation) }

templates:
    imports: from gnuradio import otfs
    var_make: self.${id} = ${id} = otfs.constellation(${code.choice(modulation)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Defines the Mapper's points for GNU Radio's own Constellation Encoder, Decoder and Soft Decoder. Put this block's ID in their Constellation Object field.

    The Decoder gives one number for each symbol. Unpack K Bits turns that into the Mapper's bits.

file_format: 1
