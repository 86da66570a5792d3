id: otfs_ldpc_encoder
label: OTFS LDPC Encoder
category: '[OTFS]/Error correction'
flags: [python]

parameters:
-   id: ldpc
    label: Code
    dtype: raw
    default: "'auto'"
-   id: variables
    dtype: raw
    default: globals()
    hide: all
-   id: checks  # holds nothing, but the flowgraphs that version 1.1 saved list it
    dtype: raw
    hide: all

inputs:
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: bits
    domain: stream
    dtype: byte

asserts:
- ${ otfs._companion.dialog.check(otfs.ldpc_encoder) }

templates:
    imports: from gnuradio import otfs
    make: otfs.ldpc_encoder(${code.auto('ldpc', ldpc, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns each k bits into a codeword of n, one bit in each byte. It goes before the Mapper.

    Code: 'auto' follows the flowgraph's one LDPC Definition block, and is 8,448 message bits in a codeword of 16,896 if there is none. With several, give an ID.

file_format: 1
