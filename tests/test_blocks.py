# SPDX-License-Identifier: GPL-3.0-or-later
"""The six blocks in flowgraphs."""

import gc
import time

import numpy as np
import pytest
import reference
import scipy.stats
from gnuradio import blocks, gr, otfs
from reference import error, qpsk
from support import KINDS, offsets, stream, tag, wait

PATHS = otfs.Paths([0.8, 0.5j, -0.3], [0, 2, 5], [0.4, -1, 2.2])


def link(frame, channel, snr_db, equalizer=otfs.lmmse_equalizer):
    return (
        otfs.modulator(frame),
        otfs.cp_insert(frame),
        otfs.channel_emulator(frame, channel, snr_db, seed=1),
        otfs.cp_remove(frame),
        equalizer(frame),
        otfs.demodulator(frame),
    )


def symbols(frame, frames):
    return qpsk(np.random.default_rng(0), frames * frame.num_symbols)


def bit_error_rate(estimate, sent):
    return np.mean((estimate.view(np.float32) > 0) != (sent.view(float) > 0))


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_the_papers_link(waveform):
    frame = otfs.Frame(waveform=waveform)
    sent = symbols(frame, 4)
    estimate, _ = stream(sent, *link(frame, otfs.Fading(), 40))
    assert bit_error_rate(estimate, sent) < (1e-5 if waveform == "otfs" else 3e-4)


@pytest.mark.parametrize("snr_db", [0, 4, 8])
def test_qpsk_in_white_noise_has_the_closed_form_ber(snr_db):
    frame = otfs.Frame(100, 30, 0)
    sent = symbols(frame, 100)
    estimate, _ = stream(sent, *link(frame, otfs.Paths([1], [0], [0]), snr_db))
    expected = scipy.stats.norm.sf(10 ** (snr_db / 20))
    assert abs(bit_error_rate(estimate, sent) - expected) < 4 * np.sqrt(expected / (2 * len(sent)))


@pytest.mark.parametrize("equalizer", [otfs.lmmse_equalizer, otfs.prototype.lmmse_equalizer])
@pytest.mark.parametrize("kind", KINDS)
def test_both_equalizers_give_the_dense_estimate_for_the_tagged_channel(kind, equalizer):
    frame = otfs.Frame(21, 6, 5, kind, subcarrier_spacing=90e3)
    chain = link(frame, otfs.Fading(fractional_doppler=True), 15, equalizer)
    received, tags = stream(symbols(frame, 5), *chain[:4])
    estimate, _ = stream(received, *chain[4:], tags=[tag(*t) for t in tags])
    assert len(tags) == 5
    for r, d, (_, _, value) in zip(received.reshape(5, -1), estimate.reshape(5, -1), tags):
        paths, noise_var = otfs.channel_from_pmt(value)
        H = reference.channel_matrix(frame, paths)
        assert noise_var == pytest.approx(10**-1.5)
        assert error(d, reference.dense_estimate(frame, H, r, noise_var)) < 1e-4


def test_the_emulator_is_a_streaming_convolution():
    frame = otfs.Frame(16, 5, 5)
    sent = qpsk(np.random.default_rng(0), 7 * frame.num_samples)
    static = otfs.Paths(PATHS.gains, PATHS.delays, [0, 0, 0])
    received, _ = stream(sent, otfs.channel_emulator(frame, static, np.inf), max_items=1)
    assert error(received, np.convolve(sent, [0.8, 0, 0.5j, 0, 0, -0.3])[: len(sent)]) < 1e-6

    received, _ = stream(sent, otfs.channel_emulator(frame, PATHS, np.inf))
    second = reference.stream_matrix(frame, PATHS, 2 * 85, 85 + 5) @ sent[: 2 * 85]
    assert error(received[85 : 2 * 85], second[85:]) < 1e-6


def test_the_output_depends_on_the_seed_and_not_on_the_scheduler():
    frame = otfs.Frame(33, 7, 5)
    sent = qpsk(np.random.default_rng(0), 50 * frame.num_samples)

    def output(seed, max_items):
        emulator = otfs.channel_emulator(frame, otfs.Fading(), 10, seed)
        return stream(sent, emulator, max_items=max_items)[0]

    for max_items in (1, 700, 3000):
        np.testing.assert_array_equal(output(5, max_items), output(5, 10**6))
    assert error(output(6, 10**6), output(5, 10**6)) > 0.5


