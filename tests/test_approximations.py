# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiver leaves undone to save time, and that it costs little."""

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._sync.search import FrameSearch
from modem_support import faded, random_packets, receive, transmit
from reference import gaussian
from support import stream, wait


def grids(preset, modulation, code_rate, frames):
    encoder = otfs.packet_encoder(preset, modulation, code_rate, 1500, fec="ldpc")
    size = frames * otfs.Preset.named(preset).frame.num_symbols
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(
        blocks.vector_source_b(list(range(251)), True), encoder, blocks.head(8, size), sink
    )
    graph.start()
    wait(graph)
    return np.array(sink.data(), np.complex64)


def errors_by_frame(sent, samples, preset, exact):
    stages = otfs.synchronizer(preset), otfs.channel_estimator(preset)
    found, _ = stream(samples, *stages, otfs.packet_equalizer(preset, exact=exact))
    errors = (found - sent).reshape(-1, otfs.Preset.named(preset).frame.num_symbols)
    return np.mean(abs(errors) ** 2, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "modulation", "code_rate", "threshold_db", "frames"),
    [
        ("wide", "qpsk", "1/2", 5.1, 8),
        ("wide", "16qam", "1/2", 11.5, 8),
        ("wide", "16qam", "3/4", 17.2, 8),
        ("wide", "64qam", "3/4", 24.0, 8),
        ("wide", "256qam", "3/4", 31.0, 8),
        ("narrow", "qpsk", "1/2", 5.9, 16),
        ("broad", "qpsk", "1/2", 5.1, 4),
        ("broad", "16qam", "3/4", 17.2, 4),
    ],
)
def test_the_solve_errs_no_more_than_the_exact_one_at_a_fifth_of_a_decibel_less(
    preset, modulation, code_rate, threshold_db, frames
):
    sent = grids(preset, modulation, code_rate, frames)
    samples, _ = stream(sent, otfs.packet_modulator(preset))
    rough, exact = (
        errors_by_frame(sent, faded(samples, threshold_db - 0.2 * exact, 1, preset), preset, exact)
        for exact in (False, True)
    )
    assert rough.mean() < exact.mean() and rough.max() < exact.max()


def late_frames(snr_db, silence):
    """Packets, and their frames after so many samples of noise."""
    packets = random_packets([1000] * 6)
    samples = np.pad(transmit(packets, "wide", "qpsk", "1/3", fec="ldpc"), (silence, 0))
    return packets, faded(samples, snr_db, 2, "wide")


@pytest.fixture
def scans(monkeypatch):
    scan, places = FrameSearch._scan, []
    monkeypatch.setattr(
        FrameSearch, "_scan", lambda self, raws: places.append(self._scan_from) or scan(self, raws)
    )
    return places


@pytest.mark.parametrize("silence", [1_000_003, 1_217_000, 1_444_444])
def test_the_search_rests_on_noise_and_wakes_for_the_weakest_frame(scans, silence):
    packets, samples = late_frames(2.5, silence)
    assert receive(samples, "wide").packets == packets
    assert sum(place < silence for place in scans) * (scans[1] - scans[0]) < silence / 2


def test_it_wakes_for_a_frame_that_a_gain_control_keeps_at_the_level_of_the_noise():
    packets, samples = late_frames(10, 1_200_000)
    noise, frames = np.split(samples, [1_200_000])
    frames *= np.std(noise) / np.std(frames)
    assert receive(samples, "wide").packets == packets


def test_it_wakes_for_a_frame_that_takes_the_place_of_a_louder_noise():
    packets, samples = late_frames(10, 1_200_000)
    samples[:1_200_000] += gaussian(np.random.default_rng(1), 1_200_000, 1)
    assert receive(samples, "wide").packets == packets
