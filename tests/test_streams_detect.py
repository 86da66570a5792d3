# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection of two streams, against dense solves and against the errors that it really makes."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._detection.baselines import bound
from gnuradio.otfs._detection.combining import combine_antennas
from reference import error
from streams_detect_support import CASES, Reception, links
from waveform_support import DFT

SMALL = otfs.Frame(16, 4, 3, "zp", streams=2)


def check_against_a_dense_solve(reception, most_db):
    G, noise = reception.whitened()
    E = np.linalg.inv(np.eye(G.shape[1]) + G.conj().T @ G)
    biased = (E @ (G.conj().T @ (G @ reception.sent.ravel() + noise))).reshape(2, -1)
    detection = reception.detect()
    for stream, errors in enumerate(E.diagonal().real.reshape(2, -1)):
        if errors.min() > 1 - 1e-9:  # a dead stream
            assert detection.noise_var[stream].min() > 1e5
            assert abs(detection.llrs[stream]).max() < 1e-4
            continue
        if reception.frame.waveform in ("otfs", "otsm"):
            errors = errors.mean()
        off_db = 10 * np.log10(detection.noise_var[stream] * (1 - errors) / errors)
        assert np.sqrt(np.mean(off_db**2)) < most_db
        assert error(detection.symbols[stream], biased[stream] / (1 - errors)) < most_db / 4


@pytest.mark.parametrize("kind", ["rcp", "rzp", "cp", "zp"])
@pytest.mark.parametrize("waveform", ["otfs", "otsm", "ofdm", "afdm", "ocdm", DFT])
def test_each_stream_has_the_gain_and_the_variance_of_a_dense_solve(waveform, kind):
    has_pilot = kind == "rzp" or (kind, waveform) == ("zp", "ofdm")
    pilot = "zadoff-chu" if has_pilot else None
    frame = otfs.Frame(16 + 8 * has_pilot, 4, 3, kind, waveform, pilot=pilot, streams=2)
    most_db = 0.1 if waveform in ("otfs", "otsm") else 0.01
    for h in CASES.values():
        check_against_a_dense_solve(Reception(frame, h, [0.01, 0.03, 0.02][: len(h)]), most_db)


def test_ofdm_is_exact_where_the_senders_have_different_delays():
    h = [
        [otfs.Paths([g], [delay], [g]) for g, delay in row]
        for row in [[(1, 0), (0.5, 3)], [(0.3, 1), (-0.9, 1)]]
    ]
    for M in 4, 40:
        check_against_a_dense_solve(
            Reception(otfs.Frame(M, 3, 3, waveform="ofdm", streams=2), h, 0.01), 0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("waveform", "kind"), [("afdm", "rcp"), ("ocdm", "cp"), (DFT, "rcp")])
def test_modelled_and_measured_variances_are_near_a_dense_solves(waveform, kind, case):
    frame = otfs.Frame(72, 4, 3, kind, waveform, streams=2)
    check_against_a_dense_solve(Reception(frame, CASES[case], 0.02), most_db=0.6)


@pytest.mark.parametrize("case", ["independent", "weak", "alike"])
@pytest.mark.parametrize(
    ("waveform", "detector"),
    [
        ("otfs", "lmmse"),
        ("otfs", "ep"),
        ("otfs", "one-tap"),
        ("ofdm", "one-tap"),
        pytest.param("ofdm", "ep", marks=pytest.mark.slow),
        pytest.param("afdm", "ep", marks=pytest.mark.slow),
        pytest.param("ocdm", "ep", marks=pytest.mark.slow),
    ],
)
def test_the_reported_variance_is_the_measured_error(waveform, detector, case):
    frame = otfs.Frame(128, 32, 3, waveform=waveform, pilot="zadoff-chu", streams=2)
    reception = Reception(frame, CASES[case], 0.03)
    ratios = reception.measured_over_reported(reception.detect(detector))
    assert ratios == pytest.approx(1, abs=0.2 if detector == "ep" else 0.07)


