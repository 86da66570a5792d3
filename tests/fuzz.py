# SPDX-License-Identifier: GPL-3.0-or-later
"""Coverage-guided fuzzing of the parsers: fuzz.py TARGET [libFuzzer's options]."""

import contextlib
import io
import sys
import tempfile
import warnings
import zlib
from collections import Counter
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["gnuradio.otfs"]):
    from gnuradio.otfs._dsp import measured
    from gnuradio.otfs._dsp.profile_csv import parse_profile
    from gnuradio.otfs._io.recordings import open_recording
    from gnuradio.otfs._io.transfer import Assembler
    from gnuradio.otfs._modem.header import Coding, Header, HeaderError
    from gnuradio.otfs._modem.packets import Unpacker


def with_crc(data):
    return data + zlib.crc32(data).to_bytes(4, "big")


def header(data):
    with contextlib.suppress(HeaderError):
        assert Header.unpack(with_crc(data[:12])).pack() == with_crc(data[:12])


def packets(data):
    unpacker, stream = Unpacker(Counter()), b""
    for number, piece in enumerate(data.split(b"|")):
        if len(piece) > 1:
            payload = with_crc(piece[1:]) if piece[0] & 128 else piece[1:]
            start = piece[0] & 63 if piece[0] & 63 < len(payload) else None
            stream += payload
            for sequence, packet in unpacker.add(
                Header(Coding("qpsk", "none"), number, len(payload), start), payload
            ):
                assert (
                    with_crc(len(packet).to_bytes(2, "big") + sequence.to_bytes(4, "big") + packet)
                    in stream
                )


class Sparse(io.BytesIO):
    def write(self, data):
        return len(data)


def file_packets(data):
    assembler = Assembler(Sparse())
    for piece in data.split(b"|"):
        assembler.add(b"OF\1" + piece)
    if assembler.size is not None:
        assert assembler.received + sum(b - a for a, b in assembler.missing()) == assembler.size


def profile(data):
    for text in (data, b"delay (us);power (dB);los\n" + data):
        with contextlib.suppress(ValueError):
            assert min(parse_profile(text).delays_ns) >= 0


def recording(name, content):
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        (path := Path(folder, name)).write_bytes(content)
        Path(folder, "x.sigmf-data").write_bytes(bytes(32))
        with contextlib.suppress(ValueError):
            assert sum(map(len, open_recording(str(path), stack, None, None).chunks())) <= max(
                len(content), 16
            )


def wav(data):
    recording("x.wav", b"RIFF\0\0\0\0WAVEfmt " + data)


def npy(data):
    for start in (
        b"{'descr': '<c8', 'fortran_order': False, 'shape': (",
        b"{'shape': (2, 2), 'fortran_order': True, 'descr': '",
    ):
        text = start + data.partition(b"|")[0] + b"}"
        recording("x.npy", b"\x93NUMPY\1\0" + len(text).to_bytes(2, "little") + text + bytes(32))


def file_meta(data):
    numbers = {b"strt": 149, b"bytes": 16, b"rx_rate": 9, b"size": 8, b"type": 5}
    fields = (b"\2\0%c%s\3\0\0\0%c" % (len(key), key, value) for key, value in numbers.items())
    content = bytearray(2 * b"".join(fields).ljust(149 + 16, b"\0"))
    for place, value in zip(data[::2], data[1::2]):
        content[place] = value
    recording("x.dat", content)


def sigmf(data):
    start = b'{"global": {"core:datatype": "ci8"}, "captures": [{"core:sample_start": '
    recording("x.sigmf-meta", start + data)


def channel(data):
    """Bytes near either end of a kept file change: they hold its sizes and types."""
    content = bytearray((Path(__file__).parent / "data/channel-1.npz").read_bytes())
    for low, high, value in zip(data[::3], data[1::3], data[2::3]):
        content[(256 * (high % 8) + low) * (-1 if high & 128 else 1)] = value
    with tempfile.NamedTemporaryFile() as file, contextlib.suppress(ValueError):
        file.write(content)
        file.flush()
        assert np.isfinite(measured.read(file.name).taps).all()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    atheris.Setup([sys.argv[0], *sys.argv[2:]], globals()[sys.argv[1]])
    atheris.Fuzz()
