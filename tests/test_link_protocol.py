# SPDX-License-Identifier: GPL-3.0-or-later
"""The two-way link's state machine, on a simulated clock and a channel that loses whole frames."""

import random
import struct
from dataclasses import replace

import pytest
from gnuradio import otfs
from gnuradio.otfs._link.adaptation import LADDER, CodingAdviser
from gnuradio.otfs._link.protocol import HeardFrame
from gnuradio.otfs._link.segments import Piece, Segment, SegmentError
from gnuradio.otfs._modem.header import Coding
from hypothesis import given, settings
from hypothesis import strategies as st
from link_support import MODES, STEP, FrameAir, Source, numbered, numbers_of

FATES = ("confirmed", "dropped", "paced", "expired", "waiting")


def source_of(air, station, sizes=lambda: 1000, **options):
    def offer(packet):
        station.protocol.offer(packet, air.now)

    return Source(offer, lambda: air.stats(station), sizes, **options)


def load_both(air):
    sources = [source_of(air, station, batch=3) for station in (air.a, air.b)]

    def load():
        for source in sources:
            source()

    return load


def counters_add_up(stats):
    return stats["packets_offered"] == sum(stats[f"packets_{fate}"] for fate in FATES)


@pytest.mark.parametrize("mode", MODES)
def test_10000_packets_survive_the_loss_of_a_fifth_of_all_frames(mode):
    air, sizes = FrameAir(mode, loss=0.2), random.Random(1)
    sources = [
        source_of(air, station, lambda: sizes.choice([4, 40, 40, 300, 1500]), count=10_000)
        for station in (air.a, air.b)
    ]

    def step():
        for source in sources:
            source()
        return len(air.a.got) == len(air.b.got) == 10_000

    air.run(120, step)
    air.run(3)
    for station in (air.a, air.b):
        stats = air.stats(station)
        assert numbers_of(station.packets) == list(range(10_000))
        assert stats["packets_confirmed"] == stats["packets_delivered"] == 10_000
        assert stats["frames_lost"] > 0.1 * stats["frames_sent"]


EVENTS = st.one_of(
    st.tuples(st.just("loss"), st.sampled_from([0, 0.2, 0.6, 1])),
    st.tuples(st.just("snr_db"), st.sampled_from([4, 12, 30])),
    st.tuples(st.just("restart"), st.integers(0, 1)),
    st.tuples(st.just("burst"), st.sampled_from([4, 700, 65535])),
)


@settings(max_examples=25)
@given(
    st.sampled_from(list(MODES)),
    st.integers(0, 1000),
    st.lists(st.tuples(EVENTS, st.sampled_from([0.01, 0.1, 0.9])), max_size=8),
    st.booleans(),
)
def test_any_history_keeps_order_and_counts_and_ends_in_traffic(mode, seed, events, addresses):
    air = FrameAir(mode, seed, max_delay=1.5)
    stations, offered_at = (air.a, air.b), ({}, {})

    def restart(side):
        air.restart(stations[side], address=(1 + side) * addresses)

    def offer(size, count=1):
        for station, times in zip(stations, offered_at):
            for _ in range(count):
                station.protocol.offer(numbered(len(times), size), air.now)
                times[len(times)] = air.now

    def trickle():
        if air.rng.random() < 0.05:
            offer(air.rng.choice([40, 1500]))

    restart(0), restart(1)
    for (kind, value), seconds in events:
        if kind == "restart":
            restart(value)
        elif kind == "burst":
            offer(value, count=3)
        else:
            setattr(air, kind, value)
        air.run(seconds, trickle)
        assert all(counters_add_up(air.stats(station)) for station in stations)
    air.loss, air.snr_db = 0, 20
    air.run(2.5)
    offer(1500)
    air.run(1)
    for sender, receiver, times in zip(stations, stations[::-1], offered_at):
        numbers, stats = numbers_of(receiver.packets), air.stats(sender)
        assert numbers == sorted(set(numbers))
        assert numbers[-1] == len(times) - 1
        assert stats["packets_waiting"] == 0
        if not any(kind == "restart" for (kind, _), _ in events):
            there = air.stats(receiver)
            assert stats["packets_confirmed"] <= there["packets_delivered"] == len(numbers)
            begun = stats["packets_confirmed"] + stats["packets_expired"]
            assert begun == there["packets_delivered"] + there["packets_missed"]


