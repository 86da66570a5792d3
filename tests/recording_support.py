# SPDX-License-Identifier: GPL-3.0-or-later
"""Making recordings, and reading them back."""

import contextlib
import json
import struct

import numpy as np
from gnuradio.otfs._recordings import open_recording
from support import command

DATA = np.random.default_rng(0).bytes(10_000)


def received(name, *options, **keywords):
    return command("rx", "--from", name, "--out", "-", *options, text=False, **keywords).stdout


def encode(samples, kind):
    parts, kind = np.asarray(samples, np.complex64).view(np.float32), np.dtype(kind)
    if kind.kind == "f":
        return parts.astype(kind)
    half = 2 ** (8 * kind.itemsize - 1)
    return np.rint(parts * (half - 1) + (half - 0.5 if kind.kind == "u" else 0)).astype(kind)


def write_meta(name, datatype, captures=({"core:sample_start": 0},), **more):
    info = {"core:datatype": datatype, "core:sample_rate": 3.84e6, "core:version": "1.0.0"} | more
    with open(name, "w") as file:
        json.dump({"global": info, "captures": captures, "annotations": []}, file)


def read(name, format=None):
    with contextlib.ExitStack() as stack:
        recording = open_recording(name, stack, format, None)
        return np.concatenate(list(recording.chunks())), recording


def chunk(kind, body):
    return kind + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def fmt_chunk(channels=2, bits=16, rate=48_000, coding=1):
    frame = channels * bits // 8
    return chunk(b"fmt ", struct.pack("<HHIIHH", coding, channels, rate, rate * frame, frame, bits))


def riff(*chunks):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks))


def file_packet(offset, size, chunk, digest=b""):
    size = 2**64 - 1 if size is None else size
    return struct.pack(">2sBBIQQ", b"OF", 1, bool(digest), 7, offset, size) + chunk + digest
