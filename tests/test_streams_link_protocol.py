# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's choice between one stream and two, on a simulated clock with a model of the modem."""

import struct
from itertools import groupby

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._link.segments import Segment
from gnuradio.otfs._link.stream_sinr import effective_sinr_db
from gnuradio.otfs._modem.header import Coding
from hypothesis import given, settings
from hypothesis import strategies as st
from link_support import MODES, FrameAir, Source, numbered, numbers_of, rich

TWO = {"streams": 2, "antennas": 2}
POOR = {
    "rank one": lambda sinr_db: (0, 0),  # each stream meets the other at its own power
    "a dead sender": lambda sinr_db: (sinr_db - 3, -25),
    "frames that are never found": None,
}
SOME_MODES = ["two frequencies", "timed turns"]


def loaded(air):
    def offer(packet):
        air.a.protocol.offer(packet, air.now)

    return Source(offer, lambda: air.stats(air.a), lambda: 1500, queued=0.12, batch=3)


def seconds_until(air, streams, each_step=lambda: None):
    start = air.now
    air.run(5, lambda: each_step() or air.stats(air.a)["streams"] == streams)
    return air.now - start


def packets_in(air, seconds, load):
    before = len(air.b.got)
    air.run(seconds, load)
    return len(air.b.got) - before


@pytest.mark.parametrize("mode", MODES)
def test_a_rich_channel_gets_two_streams_within_a_second_and_carries_more(mode):
    carried = []
    for streams in (1, 2):
        air = FrameAir(mode, snr_db=42, streams=streams, antennas=2)
        air.run(2, lambda air=air: air.stats(air.a)["state"] == "up")
        air.run(1, load := loaded(air))
        assert air.stats(air.a)["streams"] == streams
        carried.append(packets_in(air, 2, load))
        assert numbers_of(air.b.packets) == list(range(len(air.b.got)))
    assert carried[1] > 1.6 * carried[0]  # the rows allow 1.73


@pytest.mark.parametrize("mode", SOME_MODES)
@pytest.mark.parametrize("channel", POOR)
def test_it_falls_back_at_once_and_comes_back_with_the_channel(mode, channel):
    air = FrameAir(mode, snr_db=42, **TWO)
    air.run(1.5, load := loaded(air))
    assert air.stats(air.a)["streams"] == 2
    air.two_streams = POOR[channel]
    assert seconds_until(air, 1, load) < 0.5
    states = set()
    air.run(1.5, lambda: load() or states.add(air.stats(air.a)["streams"]))
    assert states == {1}
    air.two_streams = rich
    assert seconds_until(air, 2, load) < 1
    numbers = numbers_of(air.b.packets)
    assert numbers == sorted(set(numbers))
    assert air.stats(air.a)["packets_expired"] == air.stats(air.b)["packets_missed"] == 0


@pytest.mark.parametrize("mode", SOME_MODES)
def test_an_idle_link_finds_the_rank_too_on_little_air(mode):
    air = FrameAir(mode, snr_db=35, **TWO)
    air.run(2, lambda: air.stats(air.a)["state"] == "up")
    assert seconds_until(air, 2) < 1.2
    air.two_streams = POOR["rank one"]
    assert seconds_until(air, 1) < 1.2
    air.run(5)
    assert air.stats(air.a)["air_seconds"] < 0.035 * air.now
    assert air.stats(air.b)["frames_failed"] == 0


@pytest.mark.parametrize("mode", SOME_MODES)
def test_probes_cost_a_line_of_sight_little(mode):
    carried, delays = [], []
    for streams in (1, 2):
        air = FrameAir(mode, snr_db=40, streams=streams, antennas=2)
        air.two_streams = POOR["rank one"]
        air.run(1)
        sent_at = []
        for number in range(60):
            air.a.protocol.offer(numbered(number, 84), air.now)
            sent_at.append(air.now)
            air.run(0.094)
        delays.append(np.median([got - sent for (got, _), sent in zip(air.b.got, sent_at)]))
        carried.append(packets_in(air, 4, loaded(air)))
    assert air.stats(air.a)["probes_sent"] > 20
    assert carried[1] > 0.97 * carried[0]
    assert delays[1] < delays[0] + 1e-6


def test_light_traffic_and_replies_stay_in_one_stream():
    air = FrameAir(snr_db=40, **TWO)
    air.run(1.5)
    assert air.stats(air.a)["streams"] == 2
    for number in range(50):
        air.a.protocol.offer(numbered(number, 1500), air.now)
        air.run(0.02)
    in_two = [Segment.unpack(f.segment) for _, f in air.sent if f.coding.streams == 2]
    assert len(air.b.got) == 50
    assert in_two and not any(each.pieces or each.wants_reply for each in in_two)


def test_a_weak_link_keeps_to_one_stream_and_sends_no_probes():
    air = FrameAir(snr_db=5, **TWO)
    air.spreads_db = 0.5, 0.5
    air.run(3, loaded(air))
    assert air.b.got and {frame.coding.streams for _, frame in air.sent} == {1}


