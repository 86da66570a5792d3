# SPDX-License-Identifier: GPL-3.0-or-later
"""Detects the carriers in one window's spectrum, with an order-statistic CFAR test.

The test must tell a carrier from a peak of the channel. A channel of L taps has no feature that is
narrower than 1 / L of the symbol rate. So the floor is the median of five groups of bins, each a
sixth of that wide, which follows any channel and no carrier.

A spectrum has zero frequency in its middle. Four bins make a pool, and 16 to 128 make a group.
"""

from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from .. import _native
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._waveform.pulse import OVERSAMPLING
from .burst import Burst

# Samples in a window. A steady carrier takes 4 of the signal's 16,384 bins with it: -36 dB.
_WINDOW = 1 << 15
# With unscrambled data a window is longer if need be, to hold so many blocks. It is of no use with
# fewer than the second number, since such data may fill a block with one tone.
_WINDOW_BLOCKS, _MIN_BLOCKS = 16, 8
_POOL = 4  # bins
_MIN_GROUP, _MAX_GROUP = 16, 128  # bins
# Bins that make one degree of freedom: 2 in Hann's window, and three times that where fading
# leaves only part of it.
_CORRELATED_BINS = 6
_FALSE_ALARMS = 1e-7  # for each bin and each width
_RECENT_THRESHOLD = 6  # times the floor is enough, where a carrier has lately been
# These are multiples of the band's upper quartile. No channel peaks above the first, however wide
# the feature is. The skirts of such a feature are removed down to the second.
_MAX_CHANNEL_PEAK, _SKIRTS = 15, 3
# A line is too brief to be a carrier if the mean of exp(j 4 pi t / size) over its energy has this
# magnitude. For a steady carrier that is 1/6, in Hann's window.
_BRIEF = 0.65
# Of a carrier with up to so many bins, only those are taken that are so many times the floor.
_SHARP_BINS, _SHARP_THRESHOLD = 24, 4
# A stretch of so many samples is an impulse if it has so many times the median power. Impulses are
# left out of a spectrum unless they last for this share of a burst.
_STRETCH, _IMPULSE, _MAX_IMPULSE_SHARE = 64, 8, 0.08


class Carrier(NamedTuple):
    """A narrowband signal in the stream."""

    frequency: float  # cycles a sample
    power: float  # in the units of the samples


class Band(NamedTuple):
    """A protected band: carriers in it are left alone, unless they have more than `power`."""

    middle: float  # cycles a sample
    half_width: float  # cycles a sample
    power: float


class LineCorrelations(NamedTuple):
    """How the lines of one window correlate with some other samples under that window."""

    bins: NDArray[np.intp]  # that the lines occupy
    powers: NDArray[np.float64]  # of the lines, in each of those bins
    correlations: NDArray[np.float64]  # the real part, in each of those bins


class _Detections(NamedTuple):
    """The bins of a spectrum that stand out."""

    bins: NDArray[np.intp]
    runs: NDArray[np.intp]  # for each, a number that the bins of one carrier share
    floor: Floats  # the power under each


class _Lines(NamedTuple):
    """The carriers in a spectrum."""

    carriers: list[Carrier]
    bins: NDArray[np.intp]  # of all of them
    shares: Floats  # of each bin, that is a carrier's and not the floor's


def _threshold(bins: int, bursts: float) -> float:
    """Return the multiple of the floor that the mean of so many bins of noise passes with the
    probability _FALSE_ALARMS, and a tenth more for the floor's error.

    A window has room for so many `bursts`. One of them alone has a spectrum that is smooth over as
    many bins, or twice that where it fades.
    """
    freedom = max(bins / max(_CORRELATED_BINS, 2 * bursts) + 0.75, 1)
    chance = float(scipy.special.gammainccinv(freedom, _FALSE_ALARMS)) / freedom
    return 1.1 * chance * _comb_gain(bins, bursts)


def _comb_gain(bins: int, bursts: float) -> float:
    """Return the factor by which a window of so many like bursts raises the mean of so many bins.

    Their preambles, pilots and padding repeat. That gathers the power of `bursts` bins in one line,
    which Hann's window spreads over 1.5.
    """
    return max(bursts / max(bins, 1.5), 1)


def _power_of_two_at_most(value: int) -> int:
    return 1 << (max(value, 1).bit_length() - 1)


