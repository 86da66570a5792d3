# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings in pipes, compressed files and archives; and that no reader passes over data."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import os
import struct
import tarfile
import threading
import tracemalloc
import wave
import zipfile
from pathlib import Path

import numpy as np
import pmt
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
from gnuradio import blocks, gr
from gnuradio.otfs._recordings import open_recording
from recording_support import DATA, chunk, fmt_chunk, read, received, riff, write_meta
from support import command, wait

SHORTS = np.random.default_rng(0).integers(-(2**15), 2**15, (5000, 2)).astype("<i2")
SAMPLES = (SHORTS / 2**15).astype(np.float32).view(np.complex64).ravel()
RAW = SHORTS.tobytes()
WAV = riff(fmt_chunk(), chunk(b"data", RAW))

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_bytes(content, name="x", piped=False):
    if not piped:
        Path(name).write_bytes(content)
        return read(name)

    def feed():
        with open(name, "wb", buffering=0) as pipe, contextlib.suppress(BrokenPipeError):
            for start in range(0, len(content), 777):
                pipe.write(content[start : start + 777])

    os.mkfifo(name)
    threading.Thread(target=feed, daemon=True).start()
    return read(name)


def assert_whole(result, samples=SAMPLES):
    np.testing.assert_array_equal(result[0], samples)
    assert not result[1].truncated


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(**members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def saved(save, *arguments):
    save(file := io.BytesIO(), *arguments)
    return file.getvalue()


def pair(name, data=RAW, **more):
    """The data come first, as the sigmf library puts them in an archive."""
    info = {"core:datatype": "ci16_le", "core:sample_rate": 48e3} | more
    return {f"{name}.sigmf-data": data, f"{name}.sigmf-meta": json.dumps({"global": info}).encode()}


FORMS = {
    "wav": WAV,
    "npy": saved(np.save, SAMPLES),
    "npy of two rows": saved(np.save, SHORTS.T.copy()),
    "mat": saved(scipy.io.savemat, {"x": SAMPLES}),
    "sigmf": tarred(**pair("a/a")),
}
WRAPPERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "bzip2": lambda content: bz2.compress(content, 1),
    "two gzip members": lambda content: gzip.compress(content[:99]) + gzip.compress(content[99:]),
    "zip": lambda content: zipped(inner=content),
    "tar.gz": lambda content: gzip.compress(tarred(inner=content)),
}


