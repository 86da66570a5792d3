# SPDX-License-Identifier: GPL-3.0-or-later
"""Wiener interpolation of the taps at pilots that were blanked for impulsive interference.

The taps' covariance R over time is the inverse DFT of their own tapered periodogram. The best
linear estimate of the missing taps is then R[missing, known] R[known, known]^-1 taps[known].
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._support.checks import Samples

_ROUNDS = 2  # the gaps themselves blur the first covariance
_LOADING = 1e-4  # diagonal loading, over the power: it keeps R invertible when there is no noise


def fill_gaps(taps: Samples, missing: NDArray[np.bool_]) -> Samples:
    """Return a copy of taps (pilots, delays) with the rows that `missing` flags interpolated."""
    count, known = len(taps), np.flatnonzero(~missing)
    lags = np.arange(count)[:, None] - known
    taper = np.hanning(count + 2)[1:-1, None] ** 0.5
    taps = taps.copy()
    for _ in range(_ROUNDS):
        spectrum = np.sum(abs(scipy.fft.fft(taps * taper, 2 * count, axis=0)) ** 2, axis=1)
        covariance = scipy.fft.ifft(spectrum / spectrum.mean() + _LOADING)[lags]
        taps[missing] = covariance[missing] @ np.linalg.solve(covariance[known], taps[known])
    return taps