@pytest.mark.parametrize("mode", ["two frequencies", "timed turns"])
@pytest.mark.parametrize("event", ["outage", "drop", "restart", "restart with the address"])
def test_traffic_is_back_within_a_second(mode, event):
    air = FrameAir(mode)
    air.restart(air.b, address=7)
    load = load_both(air)
    air.run(1, load)
    if event == "outage":
        air.loss = 1
        air.run(5, load)
        assert air.stats(air.a)["state"] == "searching"
        air.loss = 0
    elif event == "drop":
        air.snr_db -= 20
    else:
        air.restart(air.b, address=7 if "address" in event else 0)
    air.run(0.05, load)
    before = len(air.a.got), len(air.b.got)
    air.run(0.95, load)
    assert len(air.a.got) > before[0] and len(air.b.got) > before[1]
    assert air.stats(air.a)["peer_restarts"] == event.startswith("restart")


def test_overload_is_dropped_and_counted_and_the_delay_stays_bounded():
    air, offered_at = FrameAir(), []
    air.run(0.5)

    def flood():
        for _ in range(3):  # 18 Mbit/s
            air.a.protocol.offer(numbered(len(offered_at), 1500), air.now)
            offered_at.append(air.now)

    air.run(4, flood)
    delays = [time - offered_at[n] for (time, _), n in zip(air.b.got, numbers_of(air.b.packets))]
    stats = air.stats(air.a)
    assert 0.5 < max(delays) < 0.75
    assert stats["packets_dropped"] > 3000 and counters_add_up(stats)
    assert len(delays) * 12e3 / 4 > 3e6


@pytest.mark.parametrize("codel", [False, True])
def test_a_burst_that_fits_loses_nothing_unless_it_stands_and_tcp_is_to_be_told(codel):
    air = FrameAir(codel=codel)
    air.run(0.5)
    for count in (20, 120):  # 60 ms and 360 ms of air
        for _ in range(count):
            air.a.protocol.offer(bytes(1500), air.now)
        air.run(1)
        assert bool(air.stats(air.a)["packets_paced"]) == (codel and count > 20)
    assert len(air.b.got) == 140 - air.stats(air.a)["packets_paced"]