@pytest.mark.slow
@pytest.mark.parametrize("spreads_db", [(2.5, 1), (2.5, 2.5)], ids=["at speed", "at a walk"])
@pytest.mark.parametrize("snr_db", [20, 23, 26])
def test_the_choice_does_not_flap_where_both_carry_about_as_much(snr_db, spreads_db):
    air, states = FrameAir(snr_db=snr_db, **TWO), []
    air.spreads_db = spreads_db
    air.run(1.5, load := loaded(air))
    air.run(6, lambda: load() or states.append(air.stats(air.a)["streams"]))
    assert len(list(groupby(states))) <= 3


@pytest.mark.parametrize(
    ("modulation", "rate", "snr_db", "streams"),
    [("qpsk", "1/2", 21, 2), ("64qam", "1/2", 32, 2), ("64qam", "3/4", 24, 1)],
)
def test_a_fixed_coding_goes_in_two_streams_if_they_bear_it(modulation, rate, snr_db, streams):
    air = FrameAir(snr_db=snr_db, coding=Coding(modulation, rate, "ldpc"), **TWO)
    air.run(1.5, loaded(air))
    frames = [frame for station, frame in air.sent if station is air.a and frame.blocks == 192]
    assert {frame.coding for frame in frames[-20:]} == {Coding(modulation, rate, "ldpc", streams)}


@pytest.mark.parametrize("mode", SOME_MODES)
def test_an_end_with_one_antenna_is_never_sent_two_streams(mode):
    air = FrameAir(mode, snr_db=40, **TWO)
    air.restart(air.b, address=7)
    air.run(1.5, load := loaded(air))
    assert air.stats(air.a)["streams"] == 2
    air.restart(air.b, address=7, streams=1, antennas=1)
    air.run(0.8, load)
    del air.sent[:]
    assert packets_in(air, 1, load) > 200
    assert {frame.coding.streams for _, frame in air.sent} == {1}
    # What the other end reads is the first format of the link, but for a flag that it ignores.
    assert all(frame.segment[3] < 32 and frame.segment[34] < 15 for _, frame in air.sent)


def test_an_end_with_two_antennas_and_one_sender_receives_two_streams():
    air = FrameAir(snr_db=40, **TWO)
    air.restart(air.b, streams=1)
    air.run(1.5, loaded(air))
    assert (air.stats(air.a)["streams"], air.stats(air.b)["streams"]) == (2, 1)


def test_the_advice_for_two_streams_is_as_the_specification_says():
    fields = 1, 2, 3, 4, 5, 6, 7, 8, 9, 16 * (14 + 1) + 10, -11, 12, 13
    for flag, name in {16: "can_send_two", 32: "wants_probes", 64: "prefers_two"}.items():
        data = b"ON\x01" + bytes([flag]) + struct.pack(">HIIIIHHIIBbHB", *fields)
        segment = Segment.unpack(data)
        assert [key for key, value in vars(segment).items() if value is True] == [name]
        assert (segment.advice, segment.two_stream_advice) == (10, 14)
        assert segment.pack() == data


@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_the_effective_sinr_has_the_mean_mutual_information_of_its_streams(modulation):
    rng, bits = np.random.default_rng(0), {"qpsk": 2, "64qam": 6}[modulation]
    side = np.arange(1 - 2 ** (bits // 2), 2 ** (bits // 2), 2)
    points = (side[:, None] + 1j * side).ravel() / np.sqrt(2 * np.mean(side**2))
    noise = rng.standard_normal(8000).view(complex) / np.sqrt(2)
    errors = rng.choice(points, len(noise))[:, None] - points

    def information(sinr_db):
        distances = abs(errors * 10 ** (sinr_db / 20) + noise[:, None]) ** 2
        return bits - np.mean(np.log2(np.exp(abs(noise[:, None]) ** 2 - distances).sum(axis=1)))

    for pair in [(40, -30), (20, 5), (3, 3), (60, 50)]:
        mean = np.mean([information(sinr_db) for sinr_db in pair])
        assert information(effective_sinr_db(modulation, pair)) == pytest.approx(mean, abs=0.04)


EVENTS = st.one_of(
    st.tuples(st.just("loss"), st.sampled_from([0, 0.2, 1])),
    st.tuples(st.just("snr_db"), st.sampled_from([4, 20, 40])),
    st.tuples(st.just("two_streams"), st.sampled_from([rich, *POOR.values()])),
)


@settings(max_examples=6)
@given(st.sampled_from(list(MODES)), st.integers(0, 1000), st.lists(EVENTS, max_size=4))
def test_any_history_of_the_rank_loses_no_packet_that_was_begun(mode, seed, events):
    air = FrameAir(mode, seed, snr_db=40, max_delay=60, **TWO)
    air.run(1, load := loaded(air))
    for name, value in events:
        setattr(air, name, value)
        air.run(0.4, load)
    air.loss, air.snr_db = 0, 40
    air.run(20, lambda: len(air.b.got) == load.offered)
    assert numbers_of(air.b.packets) == list(range(load.offered))


def test_a_slow_preset_finds_two_streams_too():
    air = FrameAir(snr_db=40, preset=otfs.Preset(160e3, 256, 128, 9), **TWO)
    air.run(15)
    assert air.stats(air.a)["streams"] == 2
