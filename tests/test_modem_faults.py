# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver on damaged signals, and on things that are not signals."""

import zlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._modem.coding import Codec
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.packets import Packer
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._sync.synchronizer import Synchronizer
from modem_support import random_packets, receive, transmit, with_noise
from reference import gaussian, qpsk
from support import stream

NARROW = otfs.Preset.named("narrow")
FRAME = NARROW.frame_samples
PACKETS = random_packets([1589] * 6)  # with its 10 bytes of record, each fills one frame
MIDDLE = 2 * FRAME + FRAME // 2


@pytest.fixture(scope="module")
def samples():
    sent = transmit(PACKETS)
    assert len(sent) == 6 * FRAME
    return with_noise(sent, 20)


def overwrite(samples, start, count, value):
    return np.r_[samples[:start], np.full(count, value), samples[start + count :]]


@pytest.mark.parametrize(
    "damage",
    [
        *(
            lambda x, n=n: np.delete(x, np.s_[2 * FRAME + 3000 : 2 * FRAME + 3000 + n])
            for n in (1, 90, 256, 5000, 30000)
        ),
        lambda x: np.r_[x[:MIDDLE], np.zeros(12345), x[3 * FRAME :]],
        lambda x: np.r_[x[: 2 * FRAME + 1100], x[3 * FRAME :]],
        lambda x: np.r_[x[:MIDDLE], 1000 * x[MIDDLE:]],
        lambda x: np.r_[x[:MIDDLE], x[MIDDLE:] / 1000],
        *(lambda x, v=v: overwrite(x, MIDDLE, 9000, v) for v in (np.nan, np.inf, 1e30, 1e9)),
        lambda x: overwrite(x, 2 * FRAME, 1000, np.nan),
    ],
)
def test_damage_costs_only_the_packet_that_it_touches(samples, damage):
    got = receive(damage(samples))
    assert got.packets in (PACKETS, PACKETS[:2] + PACKETS[3:])
    assert got.stats["packets_missed"] == 6 - len(got.packets)


def test_a_few_nans_are_counted_and_cost_nothing(samples):
    got = receive(overwrite(samples, MIDDLE, 3, np.nan))
    assert (got.packets, got.stats["bad_samples"]) == (PACKETS, 3)


def test_a_stream_that_starts_and_ends_inside_frames(samples):
    got = receive(samples[FRAME // 2 : -FRAME // 2])
    assert got.packets == PACKETS[1:5] and got.stats["frames"] == 5


def test_corrupt_packets_are_counted_and_never_delivered():
    packets = random_packets([200] * 300)
    got = receive(with_noise(transmit(packets, "narrow", "qpsk", "none"), 11.5))
    assert 30 < len(got.packets) < 290 and got.stats["crc_failures"] > 5
    assert got.packets == [packets[facts["sequence"]] for facts in got.facts]


@pytest.mark.parametrize(
    ("place", "value", "counter"),
    [
        (0, 2, "unknown_formats"),
        (1, 3, "unknown_formats"),
        (2, 9, "unknown_formats"),
        (3, 1, "unknown_formats"),
        (6, 200, "bad_lengths"),
        (9, 200, "bad_lengths"),
    ],
)
def test_a_strange_header_is_counted_and_skipped(place, value, counter):
    codec, packer, frames = Codec(NARROW), Packer(), []
    for packet in (b"before", b"strange", b"after"):
        packer.add(packet)
        header, payload = packer.take(1000, Coding("qpsk", "1/2"))
        symbols = codec.encode(header, payload)
        if packet == b"strange":
            fields = bytearray(header.pack()[:12])
            fields[place] = value
            symbols[: codec.header_symbols] = codec._header.encode(
                fields + zlib.crc32(fields).to_bytes(4, "big")
            )
        frames.append(stream(symbols, otfs.packet_modulator())[0])
    got = receive(np.concatenate(frames))
    assert (got.packets, got.stats[counter], got.stats["gaps"]) == ([b"before", b"after"], 1, 1)


def others(name, count, rng):
    if name == "ofdm":
        frame = otfs.Frame(256, 100, 18, "cp", "ofdm")
        grids = qpsk(rng, 100 * 256 * (count // 25600)).reshape(-1, 100, 256) * (
            np.arange(256) < 150
        )
        return np.concatenate(
            [otfs.add_guard(frame, otfs.modulate(frame, grid.ravel())) for grid in grids]
        )
    if name == "the other preset":
        return np.tile(transmit([b"x"], replace(NARROW, M=1024)), 5)
    return {
        "noise": lambda: gaussian(rng, count),
        "silence": lambda: np.zeros(count),
        "dc": lambda: np.full(count, 0.3 + 0.1j),
        "tone": lambda: np.exp(0.31j * np.arange(count)) + gaussian(rng, count, 1e-6),
        "clicks": lambda: (rng.random(count) < 1e-4) * 1.0,
    }[name]()


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["narrow", "wide"])
@pytest.mark.parametrize(
    "name", ["noise", "silence", "dc", "tone", "clicks", "ofdm", "the other preset"]
)
def test_other_signals_give_no_frame(preset, name):
    stats = receive(others(name, 2_000_000, np.random.default_rng(0)), preset).stats
    assert stats["frames"] == 0 and not any(stats.values())


def test_sample_numbers_stay_right_beyond_32_bits(samples):
    start = 2**32 - FRAME - 77
    sync = Synchronizer(burst_of(NARROW), Counter(), start)
    found = []
    for piece in np.split(samples.astype(np.complex64), 6):
        assert sync.push(piece) == FRAME
        found += iter(sync.pull, None)
    assert len(found) >= 5
    assert all(abs(frame.sample - start - i * FRAME) < 16 for i, frame in enumerate(found))
