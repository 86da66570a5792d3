# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps for the pilots that were lost to a burst, from those around them."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._support.checks import Samples

_ROUNDS = 2  # the gaps themselves blur the first covariance
_LOADING = 1e-4  # of the power, which keeps the solve sound where there is no noise


def filled(taps: Samples, missing: NDArray[np.bool_]) -> Samples:
    """By the best linear guess, R[missing, known] R[known, known]^-1 taps[known], with the
    covariance R over time that the taps themselves show."""
    count, known = len(taps), np.flatnonzero(~missing)
    lags = np.arange(count)[:, None] - known
    taper = np.hanning(count + 2)[1:-1, None] ** 0.5
    taps = taps.copy()
    for _ in range(_ROUNDS):
        spectrum = np.sum(abs(scipy.fft.fft(taps * taper, 2 * count, axis=0)) ** 2, axis=1)
        covariance = scipy.fft.ifft(spectrum / spectrum.mean() + _LOADING)[lags]
        taps[missing] = covariance[missing] @ np.linalg.solve(covariance[known], taps[known])
    return taps
