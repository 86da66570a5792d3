id: otfs_demapper
label: OTFS Demapper
category: '[OTFS]/3. Receive chain'
flags: [python]

parameters:
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam, 64qam, 256qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]

inputs:
-   label: in
    domain: stream
    dtype: complex

outputs:
-   label: bits
    domain: stream
    dtype: byte

asserts:
- ${ otfs._companion.dialog.check(otfs.demapper) }

templates:
    imports: from gnuradio import otfs
    make: otfs.demapper(${modulation})

documentation: |-
    Undoes the Mapper: it gives the bits of the point nearest to each symbol, one in each byte.

    For 16-QAM and above, feed it from the Detector. The LMMSE Equalizer shrinks the symbols a little.

file_format: 1