class LineDetector:
    """Finds carriers among the bursts of one format.

    In its methods, `recent` are the carriers that were last found, for which the threshold is
    lower; `protected` is a band to leave alone; and `dc` is a DC offset that is no carrier.

    Attributes:
        size: the samples in a window. That is no more than a burst has, or else bursts that repeat
            would have lines.
        usable: whether such a window can tell a carrier from the data.
    """

    def __init__(self, burst: Burst) -> None:
        block = OVERSAMPLING * burst.stride
        self._scrambled = burst.scrambled
        longest = _WINDOW if burst.scrambled else max(_WINDOW, _WINDOW_BLOCKS * block)
        self.size = size = _power_of_two_at_most(min(longest, burst.frame_samples))
        self._comb_spacing = size / block  # bins between the lines of what each block repeats
        self.usable = burst.scrambled or self._comb_spacing >= _MIN_BLOCKS
        self._max_impulses = _MAX_IMPULSE_SHARE * burst.frame_samples / _STRETCH

        n = np.arange(size)
        # The signs put zero frequency in the middle. The scale makes the bins' mean the power.
        hann = np.sin(np.pi * n / size) ** 2 * (-1.0) ** n
        self._scale = float(np.linalg.norm(hann))
        self._window = np.repeat(hann / self._scale, 2).astype(np.float32)  # for I and for Q

        group = _power_of_two_at_most(size // (6 * OVERSAMPLING * burst.taps))
        self._group = min(max(group, _MIN_GROUP), _MAX_GROUP)
        self.expect_bursts_of(burst.frame_samples)

    def expect_bursts_of(self, samples: int) -> None:
        """Set the thresholds, so that bursts of this length or more do not pass for carriers."""
        margin, bursts = 1 if self._scrambled else 2, self.size / samples
        self._bin_threshold = margin * _threshold(1, bursts)
        self._recent_threshold = _RECENT_THRESHOLD * _comb_gain(1, bursts)
        # These are for the means of 1, 2, 4 and more pools, up to a group.
        self._pool_thresholds = [
            margin * _threshold(_POOL << k, bursts)
            for k in range((self._group // _POOL).bit_length())
        ]

    def spectrum(self, raw: Samples, instead: Samples | None = None) -> Samples:
        """Return the `size` bins of a window of samples `raw`, or of other samples `instead`.

        The times of the impulses in `raw` are left out. Those would hide the carriers, and be
        spread by their removal.
        """
        windowed = (raw if instead is None else instead).view(np.float32) * self._window
        powers = _native.piece_powers(raw, _STRETCH)
        impulses = powers > _IMPULSE * np.sort(powers)[len(powers) // 2]
        if 0 < np.count_nonzero(impulses) < self._max_impulses:
            windowed.reshape(len(impulses), -1)[np.convolve(impulses, [True] * 3, "same")] = 0
        return _native.fourier(windowed.view(np.complex64))

    def dc_of(self, spectrum: Samples) -> complex:
        """Return the DC offset that a spectrum shows, in the units of the samples."""
        return complex(spectrum[self.size // 2]) * self._scale / (self.size / 2)

    def carriers(
        self, spectrum: Samples, recent: list[Carrier], protected: Band | None
    ) -> list[Carrier]:
        """Return the carriers in a spectrum, but not its DC offset, which is cheaper to remove."""
        without_dc = self._without_dc(spectrum, self.dc_of(spectrum))
        return self._lines(without_dc, recent, protected).carriers

    def waveform(
        self,
        spectrum: Samples,
        dc: complex,
        recent: list[Carrier],
        protected: Band | None,
        allowed_bins: NDArray[np.bool_] | None,
    ) -> Samples | None:
        """Return the `size` samples of a spectrum's carriers under Hann's window, or None if it
        has none. Only the `allowed_bins` count, if those are given."""
        spectrum = self._without_dc(spectrum, dc)
        lines = self._lines(spectrum, recent, protected)
        bins, shares = lines.bins, lines.shares
        if allowed_bins is not None:
            bins, shares = bins[allowed_bins[bins]], shares[allowed_bins[bins]]
        if not len(bins):
            return None
        excised = np.zeros(self.size, np.complex64)
        excised[bins - self.size // 2] = spectrum[bins] * shares * (self._scale / self.size)
        return _native.fourier(excised, backward=True)

    def correlate_lines(
        self,
        raw: Samples,
        other: Samples,
        dc: complex,
        recent: list[Carrier],
        protected: Band | None,
    ) -> LineCorrelations:
        """Return the lines in a window of samples, and how they correlate with as many others."""
        spectrum = self._without_dc(self.spectrum(raw), dc)
        lines = self._lines(spectrum, recent, protected)
        conjugates = lines.shares * spectrum[lines.bins].conj().astype(complex) / self.size
        correlations = (self.spectrum(raw, instead=other)[lines.bins] * conjugates).real
        return LineCorrelations(lines.bins, (spectrum[lines.bins] * conjugates).real, correlations)

    def weight_at(self, times: NDArray[np.intp]) -> float:
        """Return the share of the window's energy at these samples, which may lie outside it."""
        return float(np.sum(self._window[2 * times[(times >= 0) & (times < self.size)]] ** 2))

    def _without_dc(self, spectrum: Samples, dc: complex) -> Samples:
        """Return a copy without this DC offset, which fills three bins under Hann's window."""
        spectrum, middle = spectrum.copy(), self.size // 2
        spectrum[middle - 1 : middle + 2] -= (
            dc * self.size / self._scale * np.array([-1, 2, -1]) / 4
        )
        return spectrum

    def _lines(self, spectrum: Samples, recent: list[Carrier], protected: Band | None) -> _Lines:
        """Return the carriers: each is a run of bins that stand out, at their centre of power."""
        bins, runs, floor = self._detect(spectrum, recent)
        powers = power_of(spectrum[bins]) + np.float32(1e-37)
        totals = np.bincount(runs, powers.astype(float))
        centres = np.bincount(runs, bins * powers.astype(float)) / (totals + 1e-300)
        frequencies, wanted = centres / self.size - 0.5, totals > 0
        if protected:
            outside = abs(frequencies - protected.middle) > protected.half_width
            wanted &= outside | (totals > protected.power * self.size)
        # Beside a steady carrier's few bins is only signal, of which none should be taken.
        sharp = np.bincount(runs) <= _SHARP_BINS
        shares = np.maximum(1 - floor / powers, 0)
        shares[sharp[runs] & (powers <= _SHARP_THRESHOLD * floor)] = 0
        carriers = map(Carrier, frequencies[wanted].tolist(), (totals[wanted] / self.size).tolist())
        return _Lines(list(carriers), bins[wanted[runs]], shares[wanted[runs]])

    def _detect(self, spectrum: Samples, recent: list[Carrier]) -> _Detections:
        """Return the pools that stand out of the floor, and their neighbours, as bins."""
        pools = _native.powers_of_fours(spectrum)
        floor = np.repeat(self._floor(pools), self._group // _POOL)
        if not self._scrambled:
            floor = np.maximum(floor, self._comb_floor(pools))
        ratios = pools / floor

        # A pool stands out if one of its bins does. Only those with enough in all need a look.
        thresholds = np.full(len(pools), self._bin_threshold, np.float32)
        for carrier in recent:
            place = (carrier.frequency + 0.5) * self.size
            pools_there = slice(int(place - 2) // _POOL, int(place + 3) // _POOL + 1)
            thresholds[pools_there] = self._recent_threshold
        likely = np.flatnonzero(_POOL * ratios > thresholds)
        peaks = power_of(spectrum.reshape(-1, _POOL)[likely]).max(axis=1)
        ratios[likely[peaks > thresholds[likely] * floor[likely]]] = np.inf

        # It also does if its mean stands out, alone or with its neighbours'.
        hits = np.flatnonzero(_native.multiscale_excess(ratios, self._pool_thresholds) > 0)
        hits = np.unique(np.clip(hits[:, None] + [-1, 0, 1], 1, len(pools) - 2))
        runs = np.repeat(np.cumsum(np.diff(hits, prepend=-2) > 1).astype(np.intp), _POOL)
        bins = (_POOL * hits[:, None] + np.arange(_POOL)).ravel()
        if not self._scrambled and len(bins):
            lasting = self._fill_the_window(spectrum, bins, runs)[runs]
            bins, runs = bins[lasting], runs[lasting]
        return _Detections(bins, runs, floor[bins // _POOL])

    def _floor(self, pools: Floats) -> Floats:
        """Return the power of the signal and the noise in each group, from the pools' powers."""
        width = self._group // _POOL
        means = pools.reshape(-1, width) @ np.full(width, 1 / width, np.float32)
        count = len(means)
        in_band = np.sort(means[count // 4 : -count // 4])
        wrapped = np.concatenate([means[-2:], means, means[:2]])
        a, b, c, d, e = (wrapped[k : k + count] for k in range(5))
        low = np.maximum(np.minimum(a, b), np.minimum(c, d))  # a median of five, with no sort
        high = np.minimum(np.maximum(a, b), np.maximum(c, d))
        local = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
        if local.max() > _MAX_CHANNEL_PEAK * (quartile := in_band[3 * len(in_band) // 4]):
            local = np.minimum(local, _SKIRTS * quartile)
        # With no noise, the floor is the transform's rounding.
        lowest = max(in_band[len(in_band) // 2], 1e-10 * means.max(), np.float32(1e-37))
        return np.maximum(local, lowest)

    def _comb_floor(self, pools: Floats) -> Floats:
        """Return a floor for each pool that hides a comb, as of data that repeat in each block.

        It is half the second greatest of the four places where a comb would have its next lines.
        """
        widened = np.maximum(pools, np.maximum(np.roll(pools, 1), np.roll(pools, -1)))
        a, b, c, d = (
            np.roll(widened, round(k * self._comb_spacing / _POOL)) for k in (-2, -1, 1, 2)
        )
        return np.maximum(
            np.minimum(np.maximum(a, b), np.maximum(c, d)),
            np.maximum(np.minimum(a, b), np.minimum(c, d)),
        ) / np.float32(2)

    @staticmethod
    def _fill_the_window(
        spectrum: Samples, bins: NDArray[np.intp], runs: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Return, for each run, whether it lasts all the window, unlike a block of lopsided data.

        The correlation of bins that are two apart gives the mean that _BRIEF describes.
        """
        values = spectrum[bins].astype(complex)
        products = spectrum[bins + 2] * values.conj()
        correlation = np.hypot(np.bincount(runs, products.real), np.bincount(runs, products.imag))
        return correlation < _BRIEF * np.bincount(runs, abs(values) ** 2)