@pytest.mark.parametrize("pilot", [None, "zadoff-chu", "impulse"])
def test_ep_cancels_a_certain_stream_from_a_weak_one_down_to_its_bound(pilot):
    frame = otfs.Frame(128, 16, 3, pilot=pilot, streams=2)
    reception = Reception(frame, links(second=0.1, apart=0.3), 5e-4)
    linear, ep = reception.detect(), reception.detect("ep")
    genie = combine_antennas(lambda problem: bound(problem, reception.sent), reception.problem())
    least = genie.variance.reshape(2, -1)[1].mean()
    assert np.array_equal(linear.bits[0], reception.bits[0])
    assert linear.noise_var[1, 0] > 5 * least
    assert np.mean(abs(ep.symbols[1] - reception.sent[1]) ** 2) < 1.15 * least


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(("apart", "noise_var"), [(0.3, 4e-3), (0.1, 4e-4), (1e-3, 1e-7)])
def test_ep_is_not_overconfident_where_the_streams_errors_hide_each_other(apart, noise_var, delay):
    h = [[a, otfs.Paths(b.gains, b.delays + delay, b.dopplers)] for a, b in links(apart=apart)]
    reception = Reception(otfs.Frame(128, 16, 4, streams=2), h, noise_var)
    linear, ep = reception.detect(), reception.detect("ep")

    def information(detection):
        """Return the LLRs' generalized mutual information, in bits."""
        return 1 - np.mean(np.logaddexp(0, (1 - 2 * reception.bits) * detection.llrs)) / np.log(2)

    assert information(linear) < 0.99
    assert information(ep) > information(linear) - 0.02
    assert reception.measured_over_reported(ep) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("second", [0, 1e-12, 1e-4])
@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "ocdm"])
def test_a_dead_stream_leaves_ep_on_the_other_as_if_it_were_alone(waveform, second):
    frame, h = otfs.Frame(64, 8, 3, waveform=waveform, streams=2), links(second=second)
    reception = Reception(frame, h, 0.02, "16qam")
    both = reception.detect("ep")
    firsts = [row[0] for row in h]
    alone = otfs.detect(replace(frame, streams=1), reception.samples, firsts, 0.02, "16qam", "ep")
    assert error(both.symbols[0], alone.symbols) < 0.02
    assert error(both.noise_var[0], alone.noise_var) < 0.1
    assert abs(both.llrs[1]).max() < 0.01


@pytest.mark.parametrize("detector", ["lmmse", "ep", "one-tap", "mrc", "mp"])
@pytest.mark.parametrize("noise_var", [0, 1e-3])
def test_every_detector_separates_the_streams_of_a_clean_still_channel(detector, noise_var):
    h = [[otfs.Paths([g, 0.2], [0, 2], [0, 0]) for g in row] for row in [[0.7, 0.6j], [0.6j, 0.7]]]
    assert not Reception(SMALL, h, noise_var).bit_errors(detector).any()


@pytest.mark.parametrize("detector", ["lmmse", "ep", "one-tap", "mrc:iterations=2", "mp"])
def test_a_silent_channel_gives_llrs_of_zero(detector):
    h = [[otfs.Paths([0], [0], [0])] * 2] * 2
    assert abs(Reception(SMALL, h, 0.1).detect(detector).llrs).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["ep", "mrc", "mp"])
def test_the_iterative_detectors_beat_lmmse(detector):
    reception = Reception(otfs.Frame(64, 16, 3, "zp", streams=2), links(), 0.08)
    assert reception.bit_errors(detector).sum() < 0.7 * reception.bit_errors("lmmse").sum()


@pytest.mark.parametrize(("waveform", "pilot"), [("otfs", "zadoff-chu"), ("ofdm", "impulse")])
def test_message_passing_reports_its_error_beside_a_pilot(waveform, pilot):
    frame = otfs.Frame(48, 8, 3, waveform=waveform, pilot=pilot, streams=2)
    reception = Reception(frame, links(3), 0.1)
    assert reception.measured_over_reported(reception.detect("mp")) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_one_tap_is_the_lmmse_solve_where_a_prefix_makes_a_still_channel_diagonal(waveform):
    frame = otfs.Frame(32, 4, 3, "cp", waveform, streams=2)
    reception = Reception(frame, links(3, second=0.3, doppler=0), [0.01, 0.1, 0.03])
    one_tap, exact = reception.detect("one-tap"), reception.detect()
    tolerance = 1e-4 if waveform == "ofdm" else 0.05  # that of the trial frames
    assert error(one_tap.symbols, exact.symbols) < tolerance
    assert error(one_tap.noise_var, exact.noise_var) < tolerance


