id: otfs_mapper
label: OTFS Mapper
category: '[OTFS]/1. Transmit chain'
flags: [python]

parameters:
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam, 256qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]

inputs:
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: out
    domain: stream
    dtype: complex

asserts:
- ${ otfs._companion.dialog.check(otfs.mapper) }

templates:
    imports: from gnuradio import otfs
    make: otfs.mapper(${modulation})

documentation: |-
    Turns bits, one in each byte, into Gray-coded symbols of unit mean energy. The detector's LLRs come in the same order as these bits.

file_format: 1
