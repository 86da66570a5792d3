# SPDX-License-Identifier: GPL-3.0-or-later
"""The two-way link with the real modem: as nodes on a simulated clock, and as blocks."""

import time
import uuid

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._link.clock import LagMeter
from gnuradio.otfs._link.segments import Segment
from link_support import SLIM, SampleAir, numbered, numbers_of
from support import ROOT, offsets, stream, tag, wait

EVA = otfs.Fading("eva", 120, 2.4e9, fractional_doppler=True, fractional_delay=True)


@pytest.mark.parametrize(
    ("mode", "snr_db", "fading", "least_mbit"),
    [
        ("two frequencies", 25, EVA, 2.5),
        ("timed turns", 10, EVA, 0.7),
        pytest.param("guarded turns", 25, EVA, 1.5, marks=pytest.mark.slow),
        pytest.param("two frequencies", 60, None, 5, marks=pytest.mark.slow),
        pytest.param("two frequencies", 0, None, 0.4, marks=pytest.mark.slow),
    ],
)
def test_packets_cross_in_the_coding_that_the_channel_allows(mode, snr_db, fading, least_mbit):
    air = SampleAir(mode, snr_db, fading, max_delay=10)
    node = air.nodes[0]
    air.run(2, lambda: all(each.stats()["state"] == "up" for each in air.nodes))
    air.nodes[1].offer(bytes(1000))
    for number in range(1000):
        node.offer(numbered(number, 1500))
    air.run(0.8)
    numbers = numbers_of([packet for _, packet in air.got[1]])
    assert numbers == list(range(len(numbers)))
    assert 12e3 * len(numbers) / 0.8 > 1e6 * least_mbit
    assert [packet for _, packet in air.got[0]] == [bytes(1000)]
    assert "faults" not in node.stats()


def test_a_kept_recording_of_the_link_still_reads():
    samples = np.fromfile(ROOT / "tests/data/link-1.cf32", np.complex64)
    segments = [Segment.unpack(packet.data) for packet in otfs.receive(samples, "slim")]
    assert {(each.link, each.source, each.destination) for each in segments} == {(7, 1, 2)}
    pieces = [piece.data for each in segments for piece in each.pieces]
    assert b"".join(pieces) == b"hello" + numbered(1, 2000)


def test_the_lag_is_what_exceeds_the_least_so_far():
    meter = LagMeter()
    lags = [
        meter.lag(t, 100 + t + late) for t, late in enumerate([0.01, 0.002, 0.052, 0.002, 5, 5])
    ]
    assert lags == pytest.approx([0, 0, 0.05, 0, 0, 0], abs=1e-3)


def noise(seconds, rate=SLIM.sample_rate):
    values = np.random.default_rng(0).standard_normal(2 * round(seconds * rate), np.float32)
    return 1e-3 * values.view(np.complex64)


def radio_time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def test_timed_bursts_follow_the_radios_clock_across_an_overflow():
    link, half = otfs.net(turns="timed"), round(0.3 * SLIM.sample_rate)
    marks = [
        tag(0, "rx_time", radio_time(2**40, 0.5)),
        tag(half, "rx_time", radio_time(2**40 + 3, 0)),
    ]
    _, tags = stream(noise(0.6), link, tags=marks)
    times = [pmt.to_python(value) for _, key, value in tags if key == "tx_time"]
    after = [seconds - 2**40 + fraction for seconds, fraction in times]
    assert offsets(tags, "tx_time") == offsets(tags, "tx_sob")
    # Each is ahead of the samples by the guard, and by up to a second if the host is late.
    assert all(0.51 <= time < 1.82 or 3.01 <= time < 4.32 for time in after)
    assert after == sorted(after) and after[-1] > 3
    assert link.stats()["overflows"] == 1
    assert link.stats()["seconds"] == pytest.approx(2.8)


def test_timed_turns_send_nothing_without_the_radios_time():
    assert not len(stream(noise(0.1), otfs.net(turns="timed"))[0])


def test_bursts_are_resampled_and_padded_for_the_radio():
    link = otfs.net(sample_rate=2.5e6, buffer_samples=8192, address=5)
    samples, tags = stream(noise(0.5, 2.5e6), link)
    assert [offset + 1 for offset in offsets(tags, "tx_eob")] == list(
        range(8192, len(samples) + 1, 8192)
    )
    packets = list(otfs.receive(samples, "slim", sample_rate=2.5e6))
    assert len(packets) == link.stats()["frames_sent"] > 1
    assert Segment.unpack(packets[0].data).source == 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"turns": True}, "none, timed, guarded"),
        ({"code_rate": "none"}, "1/3, 1/2"),
        ({"address": -1}, "0 or more"),
        ({"sample_rate": 1e6}, "cannot hold"),
        ({"buffer_samples": 0}, "1 or more"),
    ],
)
def test_wrong_arguments_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        otfs.net(**arguments)


def test_two_blocks_talk_over_the_virtual_radio():
    graph, name, links, stores = gr.top_block(), uuid.uuid4().hex, [], []
    status = blocks.message_debug()
    for side, (tx, rx) in enumerate([(2.40e9, 2.45e9), (2.45e9, 2.40e9)]):
        address = f"sim:{name},node=n{side}"
        links.append(link := otfs.net(max_delay=120))
        stores.append(blocks.message_debug())
        source, sink = otfs.sim_source(address, rx, 2.4e6), otfs.sim_sink(address, tx, 2.4e6)
        graph.connect(source, link, sink)
        graph.msg_connect(link, "rx_pdus", stores[-1], "store")
    graph.msg_connect(links[0], "status", status, "store")
    graph.start()
    try:
        for number in range(30):
            for link in links:
                link.send(numbered(number, 2000))
        links[0].send(b"")
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and min(s.num_messages() for s in stores) < 30:
            time.sleep(0.05)
    finally:
        graph.stop()
        wait(graph)
    for store in stores:
        pdus = map(store.get_message, range(store.num_messages()))
        assert numbers_of([bytes(pmt.u8vector_elements(pmt.cdr(p))) for p in pdus]) == [*range(30)]
    assert links[0].stats()["packets_rejected"] == 1
    assert pmt.to_python(status.get_message(0))["state"] in ("searching", "unheard", "up")
