# SPDX-License-Identifier: GPL-3.0-or-later
"""The synchronizer tells one stream from two, and tolerates for two all that it does for one."""

from collections import Counter
from contextlib import nullcontext

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._sync.arrival import arrival_after_start
from gnuradio.otfs._sync.synchronizer import Synchronizer
from passive_support import delayed
from reference import gaussian
from two_stream_support import (
    CABLES,
    MIXED,
    POWER,
    SILENCE,
    at_radio,
    burst,
    bursts,
    faded,
    in_a_row,
    synchronized,
)

NARROW = otfs.Preset.named("narrow")
BLOCK = 2 * NARROW.M  # samples
KINDS = [(2, False), (1, True), (2, True), (2, True), (1, False), (2, False), (1, True)]
slow = pytest.mark.slow


def read(samples, preset="narrow", **options):
    """The packets' data, and their mean SINR in dB."""
    got = list(otfs.receive(samples, preset, exact=True, **options))
    return [packet.data for packet in got], np.mean([packet.sinr_db for packet in got] or [-99])


@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("preset", ["slim", pytest.param("wide", marks=slow)])
def test_frames_of_every_format_may_follow_each_other(preset, antennas):
    packets, sent = in_a_row([burst(n, preset, *kind) for n, kind in enumerate(KINDS)])
    reception = otfs.receive(at_radio(faded(sent, 1, preset, antennas=antennas), 20), preset)
    got = [(p.data, p.streams, p.blocks < otfs.Preset.named(preset).N) for p in reception]
    assert got == [(p, *kind) for p, kind in zip(packets, KINDS) if kind[0] <= antennas]
    assert reception.stats()["unknown_formats"] == (4 if antennas == 1 else 0)


@pytest.mark.parametrize(("taps", "streams", "blocks"), [(9, 2, 16), (13, 1, 32)])
def test_a_preset_has_the_formats_that_it_has_room_for(taps, streams, blocks):
    """A frame of 16 blocks fits only two streams with 9 taps. With 13, two streams fit in none."""
    preset = otfs.Preset(1e6, 47, 64, taps)
    packets, sent = bursts(2, preset, streams, True, size=1)
    got = list(otfs.receive(at_radio(MIXED @ sent, 25), preset))
    assert [(p.data, p.streams, p.blocks) for p in got] == [(p, streams, blocks) for p in packets]


@pytest.mark.parametrize("streams", [1, 2])
def test_a_frame_comes_out_as_soon_as_its_own_samples_have(streams):
    samples = at_radio(MIXED @ bursts(1, "narrow", streams)[1], 25)
    sync, end = Synchronizer(burst_of(NARROW), Counter(), antennas=2), -SILENCE + 4
    head = samples[:, :end]
    while head.size:
        head = head[:, sync.push(*head) :]
    assert sync.pull().streams == streams


@pytest.mark.parametrize("delay", [0, 4])
def test_two_rays_at_the_doppler_limit_do_not_make_one_stream_two(delay):
    """Rays at a quarter cycle a block either way cancel the pilots' steps, or mimic two streams."""
    sent = bursts(8, "narrow", 1, True)[1][0]
    turning = np.exp(0.5j * np.pi * np.arange(len(sent)) / BLOCK)
    for phases in np.exp(2j * np.pi * np.random.default_rng(0).random((3, 2, 1))):
        arriving = sent * turning + phases * np.roll(sent, delay) / turning
        assert [frame.streams for frame in synchronized(at_radio(arriving, 25))] == [1] * 8


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("trouble", ["dc", "carrier", "impulses", "leakage", "doppler"])
def test_no_trouble_changes_the_number_of_streams(trouble, streams):
    sent = bursts(6, "narrow", streams, True)[1] + (trouble == "leakage") * (POWER / 20) ** 0.5
    arriving = (
        faded(sent, 2, speed_kmh=1000, profile="epa") if trouble == "doppler" else MIXED @ sent
    )
    n, rng = np.arange(sent.shape[1]), np.random.default_rng(0)
    arriving += (trouble == "dc") * (10 * POWER) ** 0.5
    arriving += (trouble == "carrier") * POWER**0.5 * np.exp(0.4j * n)
    arriving += (trouble == "impulses") * (n % 1100 < 40) * gaussian(rng, len(n), 1000 * POWER)
    frames = synchronized(at_radio(arriving, 15, offset=0))
    assert [frame.streams for frame in frames] == [streams] * 6