def test_codel_holds_a_tcp_like_sender_to_a_short_queue():
    """The window grows by a packet each round trip, and halves at a drop."""
    air, state = FrameAir(codel=True), {"window": 10.0, "paced": 0, "got": 0, "sent": 0}
    waits = []

    def reno():
        stats = air.stats(air.a)
        lost = stats["packets_paced"] + stats["packets_dropped"]
        state["window"] += (len(air.b.got) - state["got"]) / state["window"]
        state["window"] /= 2 if lost > state["paced"] else 1
        state.update(paced=lost, got=len(air.b.got))
        while state["sent"] - lost - stats["packets_confirmed"] < state["window"]:
            air.a.protocol.offer(bytes(1500), air.now)
            state["sent"] += 1
        waits.append(stats["queue_seconds"])

    air.run(0.5)
    air.run(15, reno)
    assert sorted(waits)[len(waits) // 2] < 0.05
    assert len(air.b.got) * 12e3 / 15 > 3.3e6


def test_a_lost_packet_holds_up_the_others_no_longer_than_the_bound():
    air = FrameAir(max_delay=0.4, coding=Coding("256qam", "5/6", "ldpc"), snr_db=10)
    air.run(0.5)
    air.a.protocol.offer(numbered(0, 100), air.now)
    air.run(0.45)
    air.snr_db = 40
    air.a.protocol.offer(numbered(1, 100), air.now)
    air.run(0.1)
    assert numbers_of(air.b.packets) == [1]
    assert air.stats(air.a)["packets_expired"] == air.stats(air.b)["packets_missed"] == 1


def test_a_restart_lets_through_what_waited_behind_a_lost_packet():
    air = FrameAir()
    air.run(0.5)
    for number, loss in enumerate([1, 0]):
        air.loss = loss
        air.a.protocol.offer(numbered(number, 40), air.now)
        air.run(0.01)
    air.restart(air.a)
    air.run(1)
    assert numbers_of(air.b.packets) == [1]
    assert air.stats(air.b)["packets_missed"] == 1


@pytest.mark.parametrize("mode", MODES)
def test_an_idle_link_stays_up_on_little_air(mode):
    air = FrameAir(mode)
    air.run(1.5)
    states = set()
    air.run(8.5, lambda: states.add(air.stats(air.a)["state"]))
    assert states == {"up"}
    assert air.stats(air.a)["air_seconds"] < 0.02 * 10


def test_telemetry_takes_the_shortest_frames():
    air = FrameAir()
    air.run(0.5)
    for number in range(100):
        air.a.protocol.offer(numbered(number, 40), air.now)
        air.run(0.02)
    assert len(air.b.got) == 100
    assert {frame.blocks for _, frame in air.sent} == {16}


@pytest.mark.parametrize("other", [{"link": 5}, {"address": 8, "peer": 9}])
def test_a_node_ignores_itself_and_other_links(other):
    air = FrameAir("timed turns")
    air.restart(air.a, address=1, peer=2)
    air.restart(air.b, address=2, peer=1)
    c = air.add(0, **other)
    d = air.add(1, **{"address": 9, "peer": 8} if "peer" in other else other)
    air.run(1)
    for number in range(20):
        air.a.protocol.offer(numbered(number, 40), air.now)
        c.protocol.offer(numbered(100 + number, 40), air.now)
        air.run(0.1)
    air.run(1)
    assert numbers_of(air.b.packets) == list(range(20))
    assert numbers_of(d.packets) == list(range(100, 120))
    assert not air.a.got and not c.got
    assert air.stats(air.a)["own_frames"] > 0 and air.stats(air.a)["other_frames"] > 0


def test_a_third_node_does_not_break_into_a_link():
    air = FrameAir("timed turns")
    air.run(1)
    third = air.add(0)
    air.run(3, source_of(air, air.a, count=500))
    assert numbers_of(air.b.packets) == list(range(500))
    assert not third.got and air.stats(air.a)["peer_restarts"] == 0


def test_two_nodes_of_one_address_say_so():
    air = FrameAir(address=3)
    air.run(1)
    assert air.stats(air.a)["state"] == "searching"
    assert air.stats(air.a)["address_conflicts"] > 0


def test_a_deaf_end_is_told_apart_from_a_silent_one():
    air = FrameAir()
    air.run(0.5)
    air.b.hears = None
    air.run(1.5)
    assert (air.stats(air.a)["state"], air.stats(air.b)["state"]) == ("unheard", "searching")


def test_the_numbers_of_frames_and_packets_wrap():
    air = FrameAir(loss=0.2)
    air.a.protocol._number = 2**16 - 30
    air.a.protocol._retransmitter._next_number = 2**32 - 100
    air.run(2, source_of(air, air.a, count=400))
    assert numbers_of(air.b.packets) == list(range(400))


def test_a_slow_preset_scales_its_timers():
    air = FrameAir("guarded turns", preset=otfs.Preset(160e3, 256, 128, 9), loss=0.1)
    air.run(25, source_of(air, air.a, count=200, batch=1))
    assert numbers_of(air.b.packets) == list(range(200))


def test_the_advice_learns_of_distortion_that_the_sinr_hides():
    adviser, rng = CodingAdviser(), random.Random(0)
    passed = []
    for frame in range(400):
        sinr_db, coding = rng.gauss(22, 1), LADDER[adviser.advice]
        passed.append(10 ** ((sinr_db - 6) / 10) > coding.needed_sinr)
        adviser.note(frame / 60, sinr_db, 192, coding, passed[-1])
    assert sum(passed[:20]) < 5 and sum(passed[200:]) > 170


def test_a_segment_is_as_the_specification_says():
    data = b"ON\x01\x05" + struct.pack(">HIIIIHHIIBbHB", 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, -11, 12, 13)
    data += b"\x00\x01\x00\x02ab" + b"\x80\x02\x00\x09\x00\x04\x00\x03cde"
    flags = {"wants_reply": True, "hears_you": False, "ends_turn": True, "has_more": False}
    pieces = Piece(1, 2, 0, b"ab"), Piece(2, 9, 4, b"cde")
    segment = Segment(*range(1, 11), -11, 0.012, 0.013, **flags, pieces=pieces)
    assert Segment.unpack(data) == segment
    assert segment.pack() == data
    for wrong, counter in [
        (b"OF\x01", "other_frames"),
        (b"ON\x02", "unknown_formats"),
        (data[:20], "malformed_frames"),
        (data[:-1], "malformed_frames"),
        (data + b"\0", "malformed_frames"),
        (data[:-7] + b"\x00\x07\x00\x03cde", "malformed_frames"),
    ]:
        with pytest.raises(SegmentError, match=counter):
            Segment.unpack(wrong)


@settings(max_examples=20)
@given(
    st.sampled_from(list(MODES)),
    st.lists(st.tuples(st.integers(0, 50), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_the_link_outlives_a_forged_frame(mode, changes):
    air = FrameAir(mode)
    air.run(1, source_of(air, air.a, count=20))
    frame = next(frame for station, frame in reversed(air.sent) if station is air.a)
    forged = bytearray(
        replace(Segment.unpack(frame.segment), pieces=(Piece(0, 9, 0, b"x"),)).pack()
    )
    for place, value in changes:
        forged[place % len(forged)] = value
    heard = HeardFrame(air.now, 16, 20, 20, frame.coding, frame.number, bytes(forged))
    air.b.protocol.hear(heard, air.now)
    for number in range(100, 140):
        air.a.protocol.offer(numbered(number, 40), air.now)
        air.run(75 * STEP)
    air.run(1)  # the last one may have collided
    assert air.b.packets[-10:] == [numbered(number, 40) for number in range(130, 140)]
