# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter's short frames: their samples and tags, in a flowgraph and from each radio."""

import json
from itertools import pairwise, repeat

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks import frame_makers
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.packets import Packer
from gnuradio.otfs._modem.short_frames import FrameCodecs, air_samples, burst_of_length
from gnuradio.otfs._sync.resampling import BurstResampler
from hypothesis import given, settings
from hypothesis import strategies as st
from modem_support import pdu, random_packets, transmit, until
from radio_bench import Bench
from support import OTFS, execute, wait
from test_restarts import both_ways, stretches

NARROW, QPSK = otfs.Preset.named("narrow"), Coding("qpsk", "1/2")
FULL, SHORTEST = NARROW.frame_samples, air_samples(NARROW, 16)
LENGTH = "otfs_frame_samples"


def frames_of(packets, lengths, coding=QPSK):
    """The samples of frames of so many blocks each, made with no block."""
    codecs, packer = FrameCodecs(NARROW), Packer()
    for packet in packets:
        packer.add(packet)
    frames = [burst_of_length(NARROW, n, codecs.next_grid(packer, n, coding)) for n in lengths]
    assert not packer.queued
    return np.concatenate(frames)


def run(tx, messages, frames):
    """Returns the samples of so many frames, and their tags as (offset, key, value)."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(tx, sink)
    for message in messages:
        tx._encoder._post(pmt.intern("pdus"), message)
    graph.start()
    until(lambda: tx.stats()["frames"] == frames and sink.nitems_read(0) == tx.stats()["samples"])
    graph.stop()
    wait(graph)
    tags = sorted((tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags())
    return np.array(sink.data(), np.complex64), tags


@pytest.mark.parametrize("rate", [2.4e6, 100e6 / 26, 4e6, 10e6])
@pytest.mark.parametrize("length", [SHORTEST, 9818, FULL])
def test_a_burst_of_any_length_is_resampled(rate, length):
    def pulse(samples, rate):
        seconds = np.arange(samples) / rate - length / 2 / NARROW.sample_rate
        width = length / 10 / NARROW.sample_rate
        return 0.5 * np.exp(2j * np.pi * 3e5 * seconds - (seconds / width) ** 2)

    resample = BurstResampler(rate, NARROW)
    got = resample(pulse(length, NARROW.sample_rate).astype(np.complex64))
    assert len(got) == resample.length_of(length) and len(got) % 2 == 0
    np.testing.assert_allclose(got, pulse(len(got), rate), atol=2e-3)


# Frames of 16, 24, 96 and 128 blocks hold 157, 260, 1187 and 1599 bytes, and a record adds 10.
@pytest.mark.parametrize(
    ("sizes", "lengths"),
    [
        ([40], [16]),
        ([147], [16]),
        ([148], [24]),
        ([70, 70], [24]),
        ([1177], [96]),
        ([1178], [128]),
        ([1589], [128]),
        ([1590], [128, 16]),
        ([3000, 400], [128, 128, 24]),
    ],
)
def test_each_frame_is_the_shortest_that_holds_what_is_queued(sizes, lengths):
    packets, tx = random_packets(sizes), otfs.transmitter(short_frames=True)
    samples, tags = run(tx, map(pdu, packets), len(lengths))
    np.testing.assert_array_equal(samples, frames_of(packets, lengths))
    edges = np.cumsum([0] + [air_samples(NARROW, n) for n in lengths])
    expected = [(start, LENGTH, end - start) for start, end in pairwise(edges)]
    assert tags == sorted([*expected, (0, "tx_sob", True), (edges[-1] - 1, "tx_eob", True)])


def test_40_bytes_take_under_2_ms_at_any_rate():
    for rate in (3.84e6, 100e6 / 26, 4e6):
        samples = transmit([bytes(40)], short_frames=True, sample_rate=rate)
        expected = BurstResampler(rate, NARROW)(frames_of([bytes(40)], [16]))
        np.testing.assert_array_equal(samples, expected)
        assert len(samples) / rate < 2e-3


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 2500), min_size=1, max_size=3), st.sampled_from([None, 4e6]))
def test_only_a_bursts_last_frame_differs_from_those_of_full_length(sizes, rate):
    packets, options = random_packets(sizes), {"fec": "ldpc", "sample_rate": rate}
    full, short = (transmit(packets, short_frames=flag, **options) for flag in (False, True))
    shared = len(full) - BurstResampler(rate or NARROW.sample_rate, NARROW).length
    assert shared < len(short) <= len(full)
    np.testing.assert_array_equal(short[:shared], full[:shared])


def test_a_timed_burst_is_fitted_to_its_own_packet():
    time = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25))
    timed = pmt.cons(pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), time), pmt.cdr(pdu(b"x")))
    messages = [pdu(bytes(200)), timed, pdu(bytes(1500))]
    _, tags = run(otfs.transmitter(short_frames=True), messages, 3)
    first = air_samples(NARROW, 24)
    starts = [0, first, first + SHORTEST]
    assert [(at, value) for at, key, value in tags if key == "tx_time"] == [(first, (5, 0.25))]
    assert [at for at, key, _ in tags if key == "tx_sob"] == starts
    assert [at + 1 for at, key, _ in tags if key == "tx_eob"] == [*starts[1:], starts[2] + FULL]


def test_a_byte_stream_ends_in_a_short_frame():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    tx = otfs.transmitter(packet_bytes=1500, short_frames=True)
    graph.connect(blocks.vector_source_b([7] * 1700), tx, sink)
    graph.start()
    wait(graph)
    np.testing.assert_array_equal(sink.data(), frames_of([b"\7" * 1500, b"\7" * 200], [128, 16]))
    counts = {"packets": 2, "frames": 2, "dropped": 0, "rejected": 0, "samples": FULL + SHORTEST}
    assert tx.stats() == counts


def test_a_frame_that_raises_is_silence_of_its_length(monkeypatch):
    monkeypatch.setattr(frame_makers, "burst_of_length", lambda *_: 1 / 0)
    tx = otfs.transmitter(short_frames=True)
    samples, tags = run(tx, [pdu(b"x")], 1)
    assert (len(samples), samples.any(), tx.stats()["faults"]) == (SHORTEST, False, 1)
    assert {key for _, key, _ in tags} == {"tx_sob", "tx_eob", "otfs_fault", LENGTH}


@both_ways
def test_a_restart_begins_with_a_whole_frame_and_counts_those_it_cut(how):
    tx = SourcedTransmitter(NARROW, QPSK, repeat(bytes(40)), short_frames=True)
    runs = stretches(how, 2 * FULL, tx)
    start = frames_of([b"x"], [128])[:400]  # within the preamble
    for samples in runs:
        np.testing.assert_allclose(samples[:400], start, atol=1e-3)
    lost, whole = tx.stats()["frames_lost"], sum(len(samples) // FULL for samples in runs)
    # The last stop leaves up to 131,072 samples in the buffer, and a frame in the block.
    assert lost >= len(runs) - 1 and 0 <= tx.stats()["frames"] - whole - lost <= 6


def test_a_recording_has_the_air_time_that_is_reported(tmp_path):
    (tmp_path / "sent").write_bytes(bytes(40))
    line = [*OTFS, "tx", "sent", "--to", "air.cf32", "--short-frames", "--json"]
    report = json.loads(execute(*line, cwd=tmp_path).stdout)
    assert (tmp_path / "air.cf32").stat().st_size == 8 * SHORTEST
    assert (report["air_seconds"], report["short_frames"]) == (SHORTEST / 3.84e6, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radio", "rate", "multiple"),
    [("uhd", 3.84e6, 1), ("lime", 3.84e6, 4096), ("hackrf", 4e6, 131072), ("pluto", 3.84e6, FULL)],
)
def test_a_short_frame_leaves_each_radio(tmp_path, tmp_path_factory, radio, rate, multiple):
    bench = Bench(tmp_path, tmp_path_factory)
    bench.set_file(1650)
    report = json.loads(bench.send(radio, "--short-frames", "--json").stdout)
    bench.otfs("tx", "sent", "--to", "same.cf32", "--rate", str(rate), "--short-frames")
    air, same = (np.fromfile(tmp_path / name, np.complex64) for name in ("air", "same.cf32"))
    assert FULL < len(same) * 3.84e6 / rate < 1.3 * FULL
    assert report["air_seconds"] == len(same) / rate
    assert len(air) == len(same) + -len(same) % multiple
    np.testing.assert_allclose(air, np.pad(same, (0, len(air) - len(same))), atol=1e-3)
