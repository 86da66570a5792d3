id: otfs_prbs_source
label: OTFS Test Source
category: '[OTFS]/4. Tests and displays'
flags: [python]

parameters:
-   id: num_bits
    label: Bits
    dtype: int
    default: '0'

outputs:
-   label: bits
    domain: stream
    dtype: byte

asserts:
- ${ otfs._companion.dialog.check(otfs.prbs_source) }

templates:
    imports: from gnuradio import otfs
    make: otfs.prbs_source(${num_bits})

documentation: |-
    Gives pseudo-random bits, one in each byte, that the Error Counter knows. No wire is needed between the two, so they may be at the two ends of a radio link.

    Bits: how many to give. With 0 it never ends. A frame takes frame.num_symbols times the bits of a symbol.

file_format: 1
