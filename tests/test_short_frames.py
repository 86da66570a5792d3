# SPDX-License-Identifier: GPL-3.0-or-later
"""Short frames on arrays: their lengths, finding them, and what they do to their neighbours."""

import math
from collections import Counter

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._modem.frame_parts import packet_frame_receiver
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.packets import Packer
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._modem.short_frames import FrameCodecs, burst_of_length, presets_by_blocks
from gnuradio.otfs._sync.length_marker import MarkerReader, short_bursts
from gnuradio.otfs._sync.synchronizer import Synchronizer
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from modem_support import random_packets
from reference import gaussian
from short_frame_support import MARKER, NARROW, QPSK, data_of, frames_of, on_air

LENGTHS = [16, 24, 32, 48, 64, 96, 128]


@pytest.mark.parametrize("fec", ["convolutional", "ldpc"])
def test_forty_bytes_take_under_2_ms_and_only_if_asked(fec):
    short = otfs.transmit(bytes(40), fec=fec, short_frames=True)
    assert len(short) == 2 * (3 * 256 + 25 + 16 * 128 + 20) < 2e-3 * NARROW.sample_rate
    assert len(otfs.transmit(bytes(40), fec=fec)) == NARROW.frame_samples


@settings(max_examples=20)
@given(st.lists(st.integers(1, 1200), min_size=1, max_size=3), st.sampled_from(["qpsk", "16qam"]))
def test_the_last_frame_is_the_shortest_that_holds_the_rest(sizes, modulation):
    def room(N):  # by docs/air-format.md
        return ((103 - -(-384 // N)) * N * {"qpsk": 1, "16qam": 2}[modulation] - 6) // 8

    packets = random_packets(sizes)
    full_frames, rest = divmod(sum(sizes) + 10 * len(sizes) - 1, room(128))
    samples = otfs.transmit(packets, modulation=modulation, short_frames=True)
    got = list(otfs.receive(samples))
    assert data_of(got) == packets
    assert got[-1].blocks == next(N for N in LENGTHS if room(N) > rest)
    shared = full_frames * NARROW.frame_samples
    assert np.array_equal(samples[:shared], otfs.transmit(packets, modulation=modulation)[:shared])


@settings(max_examples=30)
@given(st.integers(32, 100), st.integers(16, 140), st.integers(4, 12))
def test_a_preset_has_the_lengths_that_save_time_and_hold_a_header(M, N, half_taps):
    def preset(blocks):
        try:
            return otfs.Preset(1e6, M, blocks, 2 * half_taps + 1)
        except ValueError:
            return None

    assume(full := preset(N))
    K = burst_of(full).chirp_length
    usable = [blocks for blocks in LENGTHS if (N - blocks) * M > K and preset(blocks)]
    assert list(presets_by_blocks(full)) == [*usable, N]


gaps = st.just(0) | st.integers(1, 700) | st.integers(1, 40_000)
mixes = st.lists(st.tuples(st.sampled_from([16, *LENGTHS, 128]), gaps), min_size=1, max_size=6)


@settings(max_examples=25)
@given(mixes, st.sampled_from([4, 25, math.inf]), st.integers(500, 50_000), st.booleans())
def test_any_mix_of_lengths_and_gaps_arrives_in_any_pieces(mix, snr_db, piece, prompt):
    lengths, gaps = zip(*mix)
    sent = frames_of(lengths, gaps)
    samples, found = on_air(sent.samples, snr_db), []
    sync = Synchronizer(burst_of(NARROW), Counter(), prompt=prompt)
    while len(samples):
        samples = samples[sync.push(samples[:piece]) :]
        found += iter(sync.pull, None)
    found += iter(sync.finish, None)
    assert tuple(frame.blocks for frame in found) == lengths
    starts = [frame.sample - frame.marker_samples for frame in found]
    assert np.allclose(starts, sent.starts, atol=2 * NARROW.taps)
    receiver = packet_frame_receiver(NARROW)
    for frame, packet in zip(found, sent.packets):
        assert packet[:100] in receiver(frame.bodies).decoded.payload.data


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slim", "wide", "broad", "far"])
def test_every_length_of_the_other_presets_arrives_through_fading(name):
    preset = otfs.Preset.named(name)
    lengths = list(presets_by_blocks(preset))
    sent = frames_of(lengths * 2, [0] * len(lengths) + [7001] * len(lengths), preset)
    fading = otfs.Fading(speed_kmh=120, fractional_delay=True)
    faded = otfs.ContinuousFading(fading, preset.sample_rate, 1).propagate(np.pad(sent.samples, 99))
    got = list(otfs.receive(on_air(faded, 20), preset))
    assert data_of(got) == sent.packets and [packet.blocks for packet in got] == lengths * 2


@pytest.mark.parametrize("name", ["wide", pytest.param("broad", marks=pytest.mark.slow)])
@pytest.mark.parametrize("snr_db", [25, 60])
def test_the_start_of_a_marker_after_silence_is_no_preamble(name, snr_db):
    preset, lengths = otfs.Preset.named(name), [16, 24, 32, 48, 64, 96] * 2
    sent = frames_of(lengths, 3000 + 1237 * np.arange(len(lengths)), preset, size=40)
    fading = otfs.Fading(speed_kmh=120, fractional_delay=True)
    faded = otfs.ContinuousFading(fading, preset.sample_rate, 1).propagate(np.pad(sent.samples, 99))
    packets = otfs.receive(on_air(faded, snr_db), preset)
    assert data_of(packets) == sent.packets
    assert packets.stats()["frames"] == len(lengths)


def test_a_prompt_synchronizer_is_busy_during_a_short_frame_and_gives_it_as_it_ends():
    sent, piece = frames_of([16, 32, 16], [300_000, 77_777, 3000]), 1000
    samples = on_air(np.pad(sent.samples, (0, 2 * piece)), 5)
    ends = [start + 2 * (813 + 128 * N) for start, N in zip(sent.starts, [16, 32, 16])]
    sync, out = Synchronizer(burst_of(NARROW), Counter(), prompt=True), []
    for now in range(piece, len(samples), piece):
        sync.push(samples[now - piece : now])
        out += [now for _ in iter(sync.pull, None)]
        during = [(start, end) for start, end in zip(sent.starts, ends) if start < now < end + 30]
        if not during:
            assert sync.busy_until is None
        elif during[0][0] + 3 * MARKER + piece < now < during[0][1] - 30:
            assert sync.busy_until == pytest.approx(during[0][1], abs=30)
    assert len(out) == 3 and all(-30 < now - end < piece + 30 for now, end in zip(out, ends))


def test_the_squelch_wakes_for_a_lone_short_frame_anywhere_in_a_scan():
    sent = frames_of(
        [16] * 12, 200_000 + 2700 * np.arange(12), coding=QPSK._replace(code_rate="1/3")
    )
    assert data_of(otfs.receive(on_air(sent.samples, 1))) == sent.packets


@pytest.mark.parametrize("snr_db", [5, math.inf])
def test_the_end_of_the_last_frame_is_no_marker(snr_db):
    """Across these gaps, more and more of the marker's place is left empty."""
    tiny = otfs.Preset(1.92e6, 128, 24, 13)
    sent = frames_of([24] * 40, 250 + 7 * np.arange(40), tiny)
    assert data_of(otfs.receive(on_air(sent.samples, snr_db), tiny)) == sent.packets


@pytest.mark.parametrize("eighths", [4, 5, 6, 7])
def test_a_preamble_that_was_cut_off_is_no_marker(eighths):
    sent = frames_of([128])
    samples = np.r_[sent.samples[: MARKER + MARKER * eighths // 8], sent.samples]
    assert data_of(otfs.receive(on_air(np.pad(samples, 999), 25))) == sent.packets


def test_noise_passes_for_a_marker_no_more_often_than_was_derived(monkeypatch):
    monkeypatch.setattr("gnuradio.otfs._sync.length_marker._FALSE_MARKERS", 0.02)
    burst = burst_of(otfs.Preset.named("slim"))
    reader, rng = MarkerReader(burst, short_bursts(burst)), np.random.default_rng(0)
    noises = gaussian(rng, 5000 * 256, 1).astype(np.complex64).reshape(-1, 256)
    assert 60 < sum(reader.read(noise, 0) is not burst for noise in noises) < 130


@pytest.mark.parametrize("length", [24, 48, 96])
@pytest.mark.parametrize("erased", [slice(0, MARKER), slice(0, 3 * MARKER)], ids=["marker", "all"])
@pytest.mark.parametrize("snr_db", [3, 20])
def test_a_short_frame_that_has_lost_its_marker_costs_only_itself(length, erased, snr_db):
    sent = frames_of([length, 16, 128, 16], [1000, 0, 0, 0])
    sent.samples[1000:][erased] = 0
    assert data_of(otfs.receive(on_air(sent.samples, snr_db))) == sent.packets[1:]


def test_a_short_frame_that_has_lost_its_preamble_is_found_by_its_pilots():
    sent = frames_of([64, 16], [1000, 30_000])
    sent.samples[1000 + MARKER : 1000 + 3 * MARKER] = 0
    assert data_of(otfs.receive(on_air(sent.samples, 15))) == sent.packets


@pytest.mark.parametrize("blocks", [16, 32])
def test_a_run_of_frames_that_are_mostly_padding_harms_neither_itself_nor_a_full_frame(blocks):
    """What repeats in them could pass for carriers, a DC offset or LO leakage."""
    sent = frames_of([blocks] * 30 + [128], coding=Coding("256qam", "5/6", "ldpc"), size=40)
    got = list(otfs.receive(sent.samples))
    assert data_of(got) == sent.packets and min(packet.sinr_db for packet in got) > 38


@pytest.mark.parametrize(
    ("fault", "least_sinr_db"),
    [
        (lambda x: on_air(x, 25) + 0.2, 23),
        (lambda x: (y := on_air(x, 25)) + 0.1 * y.conj(), 23),
        (lambda x: on_air(x + 0.08, 25), 23),
        (lambda x: on_air(x, 25) + 0.5 * np.exp(0.7j * np.arange(len(x))), 20),
    ],
    ids=["dc", "image", "leakage", "carrier"],
)
def test_a_radios_faults_are_taken_out_of_short_frames(fault, least_sinr_db):
    sent = frames_of([16, 16, 24, 16] * 3, 9000, coding=Coding("16qam", "3/4", "ldpc"))
    got = list(otfs.receive(fault(np.pad(sent.samples, 40_000))))
    assert data_of(got) == sent.packets
    assert np.median([packet.sinr_db for packet in got]) > least_sinr_db


@pytest.mark.filterwarnings("ignore:the antennas are out of step")
@pytest.mark.parametrize(("antennas", "lag"), [(2, 0), (4, 0), (2, MARKER), (2, 3000)])
def test_antennas_add_up_in_short_frames(antennas, lag):
    sent = frames_of([16, 16, 24, 128, 16, 48, 16, 16], [5000, 0, 0, 0, 0, 900, 0, 0])
    rows = [
        on_air(np.pad(sent.samples, (lag * row, lag * (antennas - row))), 10, seed=row)
        for row in range(antennas)
    ]
    got = list(otfs.receive(np.array(rows)))
    assert data_of(got) == sent.packets
    assert got[-1].sinr_db == pytest.approx(10 + 10 * np.log10(antennas), abs=1.2)
    assert got[-1].antenna_lag[1] == pytest.approx(lag, abs=8)


@pytest.mark.parametrize("rate", [2.5e6, 10e6])
def test_short_frames_at_another_sample_rate(rate):
    packets = random_packets([40, 400])
    bursts = [otfs.transmit(packet, sample_rate=rate, short_frames=True) for packet in packets]
    got = list(otfs.receive(np.pad(np.concatenate(bursts), 5000), sample_rate=rate))
    assert data_of(got) == packets and [packet.blocks for packet in got] == [16, 48]
    starts = [packet.sample for packet in got]
    assert np.allclose(starts, [5000, 5000 + len(bursts[0])], atol=NARROW.taps * rate / 1.92e6)


def test_parts_of_your_own_are_given_the_short_frame():
    sent, seen = frames_of([16, 48]), []

    def estimator(frame, samples):
        seen.append(frame.N)
        return otfs.estimate(frame, samples)

    def detector(frame, received, channel, noise_var):
        seen.append(frame.N)
        return otfs.detect(frame, received, channel, noise_var)

    got = otfs.receive(on_air(sent.samples, 15), detector=detector, estimator=estimator)
    assert data_of(got) == sent.packets and seen == [16, 16, 48, 48]


@pytest.mark.slow
def test_a_lost_packet_that_spans_hundreds_of_short_frames_is_counted():
    codecs, packer, bursts = FrameCodecs(NARROW), Packer(), []
    for size in (40, 60_000, 40):
        packer.add(bytes(size))
        while packer.queued:
            bursts.append(burst_of_length(NARROW, 16, codecs.next_grid(packer, 16, QPSK)))
    reception = otfs.receive(np.r_[bursts[0], bursts[-1]])
    assert [packet.sequence for packet in reception] == [0, 2]
    assert reception.stats()["packets_missed"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("fec", "full_frame_db"), [("ldpc", 1.25), ("convolutional", 3.6)])
def test_forty_bytes_need_at_most_1_db_more_than_in_a_full_frame(fec, full_frame_db):
    """A full frame loses 1% of them at this SNR, by benchmarks/short_frames.py."""
    sent = frames_of([16] * 500, 20_000, coding=Coding("qpsk", "1/2", fec), size=40)
    assert len(list(otfs.receive(on_air(sent.samples, full_frame_db + 1)))) >= 495
