# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths, for a channel that has few of them."""

from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from .._channel.channel import Paths
from .._waveform.frame import layout_of
from .measurement import ChannelEstimate, Measurement

_MAX_PATHS = 1024  # what Paths holds
_MAX_LINES = 48
_OVERSAMPLING = 4  # of the search, which leaves a line within 1/8 of a bin
_FALSE_ALARMS = 1e-3  # for each frame
_THRESHOLD = 3.0  # standard deviations of the noise, as Raviteja, Phan and Hong found best
_NEGLIGIBLE = 0.1  # of the noise in one gain


def _paths(
    measured: Measurement, gains: NDArray[Any], lines: NDArray[Any], kept: NDArray[Any]
) -> Paths:
    """From gains by line and delay, at the first pilot, and lines in cycles a block."""
    frame, size = measured.frame, np.where(kept, abs(gains), 0).ravel()
    strongest = np.argsort(-size)[: np.clip(np.count_nonzero(size), 1, _MAX_PATHS)]
    line, delay = np.unravel_index(strongest, gains.shape)
    frequency = lines[line] / layout_of(frame).stride
    # A path's phase is that at n = delay.
    elapsed = measured.times[0] + measured.lateness[delay] - delay
    values = measured.level * gains[line, delay] * np.exp(-2j * np.pi * frequency * elapsed)
    return Paths(values, delay, frequency * layout_of(frame).size)


def threshold(measured: Measurement) -> ChannelEstimate:
    """Raviteja's: each cell of the grid beside the impulse that rises above the noise is a path."""
    count, noise = len(measured.taps), measured.noise_between_paths()
    cells = scipy.fft.fft(measured.taps, axis=0) / count
    power, cell_noise = abs(cells) ** 2, noise / count
    kept = power > _THRESHOLD**2 * cell_noise
    paths = _paths(measured, cells, scipy.fft.fftfreq(count), kept)
    found = np.sort(power, axis=None)[-len(paths) :].sum()
    left_out = max(0.0, power.sum() - found - (power.size - len(paths)) * cell_noise)
    return measured.result(paths, found + left_out, noise, len(paths) * cell_noise + left_out)


class _Fit:
    """Y = A G + residual by least squares, where A[n, k] = exp(j 2 pi lines[k] n)."""

    def __init__(self, Y: NDArray[Any], lines: NDArray[Any], ridge: float) -> None:
        self._Y, self.lines, self._ridge = Y, lines, ridge
        self.A = np.exp(2j * np.pi * np.outer(np.arange(len(Y)), lines))
        self.gram = self.A.conj().T @ self.A
        self._inverse = np.linalg.solve(self.gram + ridge * np.eye(len(lines)), self.A.conj().T)
        self.G = self._inverse @ Y
        self.residual = Y - self.A @ self.G
        self.misfit = float(np.vdot(self.residual, self.residual).real)

    def refined(self) -> "_Fit":
        """A Gauss-Newton step on all the lines together, with the gains projected out."""
        count = len(self._Y)
        slopes = 2j * np.pi * np.arange(count)[:, None] * self.A
        slopes -= self.A @ (self._inverse @ slopes)
        curvature = ((slopes.conj().T @ slopes) * (self.G.conj() @ self.G.T)).real
        gradient = np.sum(self.G.conj() * (slopes.conj().T @ self.residual), axis=1).real
        step = np.linalg.solve(curvature + np.diag(1e-3 * curvature.diagonal() + 1e-30), gradient)
        for reach in (0.25, 0.05):  # bins
            moved = _Fit(
                self._Y, self.lines + step.clip(-reach / count, reach / count), self._ridge
            )
            if moved.misfit < self.misfit:
                return moved
        return self


def _doppler_lines(Y: NDArray[Any], noise: float) -> _Fit:
    """Strongest first. In noise, a line's energy over all delays has a gamma distribution."""
    count, delays = Y.shape
    least = noise * scipy.special.gammainccinv(delays, _FALSE_ALARMS / count)
    fit = _Fit(Y, np.empty(0), noise)
    while len(fit.lines) < min(_MAX_LINES, 3 * count // 4):
        spectrum = scipy.fft.fft(fit.residual, _OVERSAMPLING * count, axis=0, norm="backward")
        energy = np.sum(spectrum.real**2 + spectrum.imag**2, axis=1) / count
        if energy.max() < least and len(fit.lines):
            break
        line = scipy.fft.fftfreq(len(energy))[np.argmax(energy)]
        fit = _Fit(Y, np.append(fit.lines, line), noise).refined().refined()
    return fit.refined().refined()


def doppler_lines(measured: Measurement) -> ChannelEstimate:
    """A few Dopplers that all taps share, each with a gain at every whole delay. That needs no
    model of the pulse."""
    Y, floor = measured.taps.astype(complex), measured.noise_between_paths()
    fit = _doppler_lines(Y, floor)
    count, lines = fit.A.shape
    noise = max(fit.misfit / (Y.size - fit.G.size), measured.least_noise)

    # Most of those gains are noise. Each delay is solved again, twice, with what the last solve
    # found as the prior power P: G = (A^H A + noise / P)^-1 A^H y.
    gains, matched = fit.G.T, (fit.A.conj().T @ Y).T[..., None]
    for _ in range(2):
        prior = abs(gains) ** 2 + 1e-6 * noise / count
        inverse = np.linalg.inv(fit.gram + (noise / prior)[:, None] * np.eye(lines))
        gains = (inverse @ matched)[..., 0]
    error = noise * np.einsum("lij,ji->", inverse, fit.gram).real / count
    paths = _paths(measured, gains.T, fit.lines, abs(gains.T) ** 2 > _NEGLIGIBLE * noise / count)
    return measured.result(paths, max(1 - noise * Y.shape[1], noise / 100), noise, error)
