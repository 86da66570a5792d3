id: otfs_ldpc_decoder
label: OTFS LDPC Decoder
category: '[OTFS]/Error correction'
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
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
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

asserts:
- ${ otfs._companion.dialog.check(otfs.ldpc_decoder) }

templates:
    imports: from gnuradio import otfs
    make: otfs.ldpc_decoder(${code.auto('ldpc', ldpc, variables)}, ${vlen})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns each n LLRs (positive means 1) into k bits, one in each byte. A codeword that fails its parity checks gives the decoder's best guess, under the tag otfs_failed_word.

    Code: 'auto' follows the flowgraph's one LDPC Definition block, and is 8,448 message bits in a codeword of 16,896 if there is none. With several, give an ID.
    LLRs in an item: for the Detector's output, the bits in a symbol, such as 2 for QPSK. It must divide n.

file_format: 1
