# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver's short cuts in the solve of two streams, against the exact solve."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs._channel.antennas import Antenna
from gnuradio.otfs._detection import approximations
from gnuradio.otfs._detection.equalizer import equalize_with_gains, solver_for
from gnuradio.otfs._native import QuasiStatic, SymbolOrder
from reference import gaussian, qpsk
from test_streams_solve import MIXTURES, scaled

FRAME = otfs.Frame(512, 32, 20, pilot="zadoff-chu", streams=2)


def heard(snr_db, factors=MIXTURES["orthogonal"] * 2**0.5, *, shared=False, speed_kmh=500):
    """The symbols, and the antennas after EVA. With `shared`, all links have one draw of it."""
    rng, fading = np.random.default_rng(4), otfs.Fading("eva", speed_kmh, fractional_doppler=True)
    one, noise_var = fading.draw(FRAME, rng), 10 ** (-snr_db / 10)
    symbols = qpsk(rng, 2 * FRAME.num_symbols).reshape(2, -1)
    sent, antennas = otfs.add_guard(FRAME, otfs.modulate(FRAME, symbols)), []
    for row in factors:
        links = [scaled(one if shared else fading.draw(FRAME, rng), factor) for factor in row]
        r = otfs.remove_guard(FRAME, otfs.propagate(FRAME, sent, links))
        r = (r + gaussian(rng, len(r), noise_var)).astype(np.complex64)
        antennas.append(Antenna(r, tuple(links), noise_var))
    return symbols, antennas


def solve(antennas, quasi_static):
    return solver_for(FRAME, antennas).approximate_symbols(
        [antenna.received for antenna in antennas],
        quasi_static=quasi_static,
        order=SymbolOrder.DELAY_FASTEST,
    )


def squared_errors(found, symbols):
    return np.mean(abs(found.reshape(2, -1) - symbols) ** 2, axis=1)


def exact_errors(antennas, symbols):
    equalized, gains = equalize_with_gains(FRAME, antennas)
    return squared_errors(otfs.demodulate(FRAME, equalized.reshape(2, -1)) / np.c_[gains], symbols)


def decibels(ratio):
    return 10 * np.log10(ratio)


def check_harmless(symbols, antennas):
    solved = solve(antennas, QuasiStatic.ALWAYS)
    errors = squared_errors(solved.symbols, symbols)
    loss = decibels(errors / exact_errors(antennas, symbols))
    assert solved.harmless and 0.002 < loss.max() < 0.15  # the exact solve would lose nothing
    assert abs(decibels(solved.variances / errors)).max() < 0.25


def test_the_quasi_static_equalizer_is_taken_and_loses_little(instruction_set):
    check_harmless(*heard(8))


@pytest.mark.parametrize(("snr_db", "antennas"), [(16, 2), (10, 3), (18, 4)])
def test_so_it_is_at_a_higher_snr_and_with_more_antennas(snr_db, antennas):
    check_harmless(*heard(snr_db, np.resize([0.9, 0.4], (antennas, 2))))


@pytest.mark.parametrize("snr_db", [28, 36])
def test_where_it_would_lose_more_the_solve_is_exact(snr_db):
    symbols, antennas = heard(snr_db)
    assert not solve(antennas, QuasiStatic.ALWAYS).harmless
    errors = squared_errors(solve(antennas, QuasiStatic.IF_HARMLESS).symbols, symbols)
    assert abs(decibels(errors / exact_errors(antennas, symbols))).max() < 0.02


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("snr_db", [10, 40])
def test_the_variance_is_that_of_the_error_on_any_mixture(mixture, snr_db):
    symbols, antennas = heard(snr_db, MIXTURES[mixture], shared=True, speed_kmh=100)
    for quasi_static in QuasiStatic.IF_HARMLESS, QuasiStatic.ALWAYS:
        solved = solve(antennas, quasi_static)
        assert np.isfinite(solved.symbols).all() and np.isfinite(solved.variances).all()
        errors, live = squared_errors(solved.symbols, symbols), MIXTURES[mixture].any(axis=0)
        assert not solved.symbols.reshape(2, -1)[~live].any()
        assert (solved.variances[~live] > 1e20).all()
        assert abs(decibels(solved.variances / errors)[live]).max() < 1.2


@pytest.mark.parametrize("mixture", ["line of sight", "weak sender in line", "dead antenna"])
def test_like_channels_with_no_noise_give_what_the_exact_solve_does(mixture):
    symbols, antennas = heard(100, MIXTURES[mixture], shared=True, speed_kmh=100)
    errors = squared_errors(solve(antennas, QuasiStatic.ALWAYS).symbols, symbols)
    assert abs(decibels(errors / exact_errors(antennas, symbols))).max() < 0.1


def test_the_two_orders_hold_the_same_symbols_and_variances():
    _, antennas = heard(8, [[0.9, 0.3], [0.9, 0.3]])
    in_frame = approximations.approximate_estimate(FRAME, antennas)
    on_air = approximations.affordable_estimate(FRAME, antennas, lambda _: np.inf)
    by_delay = in_frame.symbols.reshape(2, FRAME.N, -1).transpose(2, 0, 1)
    np.testing.assert_allclose(on_air.symbols, by_delay.ravel(), atol=1e-5)
    np.testing.assert_array_equal(in_frame.variance, on_air.variance.repeat(FRAME.num_symbols))
    assert on_air.variance[1] > 3 * on_air.variance[0]


def test_both_links_keep_the_delays_that_either_needs():
    first, second = np.full((2, 4, 12), 1e-3, np.complex64)
    first[:, 3], second[:, 8] = 1, 1
    for other, kept in (second, range(3, 9)), (0 * second, [3]):
        antenna = Antenna(None, (otfs.Taps(first, 100), otfs.Taps(other, 100)), 0.01)
        for link, given in zip(
            approximations.without_negligible_taps(antenna).links, antenna.links
        ):
            assert link.values.shape[1] == kept[-1] + 1 and not link.values[:, :3].any()
            np.testing.assert_array_equal(link.values[:, kept], given.values[:, kept])
