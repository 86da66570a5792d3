# SPDX-License-Identifier: GPL-3.0-or-later
"""Two streams through the fading block, the receiver block and its stages."""

import re
from itertools import pairwise

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from modem_support import random_packets, receive
from reference import gaussian
from support import run_python, tag, wait

PRESET = otfs.Preset(1e6, 128, 64, 13)
EVA = otfs.Fading("eva", 200, fractional_delay=True)
# Each burst's streams and whether it is short. A full one's packet goes on into a second frame.
BURSTS = [(1, False), (2, False), (2, True), (1, True), (2, False), (1, False)]
PACKETS = random_packets([40 if short else 1000 * streams for streams, short in BURSTS])


def through(block, rows, outputs, tags=()):
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(outputs)]
    for port, row in enumerate(rows):
        graph.connect(blocks.vector_source_c(row, False, 1, tags), (block, port))
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.start()
    wait(graph)
    return np.array([sink.data() for sink in sinks], np.complex64), [s.tags() for s in sinks]


def sent(packet, streams, short):
    samples = otfs.transmit(packet, PRESET, fec="ldpc", short_frames=short, streams=streams)
    return samples if streams == 2 else np.array([samples, 0 * samples])


@pytest.fixture(scope="module")
def air():
    """Three antennas' samples of bursts of each kind, with no gap between them."""
    bursts = np.hstack([sent(packet, *kind) for packet, kind in zip(PACKETS, BURSTS)])
    channel = otfs.ContinuousFading(EVA, PRESET.sample_rate, 3, 28, streams=2, antennas=3)
    received = channel.propagate(np.pad(bursts, [(0, 0), (700, 300)]))
    return (received * np.exp(0.05j * np.arange(received.shape[1]))).astype(np.complex64)


def through_stages(rows, detector="lmmse", method="taps"):
    """The packets, their facts and the decoder's counts."""
    count, graph, store = len(rows), gr.top_block(), blocks.message_debug()
    stages = [
        otfs.synchronizer(PRESET, count),
        otfs.channel_estimator(PRESET, method, count),
        otfs.packet_equalizer(PRESET, detector, antennas=count),
    ]
    for port, row in enumerate(rows):
        graph.connect(blocks.vector_source_c(row), (stages[0], port))
        for earlier, later in pairwise(stages):
            graph.connect((earlier, port), (later, port))
    graph.connect(stages[-1], decoder := otfs.packet_decoder(PRESET))
    graph.msg_connect(decoder, "pdus", store, "store")
    graph.start()
    wait(graph)
    messages = [store.get_message(i) for i in range(store.num_messages())]
    packets = [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages]
    return packets, [pmt.to_python(pmt.car(message)) for message in messages], decoder.stats()


def through_receiver(rows, detector="lmmse", method="taps"):
    got = receive(rows, PRESET, antennas=len(rows), detector=detector, estimator=method)
    return got.packets, got.facts, got.stats


FORMS = pytest.mark.parametrize("form", [through_receiver, through_stages])


@FORMS
@pytest.mark.parametrize(("antennas", "detector"), [(2, "lmmse"), (3, "turbo")])
def test_frames_of_each_kind_are_read_as_on_arrays(air, form, antennas, detector):
    packets, facts, counts = form(air[:antennas], detector)
    assert packets == PACKETS
    assert [each["streams"] for each in facts] == [streams for streams, _ in BURSTS]
    assert "faults" not in counts
    for ours, packet in zip(facts, otfs.receive(air[:antennas], PRESET, detector=detector)):
        assert ours["blocks"] == packet.blocks
        assert ours["sinr_db"] == pytest.approx(packet.sinr_db, abs=0.01)
        assert ours.get("stream_sinr_db") == pytest.approx(packet.stream_sinr_db, abs=0.01)


@FORMS
@pytest.mark.parametrize("detector", ["lmmse", "turbo"])
def test_one_antenna_skips_two_streams_and_reads_the_frames_around_them(air, form, detector):
    packets, _, counts = form(air[:1], detector)
    assert packets == [packet for packet, (streams, _) in zip(PACKETS, BURSTS) if streams == 1]
    assert (counts["frames"], counts["unknown_formats"], counts["header_failures"]) == (10, 5, 0)
    assert "faults" not in counts


