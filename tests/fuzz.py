# SPDX-License-Identifier: GPL-3.0-or-later
"""Coverage-guided fuzzing of the parsers: fuzz.py TARGET [libFuzzer's options]."""

import bz2
import contextlib
import copy
import functools
import gzip
import io
import lzma
import struct
import sys
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["gnuradio.otfs"]):
    from gnuradio.otfs._channel import measured
    from gnuradio.otfs._channel.profile_csv import parse_profile
    from gnuradio.otfs._link.access import RadioTiming
    from gnuradio.otfs._link.protocol import HeardFrame, LinkProtocol
    from gnuradio.otfs._link.segments import Segment, SegmentError
    from gnuradio.otfs._link.settings import LinkSettings
    from gnuradio.otfs._modem.file_packets import Assembler
    from gnuradio.otfs._modem.header import Coding, Header, HeaderError
    from gnuradio.otfs._modem.packets import Unpacker
    from gnuradio.otfs._modem.preset import PRESETS
    from gnuradio.otfs._modem.sequences import SequenceCounter
    from gnuradio.otfs._recordings import open_recording
    from gnuradio.otfs._sim.results import load_results

DATA = Path(__file__).parent / "data"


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


def words(data):
    """Frames of two LDPC words of 16 bytes, from senders with any frame numbers."""
    unpacker = Unpacker(Counter())
    for piece in data.split(b"|"):
        if len(piece) > 3:
            body = with_crc(piece[4:]) if piece[0] & 128 else piece[4:]
            heads = [
                bytes([0, piece[1] % 16, *([255] * 2 if at > 99 else [0, at % 16])])
                for at in piece[2:4]
            ]
            payload = (heads[0] + body[:12]).ljust(16, b"\0") + (heads[1] + body[12:])[
                : piece[0] % 32
            ]
            header = Header(Coding("qpsk", "1/2", "ldpc"), piece[0] % 4, len(payload), None)
            for sequence, packet in unpacker.add(header, payload, 16):
                assert packet and 0 <= sequence < 2**32


def sequences(data):
    counter = SequenceCounter(counts := Counter(), 3)
    for frame, number in enumerate(data):
        counter.add((number - 32) % 2**32, frame // 2, frame // 2)
        assert 0 <= counts["gaps"] <= counts["packets_missed"] < 256 * counts["packets"]


def segment(data):
    with contextlib.suppress(SegmentError):
        parsed = Segment.unpack(b"ON\1" + data)
        assert Segment.unpack(parsed.pack()) == parsed


@functools.cache
def new_link(turns, streams):
    settings = LinkSettings(
        PRESETS["slim"], address=1, turns=turns, streams=streams, antennas=streams
    )
    return LinkProtocol(settings, RadioTiming(turns, 0.01), seed=0)


def link(data):
    """Segments with the right addresses and sessions, and anything after those."""
    template, now = new_link(len(data) % 2 == 1, 1 + len(data) // 2 % 2), 0.0
    protocol = copy.deepcopy(template, {id(template.sizes): template.sizes})
    session = Segment.unpack(protocol.next_frame(now).segment).session
    for piece in data.split(b"|"):
        if len(piece) > 2:
            now += piece[0] / 500
            protocol.offer(bytes(1 + 20 * piece[1]), now)
            names = struct.pack(">HIIII", 0, 2, 1, 1 + piece[2] // 200, session)
            forged = (b"ON\1" + piece[2:3] + names + piece[3:]).ljust(39, b"\0")
            coding = Coding("qpsk", "1/2", "ldpc")
            assert all(protocol.hear(HeardFrame(now, 16, 9, 9, coding, 0, forged), now))
            while frame := protocol.next_frame(now):
                assert Segment.unpack(frame.segment).source == 1
    stats, fates = protocol.stats(now), ("confirmed", "dropped", "expired", "waiting")
    assert stats["packets_offered"] == sum(stats[f"packets_{fate}"] for fate in fates)


def results(data):
    """Cells of a kept file change."""
    rows = [row.split(b",") for row in (DATA / "results-v1.csv").read_bytes().splitlines()]
    for piece in data.split(b"|"):
        if len(piece) > 1:
            row = rows[piece[0] % len(rows)]
            row[piece[1] % len(row)] = piece[2:]
    with tempfile.NamedTemporaryFile() as file, contextlib.suppress(ValueError):
        file.write(b"\n".join(map(b",".join, rows)))
        file.flush()
        assert load_results(file.name)["points"]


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


def recording(name, content, most=None):
    """Returns the number of samples that are read, or None after a refusal."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        (path := Path(folder, name)).write_bytes(content)
        Path(folder, "x.sigmf-data").write_bytes(bytes(32))
        if name.endswith("collection"):
            Path(folder, "x.sigmf-meta").write_text('{"global": {"core:datatype": "ri8"}}')
        with contextlib.suppress(ValueError, FileNotFoundError):
            count = sum(map(len, open_recording(str(path), stack, None, None).chunks()))
            assert count <= (most or max(len(content), 32))
            return count
    return None


def changed(content, data):
    """Each three bytes of `data` give a place in the content, and its new value."""
    content = bytearray(content)
    for high, low, value in zip(data[::3], data[1::3], data[2::3]):
        content[(256 * high + low) % len(content)] = value
    return bytes(content)


def wav(data):
    recording("x.wav", b"RIFF\0\0\0\0WAVEfmt " + data)


def wav_chunks(data):
    """Any chunks after one of samples, which a stream must read as a file does."""
    mono = b"fmt \x10\0\0\0\1\0\1\0\x40\x1f\0\0\0\0\0\0\3\0\x18\0"
    content = b"RIFF\0\0\0\0WAVE" + mono + b"data\3\0\0\0abc\0" + data
    streamed = recording("x.wav.gz", gzip.compress(content, mtime=0), len(content))
    assert recording("x.wav", content) == streamed


def compressed(data):
    """Bytes of two joined members, or of a zip archive, change."""
    samples = bytes(range(64))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as zipped:
        zipped.writestr(zipfile.ZipInfo("x.cs8"), samples, zipfile.ZIP_DEFLATED)
    members = (
        gzip.compress(samples, mtime=0),
        lzma.compress(samples, preset=0),
        bz2.compress(samples, 1),
    )
    for content in (*(2 * member for member in members), file.getvalue()):
        recording("x.cs8", changed(content, data), 1 << 24)


def collection(data):
    start = b'{"collection": {"core:streams": [["x", ""], '
    recording("x.sigmf-collection", start + data + b"]}}")
    recording("x.sigmf-collection", changed(start + b'{"name": "x"}]}}', data))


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


def archive(data):
    """A SigMF archive of two channels, in which bytes of the metadata and the heads change."""
    meta = b'{"global": {"core:datatype": "ci8", "core:num_channels": 2}, "captures": []}'
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, content in (("x/x.sigmf-meta", meta), ("x/x.sigmf-data", bytes(32))):
            (member := tarfile.TarInfo(name)).size = len(content)
            tar.addfile(member, io.BytesIO(content))
    content = bytearray(file.getvalue())
    for part, place, value in zip(data[::3], data[1::3], data[2::3]):
        content[512 * (part % 3) + place] = value
    for head in (0, 1024):
        content[head + 148 : head + 156] = b" " * 8
        content[head + 148 : head + 155] = b"%06o\0" % sum(content[head : head + 512])
    recording("x.sigmf", content)


def channel(data):
    """Bytes near either end of a kept file change: they hold its sizes and types."""
    content = bytearray((DATA / "channel-1.npz").read_bytes())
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