@pytest.mark.parametrize("piped", [False, True], ids=["file", "pipe"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_known_by_its_content_in_any_wrapping(form, wrapper, piped):
    assert_whole(read_bytes(WRAPPERS[wrapper](FORMS[form]), piped=piped))


def test_a_compressed_file_keeps_what_its_name_says():
    assert_whole(read_bytes(gzip.compress(RAW), "x.cs16.gz"))
    assert_whole(read_bytes(zipped(**{"folder/x.cs16": RAW}), "x.zip"))
    for name, content in pair("y").items():
        Path(f"{name}.xz").write_bytes(lzma.compress(content, preset=0))
    for name in ("y", "y.sigmf-meta.xz", "y.sigmf-data.xz"):
        assert_whole(read(name))


def test_a_compressed_wav_on_stdin_is_decoded():
    Path("data").write_bytes(DATA)
    command("tx", "data", "--to", "x.wav", "--format", "ci16", "--rate", "5M")
    assert received("-", input=gzip.compress(Path("x.wav").read_bytes(), 1)) == DATA


@pytest.mark.parametrize("wrapper", ["gzip", "xz", "zip"])
def test_decompression_takes_little_memory(wrapper):
    Path("x.cs16").write_bytes(WRAPPERS[wrapper](bytes(40_000_000)))
    tracemalloc.start()
    try:
        with contextlib.ExitStack() as stack:
            assert sum(map(len, open_recording("x.cs16", stack, "ci16", None).chunks())) == 10**7
        assert tracemalloc.get_traced_memory()[1] < 15e6
    finally:
        tracemalloc.stop()


def test_an_idle_pipe_is_not_waited_for_in_the_middle_of_a_header():
    reader, writer = os.pipe()
    os.write(writer, gzip.compress(WAV + b"da"))
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, reader)
        stack.callback(os.close, writer)
        chunks = open_recording(f"/dev/fd/{reader}", stack, None, None).chunks()
        assert [len(next(chunks)), len(next(chunks))] == [len(SAMPLES), 0]


@pytest.mark.parametrize(
    ("start", "kind"),
    [(b"\x28\xb5\x2f\xfd", "zstd"), (b"7z\xbc\xaf\x27\x1c", "7z"), (b"fLaC", "FLAC")],
)
def test_what_cannot_be_read_is_named(start, kind):
    with pytest.raises(ValueError, match=kind):
        read_bytes(start + RAW, "x.cs16")


@pytest.mark.parametrize("wrapper", ["gzip", "xz"])
def test_a_compressed_file_that_breaks_off_gives_what_it_has(wrapper):
    packed = WRAPPERS[wrapper](RAW)
    found, recording = read_bytes(packed[: len(packed) // 2], "x.cs16")
    assert recording.truncated and len(found) > 2000
    np.testing.assert_array_equal(found, SAMPLES[: len(found)])
    with pytest.warns(UserWarning, match="cannot be read to its end"):
        found, recording = read_bytes(packed + RAW, "x.cs16")
    assert recording.truncated and len(found) == len(SAMPLES)


@pytest.mark.parametrize("piped", [False, True])
def test_a_wav_file_in_many_chunks(piped):
    stamped = [
        chunk(b"kiwi", bytes(11)) + chunk(b"data", RAW[start : start + 2048])
        for start in range(0, len(RAW), 2048)
    ]
    content = riff(fmt_chunk(), *stamped, chunk(b"LIST", b"INFO"))
    assert_whole(read_bytes(content, piped=piped))
    assert read_bytes(content[:-500], "cut", piped)[1].truncated


def test_wav_files_that_are_joined():
    assert_whole(read_bytes(2 * WAV), np.tile(SAMPLES, 2))
    with pytest.warns(UserWarning, match="changes the sample rate"):
        assert read_bytes(WAV + riff(fmt_chunk(rate=8000), chunk(b"data", RAW)))[1].truncated


@pytest.mark.parametrize("stated", [0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_wav_in_a_pipe_cannot_know_its_length(stated):
    assert_whole(read_bytes(WAV[:40] + struct.pack("<I", stated) + RAW, piped=True))


@pytest.mark.parametrize("channels", [1, 2])
def test_24_bit_and_mono_wav(channels):
    values = np.random.default_rng(0).integers(-(2**23), 2**23, (999, channels))
    with wave.open("x.wav", "wb") as file:
        file.setparams((channels, 3, 48_000, 0, "NONE", ""))
        file.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in values.flat))
    assert_whole(read("x.wav"), values @ [1, 1j][:channels] / 2**23)


def columns(name):
    with contextlib.ExitStack() as stack:
        recording = open_recording(name, stack, None, None)
        return np.concatenate(list(recording.chunks(recording.antennas(None))))


def test_further_channels_are_antennas_and_leaving_them_out_is_said():
    scipy.io.wavfile.write("x.wav", 48_000, np.hstack([SHORTS, SHORTS[::-1]]))
    np.testing.assert_array_equal(columns("x.wav"), np.c_[SAMPLES, SAMPLES[::-1]])
    said = command("sound", "--from", "x.wav", "--preset", "4k,128,32,25", status=1).stderr
    assert "has 2 channels: reading the first 1" in said


@pytest.mark.parametrize("datatype", ["ri16_le", "rf32_be", "ri8"])
def test_real_sigmf(datatype):
    part = {"ri16_le": "<i2", "rf32_be": ">f4", "ri8": "i1"}[datatype]
    (SHORTS // 256).astype(part).tofile("x.sigmf-data")
    write_meta("x.sigmf-meta", datatype, **{"core:num_channels": 2})
    scale = {"ri16_le": 2**15, "rf32_be": 1, "ri8": 2**7}[datatype]
    np.testing.assert_array_equal(columns("x"), SHORTS // 256 / scale)


AUXI = chunk(b"auxi", bytes(32) + struct.pack("<I", 7_100_000) + bytes(128))
XML = '<?xml version="1.0"?><Definition RadioCenterFreq="5800000000"/>'.encode("utf-16-le")


@pytest.mark.parametrize(
    ("name", "before", "after", "centre"),
    [
        ("x.wav", AUXI, b"", 7.1e6),
        ("x.wav", b"", chunk(b"LIST", b"odd") + AUXI, 7.1e6),
        ("x.wav", chunk(b"auxi", XML), b"", 5.8e9),
        ("HDSDR_20250101_120000Z_7099kHz_RF.wav", AUXI, b"", 7.1e6),
        ("SDRSharp_20250101_120000Z_5800000000Hz_IQ.wav", AUXI, b"", 5.8e9),
        ("baseband_433920000Hz_12-00-00_01-01-2025.wav", b"", b"", 433.92e6),
    ],
    ids=["auxi", "after the data", "XML", "finer than the name", "past 32 bits", "SDR++"],
)
def test_a_wav_files_centre(name, before, after, centre):
    result = read_bytes(riff(fmt_chunk(), before, chunk(b"data", RAW), after), name)
    assert_whole(result)
    assert result[1].frequency == centre


def write_collection(second=RAW, **more):
    for name, content in (pair("a", SHORTS[::-1].tobytes()) | pair("b", second, **more)).items():
        Path(name).write_bytes(content)
    sigmf.SigMFCollection(["a.sigmf-meta", "b.sigmf-meta"]).tofile("both", overwrite=True)


def test_a_collections_recordings_are_antennas():
    write_collection()
    members = {f"top/{path.stem}/{path}": path.read_bytes() for path in Path().glob("?.sigmf-*")}
    members["top/both.sigmf-collection"] = Path("both.sigmf-collection").read_bytes()
    Path("all.sigmf.gz").write_bytes(gzip.compress(tarred(**members)))
    for name in ("both.sigmf-collection", "all.sigmf.gz"):
        np.testing.assert_array_equal(columns(name), np.c_[SAMPLES[::-1], SAMPLES])
    assert_whole(read("all.sigmf.gz:b"))
    options = "--preset", "4k,128,32,25", "--record", "b", "--force"
    said = command("rx", "--from", "both.sigmf-collection", *options, status=2).stderr
    assert "b.sigmf-data is the file being read" in said


def test_a_collection_whose_recordings_differ():
    write_collection(RAW[:400])
    with pytest.warns(UserWarning, match="ends after 100 of the collection's 5000"):
        found = columns("both.sigmf-collection")
    np.testing.assert_array_equal(found, np.c_[SAMPLES[::-1], np.pad(SAMPLES[:100], (0, 4900))])
    write_collection(**{"core:sample_rate": 8e3})
    with pytest.raises(ValueError, match="name one of a, b"):
        read("both.sigmf-collection")


def test_one_of_several_recordings_in_an_archive_must_be_named():
    for content, part in (
        (tarred(**pair("a/a", b""), **pair("b/b")), "b"),
        (zipped(**{"a.wav": b"", "b.wav": WAV}), "b.wav"),
    ):
        with pytest.raises(ValueError, match="x:NAME"):
            read_bytes(content)
        assert_whole(read(f"x:{part}"))


LEFT_OUT = {
    "further arrays": 2 * FORMS["npy"],
    "bytes after its array": FORMS["npy of two rows"] + RAW,
    "and not short": saved(scipy.io.savemat, {"x": SAMPLES, "short": SAMPLES[:99]}),
    "also holds more.cs16": tarred(**pair("a"), **{"more.cs16": RAW}),
    "goes on after its last": FORMS["sigmf"] + tarred(**pair("b")),
    "in a chunk 'more'": riff(fmt_chunk(), chunk(b"data", RAW), chunk(b"more", 9 * RAW)),
}


@pytest.mark.parametrize("message", LEFT_OUT)
def test_what_is_left_out_is_said(message):
    with pytest.warns(UserWarning, match=message):
        assert_whole(read_bytes(LEFT_OUT[message]))


def test_samples_past_a_stale_header_are_read():
    stale_npy = saved(np.save, SAMPLES[:0]) + SAMPLES.tobytes()
    for content in (stale_npy, WAV[:40] + struct.pack("<I", 400) + RAW):
        with pytest.warns(UserWarning, match="longer than its header says"):
            assert_whole(read_bytes(content))


def write_file_meta(detached):
    sink = blocks.file_meta_sink(
        8, "x.dat", 5e6, 1, blocks.GR_FILE_FLOAT, True, 2000, pmt.make_dict(), detached
    )
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(SAMPLES), sink)
    graph.start()
    wait(graph)
    sink.close()
    return Path("x.dat.hdr" if detached else "x.dat").read_bytes()


def test_file_meta_whose_headers_end_early_or_are_damaged():
    inline = write_file_meta(detached=False)
    assert_whole(read_bytes(gzip.compress(inline), "piped", piped=True))
    with pytest.warns(UserWarning, match="header is damaged"):
        assert len(read_bytes(b"oops".join(inline.rsplit(b"strt", 1)))[0]) == 4000
    headers = write_file_meta(detached=True)
    Path("x.dat.hdr").write_bytes(headers[: len(headers) // 3])
    with pytest.warns(UserWarning, match="longer than its headers say"):
        assert_whole(read("x.dat"))
