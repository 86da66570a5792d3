# SPDX-License-Identifier: GPL-3.0-or-later
"""The link with two streams and the real modem: as nodes on samples, a block, and a command."""

import os
import time
import uuid

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._channel.antennas import Antenna
from gnuradio.otfs._link.segments import Segment
from gnuradio.otfs._link.stream_sinr import first_sender_variance
from link_support import SLIM, SampleAir, Source, numbers_of
from radio_bench import RADIOS, Bench, skip_if_unreachable
from support import command, wait
from test_net_command import ONE, TWO, talk

EVA = otfs.Fading("eva", 120, 2.4e9, fractional_doppler=True, fractional_delay=True)
BOTH = {"streams": 2, "antennas": 2}
APART = [[1, 1j], [1j, 1]]  # gains by receiver and sender, with orthogonal columns
RANK_ONE = {
    "a line of sight": ([[1, 1j], [-1, -1j]],),
    "a line of sight on which the senders are opposed": ([[1, -1], [1, -1]],),
    "a dead sender": ([[1, 0], [1j, 0]],),
    "a dead receiver": ([[1, 1j], [0, 0]],),
    "correlated fading": (EVA, 0.99),
}


def loaded(air):
    return Source(air.nodes[0].offer, air.nodes[0].stats, lambda: 1500, queued=0.1, batch=3)


def seconds_until(air, streams, load):
    start = air.now
    air.run(2, lambda: load() or air.nodes[0].stats()["streams"] == streams)
    return air.now - start


def mbit_in(air, seconds, load):
    before = len(air.got[1])
    air.run(seconds, load)
    return 12e-3 * (len(air.got[1]) - before) / seconds


def nothing_went_wrong(air):
    numbers, stats = numbers_of([p for _, p in air.got[1]]), [n.stats() for n in air.nodes]
    lost = any(each["packets_expired"] or "faults" in each for each in stats)
    return numbers == sorted(set(numbers)) and not lost


# No frame of one stream on slim holds more than 5.9 Mbit/s.
@pytest.mark.parametrize(
    ("mode", "channel", "snr_db", "least_mbit"),
    [
        ("two frequencies", APART, 33, 9),
        pytest.param("two frequencies", EVA, 36, 6.5, marks=pytest.mark.slow),
        pytest.param("timed turns", APART, 60, 7, marks=pytest.mark.slow),
    ],
)
def test_two_streams_carry_more_than_one_could(mode, channel, snr_db, least_mbit):
    air = SampleAir(mode, snr_db, channel, **BOTH)
    load = loaded(air)
    assert seconds_until(air, 2, load) < 1.2
    air.run(0.15, load)
    assert mbit_in(air, 0.3, load) > least_mbit
    assert nothing_went_wrong(air)


@pytest.mark.slow
@pytest.mark.parametrize("name", RANK_ONE)
def test_it_falls_back_on_a_channel_of_rank_one_and_returns(name):
    air = SampleAir(snr_db=30, fading=APART, **BOTH)
    load = loaded(air)
    assert seconds_until(air, 2, load) < 1
    air.run(0.1, load)
    air.set_channel(*RANK_ONE[name])
    assert seconds_until(air, 1, load) < 0.3
    chosen = set()
    assert mbit_in(air, 0.6, lambda: load() or chosen.add(air.nodes[0].stats()["streams"])) > 3
    assert chosen == {1}
    air.set_channel(APART)
    assert seconds_until(air, 2, load) < 1
    assert nothing_went_wrong(air)


@pytest.mark.slow
def test_probes_do_no_harm_on_a_line_of_sight():
    rates = []
    for streams in (1, 2):
        air = SampleAir(snr_db=30, fading=np.ones((2, 2)), streams=streams, antennas=2)
        air.run(0.5, load := loaded(air))
        rates.append(mbit_in(air, 1, load))
    stats = air.nodes[0].stats()
    assert stats["streams"] == 1 and stats["probes_sent"] > 5
    assert rates[1] > 0.95 * rates[0]


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-1, 8])
def test_a_weak_signal_keeps_to_one_stream(snr_db):
    air = SampleAir(snr_db=snr_db, fading=EVA, **BOTH)
    assert mbit_in(air, 1, loaded(air)) > 0.3
    stats = air.nodes[0].stats()
    assert stats["two_stream_frames"] == 0
    assert bool(stats["probes_sent"]) == (snr_db > 0)


