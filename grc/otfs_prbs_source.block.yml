id: otfs_prbs_source
label: OTFS Test Source
category: '[OTFS]'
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
- ${ num_bits >= 0 }

templates:
    imports: from gnuradio import otfs
    make: otfs.prbs_source(${num_bits})

documentation: |-
    Pseudo-random bits, one in each byte, that the Error Counter knows. No wire is needed between the two, so they may be at the two ends of a radio link.

    Bits: how many; 0 never ends. A frame takes frame.num_symbols times the bits of a symbol.

file_format: 1
