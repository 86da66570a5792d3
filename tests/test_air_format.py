# SPDX-License-Identifier: GPL-3.0-or-later
"""The air format against its specification, and its parsers against anything."""

import hashlib
import itertools
import math
import struct
import zlib
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from gnuradio import otfs
from gnuradio.filter import firdes
from gnuradio.otfs._modem.header import Coding, Header, HeaderError
from gnuradio.otfs._modem.packets import Packer, Unpacker, failed_word
from hypothesis import given, settings
from hypothesis import strategies as st
from modem_support import random_packets, transmit
from reference import error
from support import command

RATES = dict(enumerate(["none", "1/2", "2/3", "3/4"])) | dict(
    enumerate(["1/3", "1/2", "2/3", "3/4", "5/6"], 16)
)


def known_bits(purpose, count):
    return np.unpackbits(
        list(map(np.uint8, hashlib.shake_128(b"gr-otfs " + purpose).digest(count)))
    )[:count]


def with_crc(data):
    return data + struct.pack(">I", zlib.crc32(data))


def specified_section(data, symbols, axis_bits, pattern, size=None):
    """docs/air-format.md, written out with none of the package's code."""
    slots = 2 * axis_bits * symbols
    size = size or ((slots // sum(pattern) * len(pattern) // 2 - 6) // 8 if pattern else slots // 8)
    bits = np.unpackbits(np.frombuffer(data.ljust(size, b"\0"), np.uint8))
    if pattern:
        pairs = [np.convolve(bits, [(poly >> i) & 1 for i in range(7)]) % 2 for poly in (109, 79)]
        bits = np.ravel(pairs, "F")
        bits = bits[np.resize(pattern, len(bits)) == 1]
    step = next(a for a in range(slots * 382 // 1000, slots) if math.gcd(a, slots) == 1)
    sent = bits[np.arange(slots) * step % slots % len(bits)] ^ known_bits(b"scrambler", slots)
    return mapped(sent, axis_bits)


def specified_words(record, symbols, axis_bits, rate):
    """The payload, and the bytes of it that are used, for a record that fits one word."""
    values = 2 * symbols
    count = math.ceil(values * axis_bits * rate / 8448)
    share = values // count
    code = otfs.Ldpc(8 * math.ceil(share * axis_bits * rate / 8), share * axis_bits)
    data = (struct.pack(">HH", len(record), 0) + record).ljust(count * code.k // 8, b"\0")
    bits = code.encode(np.unpackbits(np.frombuffer(data, np.uint8))) ^ known_bits(
        b"scrambler", count * code.n
    )
    by_value = bits.reshape(count, axis_bits, share).transpose(0, 2, 1).reshape(-1, axis_bits)
    step = next(a for a in range(values * 382 // 1000, values) if math.gcd(a, values) == 1)
    return mapped(
        by_value[np.arange(values) * step % values % len(by_value)], axis_bits
    ), code.k // 8


def mapped(sent, axis_bits):
    binary = np.cumsum(sent.reshape(-1, axis_bits), axis=1) % 2
    levels = 2.0 * (binary @ 2 ** np.arange(axis_bits)[::-1]) - (2**axis_bits - 1)
    return levels.view(complex) / np.sqrt(2 * (4**axis_bits - 1) / 3)


@pytest.mark.parametrize(
    ("preset", "shape", "modulation", "code"),
    [
        ("narrow", (128, 128, 13, 256), 0, 1),
        ("narrow", (128, 128, 13, 256), 1, 2),
        ("wide", (512, 128, 31, 512), 2, 3),
        ("wide", (512, 128, 31, 512), 1, 0),
        ("narrow", (128, 128, 13, 256), 0, 16),
        ("narrow", (128, 128, 13, 256), 3, 20),
        ("wide", (512, 128, 31, 512), 0, 17),
        ("wide", (512, 128, 31, 512), 1, 18),
        ("wide", (512, 128, 31, 512), 2, 19),
    ],
)
def test_the_transmitter_follows_the_specification(preset, shape, modulation, code):
    packet = b"A stranger could write this."
    names, options = coding_named(modulation, code)
    samples = transmit([packet], preset, *names, **options)
    assert error(samples, specified_frame(packet, shape, modulation, code)) < 1e-5


@pytest.mark.parametrize(
    ("preset", "shape", "eighths", "size", "modulation", "code"),
    [
        ("narrow", (128, 16, 13, 256), 1, 40, 0, 1),
        ("narrow", (128, 16, 13, 256), 1, 40, 0, 17),
        ("narrow", (128, 24, 13, 256), 2, 200, 0, 17),
        ("narrow", (128, 32, 13, 256), 3, 1000, 1, 3),
        ("narrow", (128, 48, 13, 256), 4, 500, 0, 17),
        ("narrow", (128, 64, 13, 256), 5, 700, 0, 1),
        ("narrow", (128, 96, 13, 256), 6, 700, 0, 16),
        ("slim", (96, 128, 11, 256), 7, 1000, 0, 1),
        ("wide", (512, 16, 31, 512), 1, 40, 3, 20),
    ],
)
def test_short_frames_follow_the_specification(preset, shape, eighths, size, modulation, code):
    (packet,), (names, options) = random_packets([size]), coding_named(modulation, code)
    samples = otfs.transmit(packet, preset, *names, **options, short_frames=True)
    assert error(samples, specified_frame(packet, shape, modulation, code, eighths)) < 1e-5


@pytest.mark.parametrize(
    ("preset", "shape", "eighths", "modulation", "code"),
    [
        ("narrow", (128, 128, 13, 256), 0, 0, 17),
        ("narrow", (128, 128, 13, 256), 0, 2, 3),
        ("slim", (96, 16, 11, 256), 1, 1, 19),
        ("wide", (512, 128, 31, 512), 0, 1, 19),
    ],
)
def test_two_streams_follow_the_specification(preset, shape, eighths, modulation, code):
    packet, names = b"A stranger could write this.", coding_named(modulation, code)[0]
    fec = "ldpc" if code >= 16 else "convolutional"
    samples = otfs.transmit(packet, preset, *names, fec=fec, short_frames=eighths > 0, streams=2)
    grid = specified_grid(packet, shape, modulation, code, streams=2)
    _, N, L, K = shape
    n, i = np.arange(1 - L, 2 * L), np.arange(N + 1)
    phases = specified_phases(N) * (-1) ** (i * (i + 1) // 2)
    for s in (0, 1):
        pilots = np.outer(phases, np.exp(-1j * np.pi * (n - s * L) ** 2 / (2 * L)))
        expected = specified_samples(
            grid[s::2], pilots, K, eighths, delay=2 * s, power=10**-1.1 / 2
        )
        assert error(samples[s], expected) < 1e-5


def coding_named(modulation, code):
    """The transmitter's arguments for two bytes of the header."""
    names = ["qpsk", "16qam", "64qam", "256qam"][modulation], RATES[code]
    return names, {"fec": "ldpc"} if code >= 16 else {}


def specified_frame(packet, shape, modulation, code, eighths=0):
    """The samples of a first frame with one packet, after a marker if `eighths` is not 0."""
    _, N, L, K = shape
    n = np.arange(1 - L, L)
    pilots = np.outer(specified_phases(N), np.exp(-1j * np.pi * n * (n + 1) / L))
    return specified_samples(specified_grid(packet, shape, modulation, code), pilots, K, eighths)


def specified_phases(N):
    return 1j ** (known_bits(b"pilots", 2 * N + 2).reshape(-1, 2) @ [2, 1])


def specified_grid(packet, shape, modulation, code, streams=1):
    """The delay rows of a first frame with one packet. Two streams take them in turn."""
    M, N, L, _ = shape
    rows, header_rows = streams * (M - (streams + 1) * L + 1), streams * -(-384 // (streams * N))
    record = with_crc(struct.pack(">HI", len(packet), 0) + packet)
    symbols, used, start = (rows - header_rows) * N, len(record), bytes(3)
    if code < 16:
        pattern = [(), (1, 1), (1, 1, 1, 0), (1, 1, 1, 0, 0, 1)][code]
        payload = specified_section(record, symbols, modulation + 1, pattern)
    else:
        payload, used = specified_words(record, symbols, modulation + 1, Fraction(RATES[code]))
        start = b"\xff" * 3
    fields = bytes([1, modulation, code, streams - 1, 0, 0]) + used.to_bytes(3, "big") + start
    header = with_crc(fields)
    grid = np.r_[specified_section(header, header_rows * N, 1, (1, 1), 16), payload]
    return grid.reshape(rows, N)


def specified_samples(grid, pilots, K, eighths, delay=0, power=10**-1.1):
    """One antenna's samples. Its chirps and its marker are cyclically delayed by `delay`."""
    data, n = np.fft.ifft(grid, norm="ortho").T, (np.arange(K) - delay) % K
    chirp = np.exp(1j * np.pi * (n - K / 2) ** 2 / K)
    symbols = np.r_[chirp, chirp.conj(), np.hstack([pilots[:-1], data]).ravel(), pilots[-1]]
    if eighths:
        marker = np.exp(-1j * np.pi * ((n - eighths * K / 8) % K - K / 2) ** 2 / K)
        symbols = np.r_[marker, symbols]
    pulse = np.array(firdes.root_raised_cosine(1, 2, 1, 0.22, 41))
    samples = scipy.signal.upfirdn(pulse / np.linalg.norm(pulse), symbols, 2) * np.sqrt(2 * power)
    samples /= np.maximum(abs(samples) / 0.999, 1)
    return np.r_[samples, 0]


@pytest.mark.parametrize("preset", ["narrow", "wide"])
def test_a_version_1_recording_decodes(preset):
    recording = Path(__file__).parent / f"data/air-v1-{preset}.sigmf-meta"
    done = command("rx", "--from", recording, "--out", "-", "--preset", preset)
    assert done.stdout == "OTFS air format, version 1.\n" * 60


def test_a_recording_of_ldpc_on_two_antennas_decodes():
    done = command(
        "rx", "--from", Path(__file__).parent / "data/air-v1-ldpc.sigmf-meta", "--out", "-"
    )
    assert done.stdout == "OTFS air format, version 1, with LDPC.\n" * 60


def test_a_recording_of_short_frames_decodes():
    """Each packet is its frame's blocks and code, over and over. Both codes have every length."""
    data = np.fromfile(Path(__file__).parent / "data/air-v1-short.sigmf-data", np.int8)
    packets = list(otfs.receive(data.astype(np.float32).view(np.complex64) / 128, "slim"))
    lengths = [16, 128, 24, 96, 32, 64, 48]
    sent = [(n, "convolutional") for n in lengths] + [(n, "ldpc") for n in [192, *lengths]]
    assert [(packet.blocks, packet.fec) for packet in packets] == sent
    assert [packet.data for packet in packets] == [f"{n} {fec}\n".encode() * 3 for n, fec in sent]


@pytest.mark.parametrize(("preset", "most"), [("narrow", 0.25), ("wide", 0.20)])
def test_overhead(preset, most):
    """Uncoded QPSK carries two bits in each symbol that is not overhead."""
    size = 60_000
    samples = transmit(random_packets([size] * 8), preset, "qpsk", "none")
    measured = 1 - 8 * size * 4 / (len(samples) / 2)
    assert otfs.Preset.named(preset).overhead <= measured <= most + 0.006
    assert otfs.Preset.named(preset).overhead <= most


@pytest.mark.parametrize("preset", ["narrow", "wide"])
@pytest.mark.parametrize(
    "packets",
    [[b"x"], [bytes(9000)] * 4, random_packets([9000] * 9)],
    ids=["lone", "zeros", "random"],
)
def test_the_samples_are_fit_for_a_dac(preset, packets):
    samples = transmit(packets, preset, "64qam", "3/4")
    assert abs(samples).max() < 1 and 10 * np.log10(np.mean(abs(samples) ** 2)) > -12
    frequency, power = scipy.signal.welch(
        samples, 2, "blackman", 1024, return_onesided=False, detrend=False
    )
    assert 10 * np.log10(power[abs(frequency) > 0.625].sum() / power.sum()) < -45


@settings(max_examples=500)
@given(
    st.binary(min_size=12, max_size=12)
    | st.binary(min_size=8, max_size=8).map(b"\1\2\3\0".__add__),
    st.integers(0, 127),
)
def test_any_header_is_read_back_or_refused(fields, bit):
    data = with_crc(fields)
    try:
        assert Header.unpack(data).pack() == data
    except HeaderError as refusal:
        assert refusal.counter in ("unknown_formats", "bad_lengths")
    with pytest.raises(HeaderError, match="header_failures"):
        Header.unpack((int.from_bytes(data, "big") ^ (1 << bit)).to_bytes(16, "big"))


def framed(packets, capacity, sequence=0, number=0):
    packer, frames = Packer(), []
    packer.sequence, packer.number = sequence, number
    for packet in packets:
        packer.add(packet)
    while packer.queued:
        frames.append(packer.take(capacity, Coding("qpsk", "1/2")))
    return frames


some_packets = st.lists(st.binary(min_size=1, max_size=150), min_size=1, max_size=20)


@settings(max_examples=300)
@given(some_packets, st.integers(1, 120), st.data())
def test_damage_costs_only_the_frames_that_it_touches(packets, capacity, data):
    frames = framed(packets, capacity, 2**32 - 3, 2**16 - 2)  # both counters wrap
    hit = data.draw(st.sets(st.integers(0, len(frames) - 1), max_size=3))
    unpacker, found = Unpacker(Counter()), []
    for index, (header, payload) in enumerate(frames):
        if index not in hit:
            found += unpacker.add(header, payload)
        elif data.draw(st.booleans()):
            found += unpacker.add(
                header, data.draw(st.binary(min_size=len(payload), max_size=len(payload)))
            )
    numbers = [(sequence + 3) % 2**32 for sequence, _ in found]
    assert [packet for _, packet in found] == [packets[n] for n in numbers]
    assert numbers == sorted(set(numbers))
    edges = np.cumsum([0] + [len(packet) + 10 for packet in packets])
    spans = [
        set(range(a // capacity, (b - 1) // capacity + 1)) for a, b in itertools.pairwise(edges)
    ]
    assert {n for n, span in enumerate(spans) if not span & hit} <= set(numbers)


@settings(max_examples=300)
@given(some_packets, st.integers(5, 60), st.integers(1, 5), st.data())
def test_a_failed_word_costs_only_the_packets_in_it(packets, size, count, data):
    packer, counts, found, words, hit = Packer(), Counter(), [], 0, set()
    unpacker = Unpacker(counts)
    for packet in packets:
        packer.add(packet)
    while packer.queued:
        header, payload = packer.take(count * size, Coding("qpsk", "1/2", "ldpc"), size)
        payload = bytearray(payload)
        for at in range(0, len(payload), size):
            if data.draw(st.integers(0, 9)) == 9:
                payload[at : at + size] = failed_word(size)
                hit.add(words)
            words += 1
        found += unpacker.add(header, bytes(payload), size)
    edges = np.cumsum([0] + [len(packet) + 10 for packet in packets])
    spans = [
        range(a // (size - 4), (b - 1) // (size - 4) + 1) for a, b in itertools.pairwise(edges)
    ]
    assert found == [(n, packets[n]) for n, span in enumerate(spans) if hit.isdisjoint(span)]
    assert counts["word_failures"] == len(hit)


def test_a_gap_is_counted_across_the_wrap_and_a_restart_is_not():
    counts = Counter()
    unpacker = Unpacker(counts)
    for sequence in (2**32 - 2, 3, 0):
        unpacker.add(*framed([b"x"], 50, sequence)[0])
    assert (counts["packets"], counts["gaps"], counts["packets_missed"]) == (3, 1, 4)