def test_snr_and_speed_change_while_running():
    frame = otfs.Frame(64, 16, 4)
    emulator = otfs.channel_emulator(frame, otfs.Fading(speed_kmh=0), 30)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    pace = blocks.throttle(8, 2e5)
    graph.connect(blocks.null_source(8), pace, emulator, sink)

    def run_some():
        target = emulator.frames() + 20
        while emulator.frames() < target:
            time.sleep(0.01)

    graph.start(frame.num_samples)
    run_some()
    emulator.set_snr_db(0)
    emulator.set_speed_kmh(2000)
    run_some()
    graph.stop()
    wait(graph)
    (first, quiet), (last, loud) = (otfs.channel_from_pmt(sink.tags()[i].value) for i in (0, -1))
    assert (quiet, loud) == pytest.approx((1e-3, 1))
    assert not first.dopplers.any() and last.dopplers.any()
    assert np.var(sink.data()[-4000:]) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_tags_keep_their_places(kind):
    frame = otfs.Frame(16, 4, 5, kind)
    places = [f * frame.num_symbols + i for f in (0, 2) for i in (0, 1, 16, frame.num_symbols - 1)]
    tags = [tag(place, "mine") for place in places]
    _, found = stream(symbols(frame, 3), *link(frame, PATHS, 20), tags=tags)
    assert offsets(found, "mine") == places


@pytest.mark.parametrize("kind", ["rcp", "cp"])
def test_tags_follow_their_samples_past_prefixes(kind):
    frame = otfs.Frame(16, 4, 5, kind)
    sent, found = stream(
        np.arange(128), otfs.cp_insert(frame), tags=[tag(i, "mine") for i in (3, 40, 64, 127)]
    )
    a, b, start, c = offsets(found, "mine")
    assert sent[[a, b, c]].tolist() == [3, 40, 127] and start == frame.num_samples
    _, found = stream(sent, otfs.cp_remove(frame), tags=[tag(frame.num_samples + 2, "in prefix")])
    assert offsets(found, "in prefix") == [64]


@pytest.mark.parametrize(("M", "N", "guard"), [(1, 1, 0), (1, 1, 1), (3, 1, 3), (1021, 127, 5)])
def test_no_size_needs_buffer_tuning(M, N, guard):
    frame = otfs.Frame(M, N, guard)
    sent = symbols(frame, 5)
    estimate, _ = stream(sent, *link(frame, otfs.Paths([1j], [guard], [0]), 60), max_items=100)
    assert error(estimate, sent) < 0.01


def test_blocks_outlive_their_python_names():
    frame = otfs.Frame(16, 4, 5)
    sent, graph, sink = symbols(frame, 3), gr.top_block(), blocks.vector_sink_c()
    chain = link(frame, PATHS, 60, otfs.prototype.lmmse_equalizer)
    graph.connect(blocks.vector_source_c(sent), *chain, sink)
    del chain
    gc.collect()
    graph.start()
    wait(graph)
    assert error(np.array(sink.data()), sent) < 0.02


def test_stop_then_start():
    frame = otfs.Frame(16, 4, 5)
    sent, chain = symbols(frame, 1), link(frame, PATHS, 60)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(sent, True)
    graph.connect(source, *chain, sink)
    for _ in range(3):
        source.rewind()
        sink.reset()
        graph.start()
        while not sink.data():
            time.sleep(0.01)
        graph.stop()
        wait(graph)
        assert error(np.array(sink.data()[:64]), sent) < 0.02
    assert [block.faults() + block.leftover() for block in chain] == [0] * 6


@pytest.mark.parametrize("frame", [otfs.Frame(N=8), otfs.Frame(16, 4, 5)], ids=str)
def test_threads_change_nothing_in_the_output(frame):
    received, tags = stream(symbols(frame, 41), *link(frame, otfs.Fading(), 20)[:4])
    tags = [tag(*t) for t in tags[:7] + tags[8:]]  # one frame is lost
    (one, one_tags), (three, three_tags) = (
        stream(received, otfs.lmmse_equalizer(frame, threads=n), tags=tags) for n in (1, 3)
    )
    np.testing.assert_array_equal(one, three)
    assert [t[:2] for t in one_tags] == [t[:2] for t in three_tags]
    assert (len(one), offsets(one_tags, otfs.FAULT_TAG)) == (len(received), [7 * frame.num_symbols])
