# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem near its threshold: LDPC, turbo equalization, faded preambles and antennas."""

import json
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks import endpoints
from gnuradio.otfs._modem.frame_decoder import TurboPasses
from gnuradio.otfs._modem.preset import burst_of
from hypothesis import given, settings
from hypothesis import strategies as st
from modem_support import faded, random_packets, receive, transmit, until, with_noise
from reference import gaussian
from support import command, command_json, stream, wait

NARROW = otfs.Preset.named("narrow")
EVA = otfs.Fading(fractional_delay=True)
PACKETS = random_packets([1500] * 40)


@cache
def sent(preset="narrow", *coding):
    return transmit(PACKETS, preset, *coding, fec="ldpc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "options", "snr_db"),
    [
        ("wide", "--profile awgn", 2.0),
        ("wide", "", 5.8),
        ("wide", "--detector turbo", 5.0),
        ("wide", "--modulation 16qam --code-rate 3/4", 17.8),
        ("wide", "--modulation 16qam --code-rate 3/4 --detector turbo", 15.2),
        ("wide", "--modulation 64qam --code-rate 3/4", 24.3),
        ("wide", "--modulation 64qam --code-rate 3/4 --detector turbo", 21.8),
        ("narrow", "", 6.7),
        ("narrow", "--detector turbo", 6.0),
        ("wide", "--antennas 2", 1.8),
        ("wide", "--antennas 2 --modulation 16qam --code-rate 3/4", 11.8),
    ],
)
def test_the_thresholds(preset, options, snr_db):
    arguments = (
        "--fec",
        "ldpc",
        "--preset",
        preset,
        "--snr",
        snr_db,
        "--packets",
        100,
        "--workers",
        1,
    )
    (point,) = command_json("per", *arguments, *options.split())["points"]
    assert point["packets"] == 100 and point["packet_errors"] <= 1


def test_every_coding_follows_another_in_one_stream():
    codings = [
        (m, r, "ldpc")
        for m in ("qpsk", "16qam", "64qam", "256qam")
        for r in ("1/3", "1/2", "2/3", "3/4", "5/6")
    ]
    codings.insert(7, ("16qam", "2/3", "convolutional"))
    tx, sink, graph = otfs.transmitter(), blocks.vector_sink_c(), gr.top_block()
    graph.connect(tx, sink)
    graph.start()
    for count, (coding, packet) in enumerate(zip(codings, PACKETS), 1):
        tx.set_coding(*coding)
        tx.send(packet[:1000])
        until(lambda count=count: tx.stats()["frames"] == count)
    until(lambda: sink.nitems_read(0) == len(codings) * NARROW.frame_samples)
    graph.stop()
    wait(graph)
    got = receive(with_noise(np.array(sink.data()), 28))
    assert got.packets == [packet[:1000] for packet in PACKETS[: len(codings)]]
    assert [(f["modulation"], f["code_rate"], f["fec"]) for f in got.facts] == codings


@settings(max_examples=12)
@given(
    st.sampled_from([32, 61, 128, 300]),
    st.sampled_from([16, 50, 128]),
    st.sampled_from(["qpsk", "64qam"]),
    st.sampled_from(["1/3", "5/6"]),
)
def test_presets_of_your_own(extra_rows, N, modulation, rate):
    preset, packets = otfs.Preset(1e6, 25 + extra_rows, N, 11), random_packets([1, 700, 33])
    samples = transmit(packets, preset, modulation, rate, fec="ldpc")
    assert receive(with_noise(samples, 35), preset, detector="turbo").packets == packets


@pytest.mark.parametrize(
    ("coding", "words"),
    [
        (("256qam", "1/2", "convolutional"), "fec='ldpc'"),
        (("qpsk", "5/6", "convolutional"), "fec='ldpc'"),
        (("qpsk", None, "ldpc"), "needs a code_rate"),
        (("qpsk", "1/2", "polar"), "unknown fec"),
    ],
)
def test_refusals(coding, words):
    with pytest.raises(ValueError, match=words):
        otfs.transmitter("narrow", *coding[:2], fec=coding[2])


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["taps", "paths"])
def test_turbo_gives_every_packet_that_lmmse_does_and_more(estimator):
    samples = faded(sent(), 4.7 if estimator == "taps" else 5.5)
    plain, turbo = (receive(samples, detector=d, estimator=estimator) for d in ("lmmse", "turbo"))
    assert set(plain.packets) < set(turbo.packets) <= set(PACKETS)
    assert turbo.stats["word_failures"] < plain.stats["word_failures"] / 2
    assert turbo.stats["frames_hurried"] == 0 < turbo.stats["turbo_passes"]


@pytest.mark.parametrize("fec", ["ldpc", "convolutional"])
def test_turbo_makes_no_pass_where_no_word_fails(fec):
    got = receive(with_noise(transmit(PACKETS[:5], fec=fec), 10), detector="turbo")
    assert got.packets == PACKETS[:5] and "turbo_passes" not in got.stats


def paced(samples):
    start = time.monotonic()
    for first in range(0, len(samples), 8192):
        time.sleep(max(0, start + first / NARROW.sample_rate - time.monotonic()))
        yield samples[first : first + 8192]


