# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps with a dense Doppler spectrum, by a Wiener filter in delay and time.

The measured taps are split into modes, the eigenvectors of their covariance over delay, of which
few rise above the noise. A mode x of power p is taken to have a flat Doppler spectrum of width
+-w, and so the covariance p C over the pilots, with C[i, j] = sinc(2 w (i - j)) = U diag(c) U^T.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._dsp.channel import Taps
from .._dsp.checks import Samples
from .._dsp.frame import Frame
from .measurement import ChannelEstimate, Measurement, pilot_times, skew

# Candidates for w, in cycles a block.
_WIDTHS = np.array([0.005, 0.012, 0.025, 0.045, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25, 0.31])
_VOTERS = 5  # the strongest modes, which are enough to choose among them
_STEPS = 3  # of the result in each block, which makes the block one cubic


class WienerFilter:
    def __init__(self, frame: Frame, count: int) -> None:
        """For `count` pilots."""
        self._step = frame._stride / _STEPS
        times = self._step * np.arange(np.ceil((frame._duration - 1) / self._step) + 1)
        self._lags = (times[:, None] - pilot_times(frame, count)) / frame._stride
        lags = np.arange(count)[:, None] - np.arange(count)
        # C has about 2 w count eigenvalues near 1 / (2 w); 12 places on they are nothing.
        ranks = np.minimum(count, (2 * _WIDTHS * count).astype(int) + 12)
        bases = [np.linalg.eigh(np.sinc(2 * width * lags)) for width in _WIDTHS]
        self._vectors = [U[:, -rank:].copy() for (_, U), rank in zip(bases, ranks)]
        # c and U^T of all the widths, one below another.
        self._firsts = np.cumsum(ranks) - ranks
        eigenvalues = np.concatenate([c[-rank:] for (c, _), rank in zip(bases, ranks)])
        self._eigenvalues = eigenvalues[:, None].clip(0).astype(np.float32)
        self._analysis = np.ascontiguousarray(np.hstack(self._vectors).T, np.float32)
        self._syntheses: dict[int, NDArray[np.float32]] = {}

    def _synthesis(self, width: int) -> NDArray[np.float32]:
        """C(wanted times, pilots) U."""
        if width not in self._syntheses:
            covariance = np.sinc(2 * _WIDTHS[width] * self._lags)
            self._syntheses[width] = (covariance @ self._vectors[width]).astype(np.float32)
        return self._syntheses[width]

    def _likeliest_width(self, modes: Samples, powers: NDArray[np.float32], noise: float) -> int:
        """Maximises the sum of |U^T x|^2 / noise * s / (1 + s) - log(1 + s); s = p c / noise."""
        parts = self._analysis @ np.ascontiguousarray(modes[:, -_VOTERS:]).view(np.float32)
        np.square(parts, out=parts)
        energy = (parts[..., ::2] + parts[..., 1::2]) / np.float32(noise)
        total = 1 + self._eigenvalues * (powers[-_VOTERS:] / np.float32(noise))
        scores = energy - energy / total - np.log(total)
        return int(np.argmax(np.add.reduceat(scores, self._firsts, dtype=float).sum(axis=1)))

    def __call__(self, measured: Measurement) -> ChannelEstimate:
        noise = measured.noise_at_high_dopplers()
        powers, shapes = _strong_modes(measured.taps, noise)
        modes = measured.taps @ shapes
        width = self._likeliest_width(modes, powers, noise)

        # p C(wanted, pilots) (p C + noise I)^-1 x, in the basis U. The real matrices act on the
        # real and imaginary parts side by side.
        rows = slice(self._firsts[width], self._firsts[width] + self._vectors[width].shape[1])
        signal = self._eigenvalues[rows] * powers
        total = signal + np.float32(noise)
        weighted = (self._analysis[rows] @ modes.view(np.float32)).view(np.complex64) * (
            powers / total
        )
        smooth = (self._synthesis(width) @ weighted.view(np.float32)).view(np.complex64)
        to_taps = shapes.conj().T * np.float32(measured.level)
        slopes = np.gradient(smooth, axis=0) * np.float32(-1 / self._step)
        taps = np.hstack([smooth, slopes]) @ np.vstack([to_taps, to_taps @ skew(measured.frame)])
        error = noise * float(np.sum(signal / total)) / len(modes)
        return measured.result(Taps(taps, self._step), float(powers.sum()), noise, error)


def _strong_modes(taps: Samples, noise: float) -> tuple[NDArray[np.float32], Samples]:
    """Their powers, rising, and their shapes over delay."""
    count, delays = taps.shape
    powers, shapes = np.linalg.eigh(taps.conj().T @ taps / np.float32(count))
    # Noise alone spreads the eigenvalues up to Marchenko and Pastur's edge.
    strong = powers > (1 + (delays / count) ** 0.5) ** 2 * noise
    strong[-1] = True
    return np.maximum(powers[strong] - noise, noise / 100), shapes[:, strong]


wiener_filter = lru_cache(4)(WienerFilter)