def test_one_tap_counts_the_interference_between_subcarriers():
    frame = otfs.Frame(64, 32, 3, "rcp", "ofdm", pilot="zadoff-chu", streams=2)
    reception = Reception(frame, links(doppler=6), 1e-3)
    assert reception.measured_over_reported(reception.detect("one-tap")) == pytest.approx(
        1, abs=0.1
    )


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm"])
def test_the_bound_is_each_symbols_matched_filter_over_all_antennas(waveform):
    reception = Reception(otfs.Frame(16, 4, 3, waveform=waveform, streams=2), links(3), [1, 2, 3])
    G, noise = reception.whitened()
    energy, sent = np.sum(abs(G) ** 2, axis=0), reception.sent.ravel()
    symbols, variance = combine_antennas(lambda problem: bound(problem, sent), reception.problem())
    assert error(symbols, sent + G.conj().T @ noise / energy) < 1e-5
    assert error(variance, 1 / energy) < 1e-5


def test_a_batch_has_a_row_for_each_frame_and_stream():
    frames = [Reception(SMALL, links(seed=seed), 0.01) for seed in range(3)]
    samples, h = [each.samples for each in frames], [each.h for each in frames]
    batch = otfs.detect(SMALL, samples, h, 0.01, detector="ep", batch=True)
    assert batch.symbols.shape == batch.noise_var.shape == (3, 2, SMALL.num_symbols)
    assert np.array_equal(batch.llrs, [each.detect("ep").llrs for each in frames])
    shared = otfs.detect(SMALL, samples[:1] * 2, h[0], 0.01, detector="ep", batch=True)
    assert np.array_equal(shared.llrs[1], batch.llrs[0])


@pytest.mark.parametrize(
    ("variance", "expected"),
    [
        (None, [[0.01], [0.04]]),
        (0.5, 0.5),
        ([0.5, 2], [[0.5], [2]]),
        ([[0.5], [2]], [[0.5], [2]]),
        (np.arange(1, 105).reshape(2, 52), np.arange(1, 105).reshape(2, 52)),
    ],
)
def test_a_users_detector_gets_every_link_and_gives_a_row_for_each_stream(variance, expected):
    reception = Reception(SMALL, links(3), [0.1, 0.2, 0.3])
    symbols = reception.sent + np.array([[0.1], [0.2]])

    def mine(frame, samples, paths, noise_var):
        assert (frame, paths, noise_var) == (SMALL, reception.h, [0.1, 0.2, 0.3])
        assert np.allclose(samples, reception.samples, atol=1e-6)
        return symbols if variance is None else (symbols, variance)

    detection = reception.detect(mine)
    assert np.allclose(detection.symbols, symbols)
    assert np.allclose(detection.noise_var, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (np.ones(52), r"shape \(52,\).*each of its 2 streams, in the shape \(2, 52\)"),
        (np.ones((52, 2)), r"in the shape \(2, 52\)"),
        (np.ones((3, 2, 52)), "312 values"),
        ([np.ones(52), np.ones(51)], "differ in length"),
        ((np.ones((2, 52)), np.ones(52)), "each of the 2 streams.*52 values"),
        ((np.ones((2, 52)), np.ones((52, 2))), r"variance has shape \(52, 2\)"),
        ((np.ones((2, 52)), [1, -1]), "negative"),
        ((np.ones((2, 52)), [1, np.nan]), "non-finite"),
    ],
)
def test_a_users_wrong_result_is_named(result, message):
    def mine(frame, samples, paths, noise_var):
        return result

    with pytest.raises(ValueError, match=f"the detector '.*mine'.*{message}"):
        Reception(SMALL, links(), 0.1).detect(mine)


def test_wrong_arguments_are_refused():
    reception = Reception(SMALL, links(), 0.1)
    late = [reception.h[0], [reception.h[1][0], otfs.Paths([1], [9], [0])]]
    for samples, h, message in [
        (reception.samples[:1], reception.h[:1], "cannot separate 2 streams"),
        (reception.samples, reception.h[0], r"paths\[receiver\]\[sender\]"),
        (reception.samples, late, "guard"),
    ]:
        with pytest.raises(ValueError, match=message):
            otfs.detect(SMALL, samples, h, 0.1, detector="one-tap")
    wide = otfs.Frame(4096, 1, 3, waveform="ofdm", streams=2)
    with pytest.raises(ValueError, match=r"limit of 2048.*two streams"):
        otfs.detect(wide, np.zeros((2, 4096)), reception.h, 0.1)
