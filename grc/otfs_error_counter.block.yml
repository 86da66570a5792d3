id: otfs_error_counter
label: OTFS Error Counter
category: '[OTFS]/4. Tests and displays'
flags: [python]

parameters:
-   id: window
    label: Window (bits)
    dtype: int
    default: '100000'
-   id: report
    label: Print at exit
    dtype: raw
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   label: bits
    domain: stream
    dtype: byte

outputs:
-   label: ber
    domain: stream
    dtype: float
    optional: true

asserts:
- ${ otfs._companion.dialog.check(otfs.error_counter) }

templates:
    imports: |-
        import ast
        import atexit
        from gnuradio import otfs
    make: |-
        otfs.error_counter(${window})
        if ${code.switch(report)}:<%! from gnuradio.otfs._companion import code %>
            atexit.register(print, '${id}:', self.${id})

documentation: |-
    Counts the errors in bits from the Test Source, one in each byte. It finds its place from the bits alone, at the start and after lost frames, up to a BER of about 0.2.

    Window: the output, for a QT GUI Number Sink, is the BER of each run of this many bits. It may be left open.
    Print at exit: prints the BER of the whole run, its counts, and the gaps at which bits were missing.

file_format: 1
