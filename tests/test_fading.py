# SPDX-License-Identifier: GPL-3.0-or-later
"""The statistics of random channels and of the noise."""

import numpy as np
import pytest
import scipy.stats
from gnuradio import otfs
from gnuradio.otfs._channel.noise import white_noise


def draws(fading, count, frame=None):
    rng = np.random.default_rng(0)
    return [fading.draw(frame or otfs.Frame(), rng) for _ in range(count)]


@pytest.mark.parametrize(
    ("profile", "spread_ns"), [("epa", 43.1), ("eva", 356.7), ("etu", 990.9), ("vehb", 4001)]
)
def test_profiles_have_unit_power_and_their_published_spread(profile, spread_ns):
    found = draws(otfs.Fading(profile), 4000, otfs.Frame(1000, 4, subcarrier_spacing=1e6))
    powers = np.mean([abs(p.gains) ** 2 for p in found], axis=0)
    assert powers.sum() == pytest.approx(1, abs=0.03)
    spread = np.sqrt(np.cov(found[0].delays, aweights=powers, bias=True))
    assert spread == pytest.approx(spread_ns, rel=0.03)


def test_dopplers_follow_jakes():
    dopplers = np.ravel([p.dopplers for p in draws(otfs.Fading(fractional_doppler=True), 500)])
    largest = 4e9 * 500 / 3.6 / 299792458 * 128 / 15e3
    assert (
        scipy.stats.kstest(dopplers, scipy.stats.arcsine(-largest, 2 * largest).cdf).pvalue > 0.01
    )


def test_the_papers_channel_is_on_whole_bins():
    (paths,) = draws(otfs.Fading(), 1)
    assert paths.delays.tolist() == [0, 0, 1, 2, 3, 5, 8, 13, 19]
    assert not np.any(paths.dopplers % 1)
    assert otfs.Fading().min_guard(otfs.Frame()) == 19


def test_noise_is_white_circular_gaussian(instruction_set):
    noise = white_noise(np.random.default_rng(0), 400_003, 8.0)
    for part in (noise.real, noise.imag):
        assert scipy.stats.kstest(part / 2, "norm").pvalue > 0.01
    assert abs(np.mean(noise**2)) < 0.06
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 0.06
    assert np.sum(abs(noise) ** 2 > 8 * 8) == pytest.approx(len(noise) * np.exp(-8), rel=0.3)