@pytest.mark.parametrize(
    ("source", "live", "hurried"),
    [
        ("throttle", None, True),
        ("paced", None, True),
        ("vector", None, False),
        ("vector", True, True),
        ("throttle", False, False),
    ],
)
def test_a_live_receiver_that_is_behind_gives_up_passes(monkeypatch, source, live, hurried):
    passes = TurboPasses.__call__
    monkeypatch.setattr(TurboPasses, "__call__", lambda *given: time.sleep(0.06) or passes(*given))
    samples = with_noise(sent()[: 12 * NARROW.frame_samples], -0.5).astype(np.complex64)
    chain = [
        endpoints.IteratorSource(paced(samples))
        if source == "paced"
        else blocks.vector_source_c(samples)
    ]
    chain += [blocks.throttle(8, NARROW.sample_rate)] * (source == "throttle")
    rx, graph = otfs.receiver(detector="turbo", live=live), gr.top_block()
    graph.connect(*chain, rx)
    graph.start()
    wait(graph)
    assert rx.stats()["frames"] == 12 and (rx.stats()["frames_hurried"] > 5) == hurried
    assert hurried or rx.stats()["frames_hurried"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slim", "narrow", "wide"])
@pytest.mark.parametrize("gap", [0, 23456])
def test_frames_that_have_lost_their_preambles_are_found(name, gap):
    preset = otfs.Preset.named(name)
    frames = sent(name).reshape(-1, preset.frame_samples).copy()
    frames[np.arange(len(frames)) % 4 != 2, : 2 * burst_of(preset).body_start + 20] = 0
    got = receive(faded(np.pad(frames, [(0, 0), (0, gap)]).ravel(), 7.5, preset=preset), name)
    assert got.packets == PACKETS and got.stats["frames"] == len(frames)


def test_a_false_preamble_beside_a_strong_one_does_not_cost_the_frame():
    wide, packet = otfs.Preset.named("wide"), [b"x" * 1000]
    samples = np.pad(transmit(packet, "wide"), (106156, wide.frame_samples))
    samples, _ = stream(samples, otfs.fading_channel(EVA, wide.sample_rate, 28, 39))
    got = receive(samples * np.exp(-2j * np.pi * 0.035838296 * np.arange(len(samples))), "wide")
    assert got.packets == packet and got.stats["frames"] == 1


@pytest.mark.parametrize("detector", ["lmmse", "turbo"])
def test_rate_one_third_does_not_need_its_header(detector):
    grids = blocks.vector_sink_c()
    encoder, graph = otfs.packet_encoder("narrow", "qpsk", "1/3", 1500, fec="ldpc"), gr.top_block()
    graph.connect(blocks.vector_source_b(list(b"".join(PACKETS[:4]))), encoder, grids)
    graph.start()
    wait(graph)
    symbols = np.reshape(grids.data(), (-1, NARROW.frame.num_symbols))
    symbols[:, :384] = symbols[:, -384:]
    samples, _ = stream(symbols.ravel(), otfs.packet_modulator())
    assert receive(with_noise(samples, 0), detector=detector).packets == PACKETS[:4]


@pytest.mark.slow
@pytest.mark.parametrize("dead", ["zeros", "noise", "NaN"])
def test_a_dead_antenna_costs_under_a_third_of_a_decibel(dead):
    live = faded(sent(), 4.7)
    other = {"zeros": 0, "noise": 30, "NaN": np.nan}[dead] * gaussian(
        np.random.default_rng(9), len(live)
    )
    alone, both = receive(faded(sent(), 4.4)), receive([other, live], antennas=2)
    assert 0 < both.stats["word_failures"] < alone.stats["word_failures"]


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["turbo", "ep"])
def test_antennas_of_unequal_gain_and_noise_are_weighed(detector):
    streams = [
        gain * faded(sent(), snr_db, seed)
        for seed, (gain, snr_db) in enumerate([(1e-3, 3), (50, -2), (1, 1)])
    ]
    got = receive(streams, antennas=3, detector=detector)
    assert got.packets == PACKETS and not receive(streams[0]).packets[10:]
    assert np.mean([f["antenna_snr_db"] for f in got.facts], axis=0) == pytest.approx(
        [3, -2, 1], abs=0.6
    )


def test_the_stream_ends_with_the_shortest_antenna():
    samples, rx, graph = with_noise(sent(), 10), otfs.receiver(antennas=2), gr.top_block()
    graph.connect(blocks.vector_source_c(samples), (rx, 0))
    graph.connect(blocks.vector_source_c(samples[: 3 * NARROW.frame_samples]), (rx, 1))
    graph.start()
    wait(graph)
    assert rx.stats()["frames"] == 3


def test_recordings_of_several_channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").write_bytes(b"".join(PACKETS[:12]))
    command("tx", "file", "--to", "air.sigmf-meta", "--fec", "ldpc", "--rate", "5M")
    channel = "channel", "air.sigmf-meta"
    options = "--fractional-delay", "--snr", 8, "--antennas", 3
    assert "cannot hold 3 antennas" in command(*channel, "three.cf32", *options, status=2).stderr
    command(*channel, "three.sigmf-meta", *options)
    assert json.loads(Path("three.sigmf-meta").read_text())["global"]["core:num_channels"] == 3

    report = command_json("rx", "--from", "three", "--record", "copy.sigmf")
    assert (report["complete"], report["antennas"], report["warnings"]) == (True, 3, [])
    assert command_json("rx", "--from", "copy.sigmf")["samples"] == report["samples"]
    assert command_json("rx", "--from", "three", "--antennas", 1, status=1)["warnings"] == ["weak"]
    assert "3 channels" in command("rx", "--from", "three", "--antennas", 4, status=2).stderr
    assert "cannot hold 3" in command("rx", "--from", "three", "--record", "a.npy", status=2).stderr
    command("rx", "--from", "three", "--record", "a.wav")
    assert command_json("rx", "--from", "a.wav")["antennas"] == 3
    assert not Path("a.npy").exists() and not Path("three.cf32").exists()
