id: otfs_ldpc_encoder
label: OTFS LDPC Encoder
category: '[OTFS]'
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
-   id: checks
    label: Settings
    dtype: ${ otfs._companion.rules.check_ldpc(variables, ldpc) }
    hide: all

inputs:
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: bits
    domain: stream
    dtype: byte

templates:
    imports: from gnuradio import otfs
    make: otfs.ldpc_encoder(${code.auto('ldpc', ldpc, variables)})<%! from gnuradio.otfs._companion import code %>

documentation: |-
    Turns each k bits into a word of n, one bit in each byte. It goes before the Mapper.

    Code: 'auto' follows the flowgraph's one OTFS LDPC Code block, and is k=8448, n=16896 if there is none. With several, give an ID.

file_format: 1