@pytest.mark.slow
def test_a_node_with_one_antenna_gets_one_stream():
    air = SampleAir(snr_db=35, fading=APART, far_end={"streams": 1, "antennas": 1}, **BOTH)
    air.nodes[1].offer(b"back")
    assert mbit_in(air, 0.6, loaded(air)) > 3
    assert [packet for _, packet in air.got[0]] == [b"back"]
    assert air.nodes[0].stats()["probes_sent"] == 0


def test_the_first_senders_variance_is_that_of_its_own_solve_at_twice_the_power():
    frame = otfs.Frame(64, 8, 3, kind="rcp")
    gains = np.random.default_rng(0).standard_normal((2, 2, 8)).view(complex) / 4
    links = [tuple(otfs.Taps([each]) for each in antenna) for antenna in gains]
    antennas = [Antenna(None, pair, noise) for pair, noise in zip(links, (0.01, 0.1))]
    H = [otfs.channel_matrix(frame, a.links[0]).toarray() / a.noise_var**0.5 for a in antennas]
    error = np.trace(np.linalg.inv(sum(2 * h.conj().T @ h for h in H) + np.eye(512))).real / 512
    assert first_sender_variance(antennas) == pytest.approx(error / (1 - error), 0.02)


@pytest.mark.parametrize(("streams", "antennas"), [(2, None), (2, 3), (1, 2)])
def test_the_block_keeps_its_outputs_in_step_and_the_second_silent(streams, antennas):
    graph = gr.top_block()
    link = otfs.net(sample_rate=2.5e6, buffer_samples=4096, streams=streams, antennas=antennas)
    for port in range(antennas or streams):
        noise = 1e-3 * np.random.default_rng(port).standard_normal(400_000).view(complex)
        graph.connect(blocks.vector_source_c(noise), (link, port))
    sinks = [blocks.vector_sink_c() for _ in range(streams)]
    for port, sink in enumerate(sinks):
        graph.connect((link, port), sink)
    graph.start()
    wait(graph)
    first, *others = (np.array(sink.data()) for sink in sinks)
    assert all(len(other) == len(first) and not other.any() for other in others)
    assert len({tuple((t.offset, str(t.key)) for t in sink.tags()) for sink in sinks}) == 1
    packets = list(otfs.receive(first, SLIM, sample_rate=2.5e6))
    assert {Segment.unpack(each.data).can_send_two for each in packets} == {streams == 2}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--streams", "3"], "2 or less"),
        (["--streams", "2", "--antennas", "1"], "cannot separate 2 streams"),
        (["--antennas", "0"], "1 or more"),
        (["--streams", "2", "--preset", "1M,44,128,13"], "no room"),
    ],
)
def test_wrong_options_are_refused_before_the_radio_opens(arguments, words):
    radio = "--radio", "sim:unused", "--freq", "2.4G", "--udp", "5000"
    done = command("net", *radio, *arguments, status=2)
    assert words in done.stderr
    assert "MS/s" not in done.stderr


def with_options(tunings, options):
    return [[*tuning, *options] for tuning in tunings]


STREAMS = "--streams", "2"


@pytest.mark.slow
@pytest.mark.timeout(150)
@pytest.mark.parametrize(("channel", "streams"), [("speed=120", 2), ("profile=awgn", 1)])
def test_the_command_takes_the_streams_that_the_virtual_radio_bears(channel, streams):
    radios, words = [f"sim:{uuid.uuid4().hex},snr=36,{channel}"] * 2, {1: "link up", 2: "2 streams"}
    near, _ = talk(radios, with_options(TWO, STREAMS), [dict(os.environ)] * 2, words[streams])
    assert near["probes_sent"] > 0
    assert bool(near["two_stream_frames"]) == (streams == 2)


@pytest.mark.slow
@pytest.mark.timeout(150)
@pytest.mark.parametrize(
    ("tunings", "options", "words"),
    [
        (TWO, STREAMS, "2 streams"),
        (ONE, (*STREAMS, "--guard", "100ms"), "2 streams"),  # a busy host's bursts would be late
        (TWO, ("--antennas", "2"), "link up"),
    ],
)
def test_the_command_uses_both_channels_of_a_b210(
    tmp_path, tmp_path_factory, tunings, options, words
):
    skip_if_unreachable(RADIOS["b210"])
    bench = Bench(tmp_path, tmp_path_factory)
    bench.set(epoch=time.monotonic(), channels=2)
    environments = [bench.env | {"OTFS_SIM_NODE": str(node)} for node in (0, 1)]
    near, _ = talk([RADIOS["b210"]] * 2, with_options(tunings, options), environments, words)
    assert bool(near["two_stream_frames"]) == ("--streams" in options)
