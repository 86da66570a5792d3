id: variable_otfs_ldpc
label: OTFS LDPC Code
category: '[OTFS]'
flags: [show_id, python]

parameters:
-   id: k
    label: Message bits
    dtype: int
    default: '8448'
-   id: n
    label: Word bits
    dtype: int
    default: '16896'

value: ${ otfs.Ldpc(k, n) }

templates:
    imports: from gnuradio import otfs
    var_make: self.${id} = ${id} = otfs.Ldpc(${k}, ${n})

documentation: |-
    The LDPC code of 5G NR, for the LDPC Encoder and the LDPC Decoder, which follow this block without being told.

    Message bits: 12 to 8,448.
    Word bits: for a rate from 1/3 to 0.92.

file_format: 1