def test_an_impulse_over_many_of_the_first_pilots_does_not_hide_two_streams():
    sent, first, length = bursts(1)[1], SILENCE + 8 * BLOCK, 11 * BLOCK
    for seed in range(3):
        arriving = faded(sent, seed)
        arriving[:, first : first + length] += gaussian(np.random.default_rng(seed), length, 100)
        assert [frame.streams for frame in synchronized(at_radio(arriving, 6))] == [2]


@pytest.mark.parametrize("turn", np.arange(0, 1, 1 / 8))
def test_preamble_and_marker_are_found_in_every_direction(turn):
    """One stream's are missed from 2 dB below this SNR. Equal chirps would cancel at turn=1/2."""
    gains = np.array([[1, np.exp(2j * np.pi * turn)]])
    frames = synchronized(at_radio(gains @ bursts(8, "narrow", 2, True)[1], -3))
    assert [frame.blocks for frame in frames] == [16] * 8


@pytest.mark.parametrize("alive", [0, 1])
def test_either_sender_alone_is_timed_alike(alive):
    gains = np.outer([1, 1j], np.eye(2)[alive])
    frames = synchronized(at_radio(gains @ bursts(2)[1], 30))
    arrivals = [frame.sample + arrival_after_start(frame) for frame in frames]
    np.testing.assert_allclose(arrivals, SILENCE + burst(0)[1].shape[1] * np.arange(2), atol=0.3)
    assert [frame.streams for frame in frames] == [2, 2]


@pytest.mark.parametrize("offset", [0.003, -0.04, pytest.param(0.17, marks=slow)])
def test_the_pilots_find_a_frame_whose_preamble_has_faded(offset):
    packets, sent = bursts(1)
    sent[:, : SILENCE + 2 * burst_of(NARROW).body_start] = 0
    (packet,) = otfs.receive(at_radio(faded(sent, 3), 6, offset))
    assert packet.data == packets[0]
    assert packet.carrier_offset_hz == pytest.approx(offset * NARROW.sample_rate, abs=1500)


@pytest.mark.parametrize("preset", ["narrow", pytest.param("wide", marks=slow)])
def test_the_pilots_mend_a_preamble_whose_senders_take_turns(preset):
    """The cyclic delay then passes for a carrier offset, which is a whole cycle a block on wide."""
    packets, sent = bursts(1, preset)
    chirp = 2 * burst_of(otfs.Preset.named(preset)).chirp_length
    sent[1, SILENCE:][:chirp] = sent[0, SILENCE + chirp :][:chirp] = 0
    assert read(at_radio(MIXED @ sent, 15), preset)[0] == packets


@pytest.mark.parametrize("late", [0, 1])
def test_the_window_holds_both_senders_echoes_though_the_preamble_shows_one(late):
    """Their delays are 14 symbols apart, so the window that suits one alone cuts the other."""
    preset = otfs.Preset(1.92e6, 256, 32, 25)
    sent = bursts(1, preset)[1]
    sent[1 - late, : SILENCE + 2 * burst_of(preset).body_start] = 0
    clean = read(at_radio(MIXED @ bursts(1, preset)[1], 30), preset)[1]
    sent[late] = np.roll(sent[late], 28)
    assert read(at_radio(MIXED @ sent, 30), preset)[1] > clean - 1


@pytest.mark.parametrize("gains", [MIXED, CABLES[::-1]], ids=["mixed", "crossed"])
@pytest.mark.parametrize("delay", [0, 0.5, 1.0])
def test_a_very_clean_channel_carries_256qam(gains, delay):
    packets, sent = bursts(1, size=9000, coding=("256qam", "5/6"))
    data, sinr_db = read(at_radio(gains @ [delayed(row, delay) for row in sent], 40))
    # A zero-forcing receiver that knows the channel, with half of the power in each stream.
    limit_db = 37 - 10 * np.log10(np.linalg.inv(gains.conj().T @ gains).diagonal().real.mean())
    assert data == packets and sinr_db > limit_db - 1.5


