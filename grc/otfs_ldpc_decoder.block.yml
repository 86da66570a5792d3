id: otfs_ldpc_decoder
label: OTFS LDPC Decoder
category: '[OTFS]'
flags: [python]

parameters:
-   id: ldpc
    label: Code
    dtype: raw
    default: "'auto'"
-   id: vlen
    label: LLRs in an item
    dtype: int
    default: '1'
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check_ldpc(variables, ldpc, vlen) }
    hide: all

inputs:
-   label: llrs
    domain: stream
    dtype: float
    vlen: ${ vlen }

outputs:
-   label: bits
    domain: stream
    dtype: byte

templates:
    imports: from gnuradio import otfs
    make: otfs.ldpc_decoder(${code.auto('ldpc', ldpc, variables)}, ${vlen})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns each n LLRs (positive means 1) into k bits, one in each byte. A word that fails gives its best guess, under the tag otfs_failed_word.

    Code: 'auto' follows the flowgraph's one OTFS LDPC Code block, and is k=8448, n=16896 if there is none. With several, give an ID.
    LLRs in an item: for the Detector's output, the bits in a symbol, such as 2 for QPSK. It must divide n.

file_format: 1
