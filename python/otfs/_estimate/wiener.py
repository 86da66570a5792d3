# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps with a dense Doppler spectrum: the tables for the filter in lib/receiver/wiener.h.

A flat spectrum of width +-w has the covariance C[i, j] = sinc(2 w (i - j)) over the pilots.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._dsp.channel import Taps
from .._dsp.frame import Frame
from .measurement import ChannelEstimate, Measurement, pilot_times, skew

# Candidates for w, in cycles a block.
_WIDTHS = np.array([0.005, 0.012, 0.025, 0.045, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25, 0.31])
_STEPS = 3  # of the result in each block, which makes the block one cubic


class WienerFilter:
    def __init__(self, frame: Frame, count: int) -> None:
        """For `count` pilots."""
        self._step, self._skew = frame._stride / _STEPS, skew(frame)
        times = self._step * np.arange(np.ceil((frame._duration - 1) / self._step) + 1)
        self._lags = (times[:, None] - pilot_times(frame, count)) / frame._stride
        lags = np.arange(count)[:, None] - np.arange(count)
        # C has about 2 w count eigenvalues near 1 / (2 w); 12 places on they are nothing.
        ranks = np.minimum(count, (2 * _WIDTHS * count).astype(int) + 12)
        bases = [np.linalg.eigh(np.sinc(2 * width * lags)) for width in _WIDTHS]
        self._vectors = [U[:, -rank:].copy() for (_, U), rank in zip(bases, ranks)]
        self._bases = _native.DopplerBases(
            np.concatenate([c[-rank:] for (c, _), rank in zip(bases, ranks)]).clip(0),
            np.hstack(self._vectors).T,
            [0, *np.cumsum(ranks)],
        )
        self._syntheses: dict[int, NDArray[np.float32]] = {}

    def _synthesis(self, width: int) -> NDArray[np.float32]:
        """C(wanted times, pilots) U."""
        if width not in self._syntheses:
            covariance = np.sinc(2 * _WIDTHS[width] * self._lags)
            self._syntheses[width] = (covariance @ self._vectors[width]).astype(np.float32)
        return self._syntheses[width]

    def __call__(self, measured: Measurement) -> ChannelEstimate:
        noise = measured.noise_at_high_dopplers()
        fit = _native.WienerFit(self._bases, measured.taps, noise)
        values = fit.taps(self._synthesis(fit.width), self._step, self._skew, measured.level)
        return measured.result(Taps._adopt(values, self._step), fit.power, noise, fit.error)


wiener_filter = lru_cache(4)(WienerFilter)