@pytest.mark.parametrize("gains", [np.ones((2, 2)), MIXED], ids=["alike", "mixed"])
def test_the_clock_is_followed(gains):
    """Two equal senders cancel every other harmonic of the pilots' power."""
    sent = [delayed(row, 0, ppm=180) for row in bursts(3)[1]]
    frames = synchronized(at_radio(gains @ sent, 20))
    assert len(frames) == 3 and 1e6 * frames[-1].clock_offset == pytest.approx(180, abs=10)


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("leaks", [(1, 1j), (0, 1), (1, -1)])
@pytest.mark.parametrize("channel", ["cables", pytest.param("fading", marks=slow)])
def test_each_senders_own_leakage_is_cancelled(channel, leaks, short):
    """Excision is off, since it may take the leakage before the canceller sees it."""
    packets, sent = bursts(3, "narrow", 2, short)
    leakage = np.array(leaks)[:, None] * (POWER / 20) ** 0.5  # -10 dBc of each

    def air(samples):
        return at_radio(
            CABLES @ samples if channel == "cables" else faded(samples, 4, speed_kmh=250), 20
        )

    (data, sinr_db), clean_db = read(air(sent + leakage), disable="carriers"), read(air(sent))[1]
    assert data == packets and sinr_db > clean_db - 1
    assert read(air(sent + leakage), disable="carriers,leak")[1] < clean_db - 3


def test_a_short_frame_loses_nothing_to_dc_and_an_iq_image():
    packets, sent = bursts(4, "narrow", 2, True)
    clean = at_radio(MIXED @ sent, 30)
    spoilt = clean + 0.03j * clean.conj() + 0.015
    (data, sinr_db), clean_db = read(spoilt), read(clean)[1]
    assert data == packets and sinr_db > clean_db - 0.5
    assert read(spoilt, disable="dc,iq")[1] < clean_db - 6


@pytest.mark.parametrize("trouble", ["bursts", "carriers"])
def test_interference_is_removed(trouble):
    packets, sent = bursts(3)
    n, rng = np.arange(sent.shape[1]), np.random.default_rng(0)
    if trouble == "bursts":
        interference = (n % 5000 > 4750) * gaussian(rng, len(n), 1000 * POWER)
    else:
        interference = (10 * POWER) ** 0.5 * (np.exp(0.3j * n) + np.exp(-0.8j * n))
    samples = at_radio(faded(sent, 5) + interference, 9)
    assert read(samples)[0] == packets and read(samples, disable=trouble)[0] == []


def test_a_clean_signal_is_not_corrected():
    frames = synchronized(at_radio(faded(bursts(3)[1], 6), 35))
    assert [(f.blanked, f.lo_leakage, f.carriers, f.lags) for f in frames] == [
        (0, 0, [], [0, 0])
    ] * 3


def out_of_step(rows, lag):
    late = max(-lag, 0), max(lag, 0)
    return np.array([np.pad(row, (own, abs(lag) - own)) for row, own in zip(rows, late)])


@pytest.mark.parametrize("lag", [0, 16, 100, -1020, 4080])
@pytest.mark.parametrize("gains", [MIXED, CABLES], ids=["mixed", "cables"])
def test_antennas_are_aligned_even_if_they_share_no_data(gains, lag):
    packets, sent = bursts(3)
    with pytest.warns(match="out of step") if lag else nullcontext():
        got = list(otfs.receive(at_radio(out_of_step(gains @ sent, lag), 20)))
    assert [packet.data for packet in got] == packets
    assert got[-1].antenna_lag[1] == pytest.approx(lag, abs=4)  # the cyclic delay


@slow
@pytest.mark.filterwarnings("ignore:.*out of step")
@pytest.mark.parametrize("lag", [-20_000, burst(0)[1].shape[1], 45_000])
def test_the_data_show_a_lag_of_over_half_a_frame(lag):
    packets, sent = bursts(8, size=2500)
    assert read(at_radio(out_of_step(faded(sent, 1), lag), 20))[0][-6:] == packets[2:]


@slow
@pytest.mark.parametrize("seed", range(4, 10))
def test_frames_of_padding_in_slow_fading_are_not_taken_for_a_lag(seed):
    frames = synchronized(
        at_radio(faded(bursts(10, "slim")[1], seed, "slim", 3), 4, seed=seed), "slim"
    )
    assert [(frame.lags, frame.left_out) for frame in frames] == [([0, 0], ())] * 10


@slow
@pytest.mark.parametrize("seed", range(3))
def test_no_frame_is_lost_below_the_snr_that_qpsk_needs(seed):
    frames = synchronized(at_radio(faded(bursts(8, "wide")[1], seed, "wide"), 2, seed=seed), "wide")
    assert [frame.streams for frame in frames] == [2] * 8
    assert max(abs(frame.frequency - 0.011) for frame in frames) < 0.1 / 1024  # cycles a block
