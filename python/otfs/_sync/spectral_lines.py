# SPDX-License-Identifier: GPL-3.0-or-later
"""What stands out of one window's spectrum as a carrier, and not as a peak of the channel.

A channel of L taps has no feature that is narrower than 1 / L of the symbol rate. So the median of
a few groups of bins, each a sixth of that wide, follows any channel and no carrier.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from .. import _native
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .burst import Burst
from .pulse import OVERSAMPLING

# Samples. A steady carrier takes 4 of the signal's 16,384 bins with it, which is -36 dB.
_LONGEST = 1 << 15
_POOL = 4  # bins
_GROUPS = 16, 128  # bins
# Bins that make one degree of freedom: 2 in Hann's window, and three times that where fading
# leaves only part of it.
_ALIKE_BINS = 6
_FALSE_ALARMS = 1e-7  # for each bin and each width
_KNOWN_LINE = 6  # times the floor is enough, where a carrier has lately been
# Times the band's upper quartile. Above the first no channel peaks, however wide the feature is.
# Its skirts are then removed down to the second.
_NO_CHANNEL, _SKIRTS = 15, 3
# The mean of exp(j 4 pi t / size) over the energy of a steady carrier is 1/6, in this window.
_BRIEF = 0.65
_SHARP = 24, 4  # a carrier of so few bins has only those that are so many times the floor
_LOUD, _PIECE, _MOST_LOUD = 8, 64, 0.08  # a burst: times the median power; samples; of a frame


class Carrier(NamedTuple):
    frequency: float  # cycles a sample
    power: float


class Band(NamedTuple):
    """Carriers in it are left alone, unless they have more than this power."""

    middle: float
    half_width: float
    power: float


class Agreement(NamedTuple):
    bins: NDArray[np.intp]  # of a window's lines
    powers: NDArray[np.float64]  # in each bin
    correlations: NDArray[np.float64]  # of each bin with the other samples, under the window


def _limit(bins: int) -> float:
    """That the mean of so many bins of noise passes, with a tenth more for the floor's error."""
    freedom = max(bins / _ALIKE_BINS + 0.75, 1)
    return 1.1 * float(scipy.special.gammainccinv(freedom, _FALSE_ALARMS)) / freedom


