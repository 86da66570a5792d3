# SPDX-License-Identifier: GPL-3.0-or-later
"""The channels of two senders: their statistics, their sources, and the functions on arrays."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import reference
from gnuradio import otfs
from gnuradio.otfs._channel.antennas import fading_mixtures
from gnuradio.otfs._channel.channel_source import draw, source_for
from gnuradio.otfs._channel.noisy_fading import NoisyFading
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import error, gaussian

DATA = Path(__file__).parent / "data"
FRAME = otfs.Frame(16, 4, 3, streams=2)
FLAT = otfs.Profile([0], [0])
DIRECT = otfs.Profile([0], [0], line_of_sight=True)
ONE = otfs.Paths(1, 0, 0)


def first_gain(link):
    return link.gains[0] if isinstance(link, otfs.Paths) else link.values[0, 0]


def drawn(channel, count=1, antennas=2, rx=0.0, tx=0.0, continuous=False, frame=FRAME):
    """Return h[frame][receiver][sender]."""
    mixtures, rng = fading_mixtures(antennas, rx, frame.streams, tx), np.random.default_rng(1)
    source = source_for(frame, channel, continuous, mixtures)
    return [draw(source, frame, rng, index, mixtures) for index in range(count)]


def gains(*arguments, **options):
    frames = drawn(*arguments, **options)
    return np.array([[[first_gain(link) for link in row] for row in h] for h in frames])


def kronecker(antennas, rx, tx):
    """Return E[h h^H] for h[receiver][sender].ravel(), with half the power on each link."""
    return np.kron(rx + (1 - rx) * np.eye(antennas), [[1, tx], [tx, 1]]) / 2


def covariance(links):
    rows = np.reshape(links, (len(links), -1))
    return rows.T @ rows.conj() / len(rows)


def impulse_gains(channel):
    """Return h[receiver][sender] of a still, flat channel, from a pulse of each sender in turn."""
    return channel.propagate(np.eye(2))


@pytest.mark.parametrize("antennas, rx, tx", [(2, 0, 0), (3, 0.3, 0.8), (2, 1, 0.4)])
@pytest.mark.parametrize(
    "channel, continuous",
    [
        (otfs.Fading(FLAT), False),
        (otfs.RandomPaths(1, 0, 0), False),
        pytest.param(otfs.Fading(FLAT), True, marks=pytest.mark.slow),
    ],
)
def test_frames_have_the_kronecker_covariance(channel, continuous, antennas, rx, tx):
    count = 600  # each entry then has a standard deviation of 0.5 / sqrt(600) = 0.02
    links = gains(channel, count, antennas, rx, tx, continuous)
    assert abs(covariance(links) - kronecker(antennas, rx, tx)).max() < 0.07


@pytest.mark.slow
def test_continuous_fading_has_the_kronecker_covariance():
    still = otfs.Fading(FLAT, 0)
    ends = {"streams": 2, "tx_correlation": 0.8, "antennas": 3, "correlation": 0.3}
    links = [impulse_gains(otfs.ContinuousFading(still, 1e6, seed, **ends)) for seed in range(500)]
    assert abs(covariance(links) - kronecker(3, 0.3, 0.8)).max() < 0.07


def test_links_share_delays_dopplers_and_a_satellite_s_shift():
    frame = otfs.Frame(64, 16, 8, streams=2)
    sky = otfs.Fading("eva", fractional_doppler=True, doppler_shift_hz=2e3)
    first, *others = (link for row in drawn(sky, frame=frame)[0] for link in row)
    ((alone, _),) = drawn(sky, frame=replace(frame, streams=1))
    assert error(first.gains, alone.gains / 2**0.5) < 1e-6
    for link in others:
        assert np.array_equal([link.delays, link.dopplers], [alone.delays, alone.dopplers])
        assert error(link.gains, first.gains) > 0.3


@pytest.mark.parametrize("rx, tx", [(0, 0), (0.5, 0.9)])
def test_a_line_of_sight_has_rank_one_and_does_not_fade(rx, tx):
    direct = otfs.Fading(DIRECT, 0)
    channel = otfs.ContinuousFading(direct, 1e6, 3, np.inf, None, 2, tx, 3, rx)
    by_frame = [gains(direct, 3, 3, rx, tx, continuous) for continuous in (False, True)]
    for h in (impulse_gains(channel), *np.concatenate(by_frame)):
        assert np.allclose(abs(h), 0.5**0.5, atol=1e-3) and np.ptp(np.angle(h)) > 0.01
        assert np.linalg.svd(h)[1][1] < 1e-4


def test_continuous_fading_is_linear_in_each_sender_and_ignores_the_cuts():
    rng = np.random.default_rng(1)
    fading, sent = otfs.Fading(), gaussian(rng, 6000).reshape(2, -1)

    def channel():
        return otfs.ContinuousFading(fading, 7.68e6, 4, frame=FRAME)

    whole, pieces = channel().propagate(sent), channel()
    cut = [pieces.propagate(list(part)) for part in np.split(sent, [0, 1, 700], axis=1)]
    assert whole.shape == (2, 3000) and np.array_equal(np.hstack(cut), whole)
    first, second = (channel().propagate(sent * on[:, None]) for on in np.eye(2))
    assert error(first + second, whole) < 1e-6
    alone = otfs.ContinuousFading(fading, 7.68e6, 4).propagate(sent[0])
    assert error(first[0], alone / 2**0.5) < 1e-6
    assert np.array_equal(NoisyFading(fading, 7.68e6, np.inf, 4, 2, streams=2)(sent), whole)


def test_a_new_fading_reaches_every_link():
    channel = otfs.ContinuousFading(otfs.Fading(FLAT), 1e5, streams=2)
    sent = np.ones((2, 40000))
    assert channel.propagate(sent).std(axis=1).min() > 0.3
    channel.set_fading(otfs.Fading(FLAT, 0))
    assert channel.propagate(sent)[:, -5000:].std(axis=1).max() < 1e-4


@pytest.mark.parametrize("streams", [1, 2])
def test_esn0_is_that_of_both_senders_together(streams):
    rng = np.random.default_rng(1)
    sent = otfs.transmit([rng.bytes(1000) for _ in range(8)], streams=streams)
    sent = sent if streams == 2 else np.array([sent, 0 * sent])
    direct, rate = otfs.Fading(DIRECT, 0), otfs.Preset.named("narrow").sample_rate
    clean, noisy = (
        otfs.ContinuousFading(direct, rate, 1, esn0_db, streams=2).propagate(sent)
        for esn0_db in (np.inf, 12)
    )
    noise = noisy - clean
    measured_db = 10 * np.log10(2 * clean.var(axis=1) / noise.var(axis=1))  # 2 samples a symbol
    assert measured_db == pytest.approx([12, 12], abs=0.3)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.03


@pytest.mark.parametrize("rx, tx, distinct", [(0, 0, 4), (1, 0, 2), (0, 1, 2), (1, 1, 1)])
@pytest.mark.parametrize(
    "channel",
    [
        lambda frame, rng: otfs.Paths(np.exp(6j * rng.random()), 0, 0),
        [otfs.Paths(np.exp(1j * angle), 0, 0) for angle in range(5)],
    ],
)
def test_a_user_s_single_links_share_the_power(channel, rx, tx, distinct):
    (h,) = gains(channel, 1, 2, rx, tx)
    assert np.allclose(abs(h), 0.5**0.5) and len(set(h.ravel())) == distinct
    assert (h[0, 0] == h[1, 0], h[0, 0] == h[0, 1]) == (rx, tx)


def test_a_user_s_matrix_keeps_its_order():
    values = np.arange(1, 7).reshape(3, 2) / 4
    h = [[otfs.Paths(value, 0, 0) for value in row] for row in values]
    assert np.array_equal(gains(h, 2, 3), [values, values])
    assert np.array_equal(gains([h, h[::-1]], 3, 3), [values, values[::-1], values])
    assert np.allclose(gains(lambda frame, rng: h, 1, 3), values / 2**0.5)


def test_a_measured_file_gives_each_link_another_place(tmp_path):
    rng = np.random.default_rng(1)
    taps = gaussian(rng, 8).reshape(8, 1, 1)
    head = {"format": "gr-otfs-channel", "version": 1, "step": 8, "M": 16, "N": 4}
    np.savez(tmp_path / "h.npz", taps=taps, sample_rate=FRAME.sample_rate, **head)
    alone = drawn(tmp_path / "h.npz", 8, 1, frame=replace(FRAME, streams=1))
    series = np.array([first_gain(link) for (link,) in alone])
    assert np.allclose(gains(tmp_path / "h.npz")[0] * 2**0.5, series[[[0, 4], [2, 6]]])


@pytest.mark.parametrize("channel", [ONE, [ONE], otfs.Fading(DATA / "rays-1.csv")])
def test_one_channel_for_all_links_is_warned_of(channel):
    frame = otfs.Frame(32, 4, 12, streams=2)
    for rx in (0, 1):
        with pytest.warns(UserWarning, match="has rank one"):
            drawn(channel, rx=rx, frame=frame)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ((first, second),) = drawn(channel, rx=1, tx=1, frame=frame)
    assert first[0] == first[1] == second[0] == second[1]


def two_senders(**options):
    return otfs.ContinuousFading(otfs.Fading(), 7.68e6, **{"streams": 2} | options)


SENT = np.ones((2, FRAME.num_samples))


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: drawn([ONE, ONE]), "too few for the 4 links"),
        (lambda: drawn([[ONE, ONE]] * 3), "does not match antennas=2 and two streams"),
        (lambda: drawn([[ONE] * 4]), "does not match antennas=2 and two streams"),
        (lambda: drawn([[[ONE, ONE]] * 2], frame=otfs.Frame(16, 4, 3)), "has one stream"),
        (lambda: drawn(lambda frame, rng: [ONE] * 4), r"h\[receiver\]\[sender\]"),
        (lambda: drawn(lambda frame, rng: [[ONE, ONE]] * 3), "6 channels for antennas=2"),
        (lambda: drawn(lambda frame, rng: [[ONE, ONE]] * 2, tx=1), "leave tx_correlation at 0"),
        (lambda: drawn(lambda frame, rng: ONE, tx=0.5), "tx_correlation=0.5 cannot"),
        (lambda: two_senders(tx_correlation=1.5), "tx_correlation=1.5 is out of range"),
        (lambda: two_senders(streams=3), "streams=3 is out of range"),
        (lambda: two_senders(streams=1, frame=FRAME), "cannot carry a frame of 2 streams"),
        (lambda: two_senders().propagate(np.ones(2)), "not 2 rows"),
        (lambda: two_senders().propagate([[1, 2], [3]]), "2 and 1 samples"),
        (lambda: NoisyFading(otfs.Targets(9, 0, 0, 1e9), 1e6, 9, 0, streams=2), "2 senders"),
        (lambda: otfs.sensing_sweep([10], FRAME), "2 senders"),
        (lambda: otfs.propagate(FRAME, SENT, ONE), r"paths\[receiver\]\[sender\]"),
        (lambda: otfs.propagate(FRAME, SENT[0], [ONE, ONE]), "a row for each"),
        (lambda: otfs.propagate(FRAME, [SENT] * 2, [[ONE, ONE]] * 2), "give batch=True"),
        (lambda: otfs.channel_matrix(FRAME, [[ONE, ONE], ONE]), "an antenna has 1 channel"),
        (lambda: otfs.effective_channel(FRAME, []), "an antenna has 0 channels"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@settings(max_examples=15)
@given(
    st.sampled_from(["rcp", "rzp", "cp", "zp"]),
    st.sampled_from(["otfs", "ofdm", "afdm"]),
    st.sampled_from([None, "zadoff-chu"]),
    st.integers(1, 4),
    st.integers(0, 99),
)
def test_arrays_and_matrices_agree_with_the_reference(kind, waveform, pilot, antennas, seed):
    waveform = "otfs" if kind == "zp" else waveform
    frame = otfs.Frame(16, 4, 2, kind, waveform, pilot=pilot, streams=2)
    rng, paths = np.random.default_rng(seed), otfs.RandomPaths(3, 2, 1.5, fractional_doppler=True)
    h = [[paths.draw(frame, rng) for _ in range(2)] for _ in range(antennas)]
    H = np.block([[reference.channel_matrix(frame, link).toarray() for link in row] for row in h])
    s = otfs.modulate(frame, gaussian(rng, 2 * frame.num_symbols))
    sent = otfs.add_guard(frame, s)
    r = otfs.remove_guard(frame, otfs.propagate(frame, sent, h))
    assert error(r.ravel(), H @ s.ravel()) < 1e-5
    assert error(otfs.channel_matrix(frame, h) @ s.ravel(), r.ravel()) < 1e-5
    G, grid = otfs.effective_channel(frame, h), otfs.to_grid(frame, s).ravel()
    assert error(G @ grid, otfs.to_grid(frame, r).ravel()) < 1e-5
    last = otfs.propagate(frame, sent, h[-1])
    assert (
        error(otfs.channel_matrix(frame, h[-1]) @ s.ravel(), otfs.remove_guard(frame, last)) < 1e-5
    )
    assert error(sum(map(otfs.propagate, [frame] * 2, sent, h[-1])), last) < 1e-6
    batch = otfs.propagate(frame, [sent, 2 * sent], [h[:1], h[-1:]], batch=True)
    assert error(batch[1], 2 * last) < 1e-6
    batch = otfs.propagate(frame, [sent, 2 * sent], h, batch=True)
    assert error(otfs.remove_guard(frame, batch[1]), 2 * r) < 1e-6


def test_each_sender_has_the_papr_of_one_stream():
    two = otfs.measure_waveform(otfs.Frame(64, 8, 4, streams=2), frames=20)
    one = otfs.measure_waveform(otfs.Frame(64, 8, 4), frames=40)
    assert two["papr_db"] == pytest.approx(one["papr_db"])
    assert two["parameters"]["streams"] == 2 and "streams" not in one["parameters"]
