# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells whether two antennas have received the same data, without decoding either.

It is the generalized cross-correlation with phase transform, block by block. In a block, each
antenna's spectrum is the data's times its own channel's. The product of one with the other's
conjugate has lost the data's phases, and so transforms to a few delays. With other data it is
noise, at all delays alike. Only the phases are used, so that no tone can dominate.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS
from .burst import Burst, windows

_BLOCKS, _MAX_ROWS = 32, 512  # enough to match at 0 dB on both antennas
_MIN_ROWS = 8  # of data in a block, for a fingerprint
_FALSE_MATCHES = 1e-9  # the probability for each window of delays
_WIDTHS = 1, 4, 16  # of the windows of delays over which the echoes may be spread


class Fingerprint(NamedTuple):
    """The spectra of a burst's first blocks of data, as one antenna has received them."""

    phases: Samples  # by block and frequency, of unit magnitude
    energies: Floats  # of each block, with a sum of 1


class Match(NamedTuple):
    """How alike two fingerprints are."""

    share: float = 0.0  # of the cross-correlation at a few delays; 0 if chance could explain it
    clarity: float = 0.0  # a share over the most that chance gives: 1 or less without a match


class DataMatcher:
    """Makes fingerprints of the bursts of one format, and compares those of any length.

    Attributes:
        samples: how many of a burst's first samples a fingerprint needs.
    """

    def __init__(self, burst: Burst) -> None:
        frame = burst.frame
        self._stride, self._blocks = OVERSAMPLING * burst.stride, min(frame.N - 1, _BLOCKS)
        # It uses the data between two pilots, after the echo of the first.
        skipped = frame.guard + burst.stride - burst.layout.data_rows
        self._rows = min(burst.stride - skipped, _MAX_ROWS)
        first = burst.body_start + burst.first_pilot + skipped
        self._first, self._reach = OVERSAMPLING * first + PULSE_SYMBOLS, burst.taps
        self.samples = self._first + self._blocks * self._stride

    def fingerprint(self, raw: Samples, frequency: float) -> Fingerprint | None:
        """Return the fingerprint of a burst with this offset, in cycles a sample. A frame whose
        blocks have too few data gives None."""
        if self._rows < _MIN_ROWS or not self._blocks:
            return None
        length = OVERSAMPLING * self._rows
        blocks = windows(raw, self._first, length, self._stride, self._blocks)
        blocks = blocks - blocks.mean(axis=1, keepdims=True)
        blocks /= max(abs(blocks).max(), 1e-30)
        taper = np.hanning(length) * np.exp(-2j * np.pi * frequency * np.arange(length))
        in_band = np.arange(self._rows) - self._rows // 2
        spectra = scipy.fft.fft(blocks * taper.astype(np.complex64))[:, in_band]
        energies = power_of(spectra).sum(axis=1) + np.float32(1e-30)
        return Fingerprint(spectra / (abs(spectra) + np.float32(1e-30)), energies / energies.sum())

    def match(self, a: Fingerprint, b: Fingerprint) -> Match:
        """Return how much of the cross-correlation lies at a few delays."""
        if a.phases.shape[1] != b.phases.shape[1]:  # one has two streams, and fewer data
            return Match()
        blocks = min(len(a.energies), len(b.energies))
        weights = np.sqrt(a.energies[:blocks] * b.energies[:blocks])
        weights /= weights.sum()
        powers = weights @ power_of(scipy.fft.ifft(a.phases[:blocks] * b.phases[:blocks].conj()))
        reach = min(self._reach, self._rows // 4)
        near = powers[np.arange(-reach, reach + 1)]
        averages = 1 / float(weights @ weights)  # the effective number of blocks
        best = clarity = 0.0
        for width in (width for width in _WIDTHS if width <= reach):
            # By chance, the sum has a gamma distribution. Hann's window gathers noise at the delays
            # near zero, which doubles its level there.
            chance = 2 * scipy.special.gammainccinv(width * averages, _FALSE_MATCHES) / averages
            share = float(np.convolve(near, np.ones(width), "valid").max())
            if share * self._rows > chance:
                best = max(best, share)
            clarity = max(clarity, share * self._rows / chance)
        return Match(best, clarity)