class LineFinder:
    """Its windows are no longer than a frame, or frames that repeat would have lines."""

    def __init__(self, burst: Burst) -> None:
        stride = OVERSAMPLING * burst.layout.stride
        self._plain = not burst.scrambled
        longest = max(_LONGEST, 16 * stride * self._plain)
        self.size = size = 1 << min(longest, burst.frame_samples).bit_length() - 1
        self._comb = size / stride  # bins between the lines of anything that each block repeats
        self._most_loud = _MOST_LOUD * burst.frame_samples / _PIECE
        n = np.arange(size)
        # The signs put zero frequency in the middle. The scale makes the bins' mean the power.
        hann = np.sin(np.pi * n / size) ** 2 * (-1.0) ** n
        self._scale = float(np.linalg.norm(hann))
        self._window = np.repeat(hann / self._scale, 2).astype(np.float32)
        group = 1 << max(size // (6 * OVERSAMPLING * burst.taps), 1).bit_length() - 1
        self._group = min(max(group, _GROUPS[0]), _GROUPS[1])
        widths = [1] + [_POOL << k for k in range((self._group // _POOL).bit_length())]
        self._limits = [(1 + self._plain) * _limit(width) for width in widths]

    @property
    def can_tell(self) -> bool:
        """Data that are not scrambled may fill a block with one tone."""
        return not self._plain or self._comb >= 8

    def spectrum(self, raw: Samples, instead: Samples | None = None) -> Samples:
        """Return the spectrum of `raw`, or of other samples `instead`, without the times of raw's
        bursts. Those would hide the carriers, and be spread by their removal."""
        windowed = (raw if instead is None else instead).view(np.float32) * self._window
        powers = _native.piece_moments(raw, _PIECE)[:, 2].real
        loud = powers > _LOUD * np.sort(powers)[len(powers) // 2]
        if 0 < np.count_nonzero(loud) < self._most_loud:
            windowed.reshape(len(loud), -1)[np.convolve(loud, [True] * 3, "same")] = 0
        return _native.fourier(windowed.view(np.complex64))

    def dc_of(self, spectrum: Samples) -> complex:
        return complex(spectrum[self.size // 2]) * self._scale / (self.size / 2)

    def _without(self, spectrum: Samples, dc: complex) -> Samples:
        spectrum, middle = spectrum.copy(), self.size // 2
        spectrum[middle - 1 : middle + 2] -= (
            dc * self.size / self._scale * np.array([-1, 2, -1]) / 4
        )
        return spectrum

    def _found(
        self, spectrum: Samples, known: list[Carrier], spared: Band | None
    ) -> tuple[list[Carrier], NDArray[np.intp], Floats]:
        """With their bins, and the share of each that is theirs and not the floor's."""
        bins, runs, floor = self._standing_out(spectrum, known)
        powers = power_of(spectrum[bins]) + np.float32(1e-37)
        totals, moments = (np.bincount(runs, w * powers.astype(float)) for w in (1, bins))
        frequencies, wanted = moments / (totals + 1e-300) / self.size - 0.5, totals > 0
        if spared:
            outside = abs(frequencies - spared.middle) > spared.half_width
            wanted &= outside | (totals > spared.power * self.size)
        # Beside a steady carrier's few bins is only signal, of which none should be taken.
        sharp = np.bincount(runs) <= _SHARP[0]
        shares = np.maximum(1 - floor / powers, 0) * (~sharp[runs] | (powers > _SHARP[1] * floor))
        carriers = map(Carrier, frequencies[wanted].tolist(), (totals[wanted] / self.size).tolist())
        return list(carriers), bins[wanted[runs]], shares[wanted[runs]]

    def agreement(
        self, raw: Samples, other: Samples, dc: complex, known: list[Carrier], spared: Band | None
    ) -> Agreement:
        """Return the lines in this window, and how they correlate with other samples."""
        spectrum = self._without(self.spectrum(raw), dc)
        _, bins, shares = self._found(spectrum, known, spared)
        lines = shares * spectrum[bins].conj().astype(complex) / self.size
        correlations = (self.spectrum(raw, other)[bins] * lines).real
        return Agreement(bins, (spectrum[bins] * lines).real, correlations)

    def weight_at(self, times: NDArray[np.intp]) -> float:
        """Return the share of the window's energy at these samples, which may lie outside it."""
        return float(np.sum(self._window[2 * times[(times >= 0) & (times < self.size)]] ** 2))

    def carriers(
        self, spectrum: Samples, known: list[Carrier], spared: Band | None
    ) -> list[Carrier]:
        """Other than the receiver's DC, which has a cheaper remedy."""
        return self._found(self._without(spectrum, self.dc_of(spectrum)), known, spared)[0]

    def waveform(
        self,
        spectrum: Samples,
        dc: complex,
        known: list[Carrier],
        spared: Band | None,
        allowed: NDArray[np.bool_] | None,
    ) -> Samples | None:
        """Return the carriers other than this DC, under the window: all, or the bins `allowed`."""
        spectrum = self._without(spectrum, dc)
        _, bins, shares = self._found(spectrum, known, spared)
        if allowed is not None:
            bins, shares = bins[allowed[bins]], shares[allowed[bins]]
        if not len(bins):
            return None
        removed = np.zeros(self.size, np.complex64)
        removed[bins - self.size // 2] = spectrum[bins] * shares * (self._scale / self.size)
        return _native.fourier(removed, backward=True)

    def _floor(self, pools: Floats) -> Floats:
        """For each group."""
        width = self._group // _POOL
        means = pools.reshape(-1, width) @ np.full(width, 1 / width, np.float32)
        count = len(means)
        band = np.sort(means[count // 4 : -count // 4])
        around = np.concatenate([means[-2:], means, means[:2]])
        a, b, c, d, e = (around[k : k + count] for k in range(5))
        low = np.maximum(np.minimum(a, b), np.minimum(c, d))  # a median of five, with no sort
        high = np.minimum(np.maximum(a, b), np.maximum(c, d))
        local = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
        if local.max() > _NO_CHANNEL * (quartile := band[3 * len(band) // 4]):
            local = np.minimum(local, _SKIRTS * quartile)
        # With no noise, the floor is the transform's rounding.
        return np.maximum(local, max(band[len(band) // 2], 1e-10 * means.max(), np.float32(1e-37)))

    def _standing_out(
        self, spectrum: Samples, known: list[Carrier]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
        """The bins; a number for the carrier of each; and the floor under each."""
        pools = _native.powers_of_fours(spectrum)
        floor = np.repeat(self._floor(pools), self._group // _POOL)
        if self._plain:
            floor = np.maximum(floor, self._comb_floor(pools))
        ratios = pools / floor
        least = np.full(len(pools), self._limits[0], np.float32)
        for carrier in known:
            place = (carrier.frequency + 0.5) * self.size
            least[int(place - 2) // _POOL : int(place + 3) // _POOL + 1] = _KNOWN_LINE
        loud = np.flatnonzero(_POOL * ratios > least)
        peaks = power_of(spectrum.reshape(-1, _POOL)[loud]).max(axis=1)
        lines = loud[peaks > least[loud] * floor[loud]]
        ratios[lines] = np.inf
        found = np.flatnonzero(_native.excesses(ratios, self._limits[1:]) > 0)
        found = np.unique(np.clip(found[:, None] + [-1, 0, 1], 1, len(pools) - 2))
        runs = np.repeat(np.cumsum(np.diff(found, prepend=-2) > 1).astype(np.intp), _POOL)
        bins = (_POOL * found[:, None] + np.arange(_POOL)).ravel()
        if self._plain and len(bins):
            lasting = self._lasts(spectrum, bins, runs)[runs]
            bins, runs = bins[lasting], runs[lasting]
        return bins, runs, floor[bins // _POOL]

    def _comb_floor(self, pools: Floats) -> Floats:
        """The second greatest of the four places where a comb would have its next lines."""
        wide = np.maximum(pools, np.maximum(np.roll(pools, 1), np.roll(pools, -1)))
        a, b, c, d = (np.roll(wide, round(k * self._comb / _POOL)) for k in (-2, -1, 1, 2))
        return np.maximum(
            np.minimum(np.maximum(a, b), np.maximum(c, d)),
            np.maximum(np.minimum(a, b), np.minimum(c, d)),
        ) / np.float32(2)

    @staticmethod
    def _lasts(spectrum: Samples, bins: NDArray[np.intp], runs: NDArray[np.intp]) -> Any:
        """For each run, whether it fills the window, and not just a block of lopsided data."""
        here, further = spectrum[bins].astype(complex), spectrum[bins + 2]
        turns = further * here.conj()
        sums = [np.bincount(runs, part) for part in (turns.real, turns.imag, abs(here) ** 2)]
        return np.hypot(*sums[:2]) < _BRIEF * sums[2]