@FORMS
def test_an_own_estimator_gets_all_antennas_of_two_streams(air, form):
    shapes = set()

    def estimator(frame, samples):
        shapes.add((frame.streams, np.ndim(samples)))
        return otfs.estimate(frame, samples)

    assert form(air[:2], method=estimator)[0] == PACKETS
    assert shapes == {(1, 1), (2, 2)}


@pytest.mark.slow
def test_the_stages_make_the_receivers_turbo_passes():
    packets = random_packets([500] * 30)
    channel = otfs.ContinuousFading(EVA, PRESET.sample_rate, 1, 6, streams=2)
    rows = channel.propagate(np.pad(otfs.transmit(packets, PRESET, streams=2), [(0, 0), (99, 99)]))
    (whole, _, counts), (staged, _, staged_counts) = (
        form(rows, "turbo") for form in (through_receiver, through_stages)
    )
    assert staged == whole
    assert staged_counts["turbo_passes"] == counts["turbo_passes"] > 0
    assert len(whole) > len(through_receiver(rows)[0])


def test_a_users_tags_stay_within_a_frame_of_two_streams():
    rows = np.pad(sent(b"hello", 2, False), [(0, 0), (500, 500)])
    marks = [tag(offset, "mark") for offset in (0, rows.shape[1] - 520)]
    samples, tags = through(otfs.synchronizer(PRESET, 2), rows, 2, marks)
    assert samples.shape[1] == PRESET.M * PRESET.N + 2 * PRESET.taps - 1  # as for one stream
    for own in tags:
        first, last = (each.offset for each in own if str(each.key) == "mark")
        assert first == 0
        assert samples.shape[1] - 12 < last < samples.shape[1]


@pytest.mark.parametrize("antennas", [None, 1, 3])
def test_the_fading_block_is_continuous_fading(antennas):
    rows = gaussian(np.random.default_rng(0), 40_000).astype(np.complex64).reshape(2, -1)
    ends = {"streams": 2, "antennas": antennas, "tx_correlation": 0.6}
    ends |= {} if antennas == 1 else {"correlation": 0.3}
    block = otfs.fading_channel(EVA, 2e6, seed=5, **ends)
    received, tags = through(block, rows, antennas or 2, [tag(7, "mark")])
    expected = otfs.ContinuousFading(EVA, 2e6, 5, **ends).propagate(rows)
    np.testing.assert_allclose(received, np.atleast_2d(expected), atol=1e-5)
    assert [[each.offset for each in own] for own in tags] == [[7]] * len(received)


def test_the_fading_blocks_esn0_is_that_of_both_senders():
    rows = otfs.transmit(random_packets([1500] * 12), PRESET, streams=2)
    fast = otfs.Fading("eva", 2000)
    clean, noisy = (
        through(otfs.fading_channel(fast, 2e6, esn0_db=esn0_db, streams=2), rows, 2)[0]
        for esn0_db in (np.inf, 10)
    )
    in_band_noise = np.var(noisy - clean) / 2
    assert 10 * np.log10(np.var(clean) / in_band_noise) == pytest.approx(10, abs=0.4)


@pytest.mark.slow
def test_the_displays_show_two_streams(air, tmp_path):
    np.save(tmp_path / "air.npy", air)
    program = f"""
import numpy as np, pmt, time
from PyQt5 import QtWidgets
from gnuradio import blocks, gr, otfs
app = QtWidgets.QApplication([])
for antennas in (2, 1):
    rx, graph = otfs.receiver(otfs.{PRESET!r}, antennas=antennas), gr.top_block()
    for port, row in enumerate(np.load("air.npy")[:antennas, 34_000:70_000]):
        graph.connect(blocks.vector_source_c(row), (rx, port))
    text, picture = otfs.link_display(), otfs.delay_doppler_display()
    graph.msg_connect(rx, "frames", store := blocks.message_debug(), "store")
    graph.msg_connect(rx, "response", responses := blocks.message_debug(), "store")
    graph.run()
    text._keep(store.get_message(0))
    picture._keep(responses.get_message(0))
    while not (text.drawn and picture.drawn):
        app.processEvents()
        time.sleep(0.02)
    print(text.widget.text(), pmt.length(pmt.cdr(responses.get_message(0))), "cells")
"""
    printed = run_python(program, ["xvfb-run", "-a"], cwd=tmp_path).printed
    assert re.search(r"LDPC, 2 streams .*\neach stream's SINR \d\d\.\d, \d\d\.\d dB", printed)
    assert "2 streams need 2 antennas" in printed
    assert printed.count(f" {(PRESET.N + 1) * PRESET.taps} cells") == 2
