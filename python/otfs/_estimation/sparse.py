# SPDX-License-Identifier: GPL-3.0-or-later
"""Two estimators for a sparse channel, one with few paths. Both return Paths.

threshold() is the embedded-pilot method of Raviteja, Phan and Hong, which keeps the cells of the
delay-Doppler grid that rise above the noise. doppler_lines() finds Dopplers between the bins, by
orthogonal matching pursuit with Gauss-Newton refinement. A "line" is one such Doppler.
"""

from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from .._channel.channel import AntennaChannel, Paths, from_links, links_of
from .._waveform.frame import layout_of
from .measurement import ChannelEstimate, Measurement

_MAX_PATHS = 1024  # the strongest are kept; more would only slow the solve
_MAX_LINES = 48  # Dopplers that one frame may be given
_OVERSAMPLING = 4  # of the search's FFT, which leaves a line within 1/8 of a bin
_FALSE_ALARMS = 1e-3  # the probability that a frame's noise passes for a line
_THRESHOLD = 3.0  # standard deviations of the noise, as Raviteja, Phan and Hong found best
_NEGLIGIBLE = 0.1  # a path is dropped if it has less than this share of a gain's noise


def _paths(
    measured: Measurement, gains: NDArray[Any], lines: NDArray[Any], kept: NDArray[Any]
) -> AntennaChannel:
    """Return each sender's paths for the gains that `kept` flags.

    `gains` has the shape (lines, taps), and holds the gains at the first pilot. `lines` are in
    cycles a block.
    """
    senders = np.split(np.arange(gains.shape[1]), measured.frame.streams)
    return from_links(
        _link_paths(measured, gains[:, taps], lines, kept[:, taps], measured.time_offsets[taps])
        for taps in senders
    )


def _link_paths(
    measured: Measurement,
    gains: NDArray[Any],
    lines: NDArray[Any],
    kept: NDArray[Any],
    time_offsets: NDArray[np.float64],
) -> Paths:
    """Return one sender's paths, strongest first, from its delays. There is at least one."""
    layout, magnitudes = layout_of(measured.frame), np.where(kept, abs(gains), 0).ravel()
    strongest = np.argsort(-magnitudes)[: np.clip(np.count_nonzero(magnitudes), 1, _MAX_PATHS)]
    line, delay = np.unravel_index(strongest, gains.shape)
    frequency = lines[line] / layout.stride  # cycles a sample
    # A path's phase is that at n = delay.
    elapsed = measured.times[0] + time_offsets[delay] - delay
    values = measured.level * gains[line, delay] * np.exp(-2j * np.pi * frequency * elapsed)
    return Paths(values, delay, frequency * layout.size)


def threshold(
    measured: Measurement, deviations: float = _THRESHOLD, fractional: bool = False
) -> ChannelEstimate:
    """Return a path for each cell of the grid beside the impulse that rises above the noise.

    Every Doppler bin is tested, so a fractional Doppler becomes several paths on whole bins. Those
    fit the pilots, but they repeat with the frame where the channel does not, and so are wrong
    between the pilots near the frame's ends. That error is a floor, which `fractional` removes.

    Args:
        deviations: the threshold, in standard deviations of a cell's noise.
    """
    if fractional:
        return _fractional_threshold(measured, deviations)
    count, noise = len(measured.taps), measured.noise_between_paths()
    cells = scipy.fft.fft(measured.taps, axis=0) / count
    power, cell_noise = abs(cells) ** 2, noise / count
    kept = power > deviations**2 * cell_noise
    paths = _paths(measured, cells, scipy.fft.fftfreq(count), kept)
    num_paths = sum(len(link) for link in links_of(paths) if isinstance(link, Paths))
    in_paths = np.sort(power, axis=None)[-num_paths:].sum()
    # The cells that were dropped hold this much more than their noise.
    left_out = max(0.0, power.sum() - in_paths - (power.size - num_paths) * cell_noise)
    return measured.result(paths, in_paths + left_out, noise, num_paths * cell_noise + left_out)


class _Fit:
    """The ridge-regularized least-squares fit Y = A G + residual, for given lines.

    Y is (pilots, delays), A[n, k] = exp(j 2 pi lines[k] n), and the gains G are (lines, delays).
    """

    def __init__(self, Y: NDArray[Any], lines: NDArray[Any], ridge: float) -> None:
        self._Y, self.lines, self._ridge = Y, lines, ridge
        self.A = np.exp(2j * np.pi * np.outer(np.arange(len(Y)), lines))
        self.gram = self.A.conj().T @ self.A
        self._pseudoinverse = np.linalg.solve(
            self.gram + ridge * np.eye(len(lines)), self.A.conj().T
        )
        self.G = self._pseudoinverse @ Y
        self.residual = Y - self.A @ self.G
        self.squared_error = float(np.vdot(self.residual, self.residual).real)

    def refined(self) -> "_Fit":
        """Return the fit after a Gauss-Newton step on all the lines, or this fit if it is better.

        The gains are projected out of the step (variable projection).
        """
        count = len(self._Y)
        slopes = 2j * np.pi * np.arange(count)[:, None] * self.A
        slopes -= self.A @ (self._pseudoinverse @ slopes)
        curvature = ((slopes.conj().T @ slopes) * (self.G.conj() @ self.G.T)).real
        gradient = np.sum(self.G.conj() * (slopes.conj().T @ self.residual), axis=1).real
        step = np.linalg.solve(curvature + np.diag(1e-3 * curvature.diagonal() + 1e-30), gradient)
        for limit in (0.25, 0.05):  # on the step, in Doppler bins
            moved = _Fit(
                self._Y, self.lines + step.clip(-limit / count, limit / count), self._ridge
            )
            if moved.squared_error < self.squared_error:
                return moved
        return self


def _pursue_lines(Y: NDArray[Any], noise: float, least_energy: float, most: int) -> _Fit:
    """Return the fit of up to `most` lines, found strongest first. There is at least one, and each
    of the others has `least_energy`, summed over the pilots and the delays."""
    count = len(Y)
    fit = _Fit(Y, np.empty(0), noise)
    while len(fit.lines) < min(most, 3 * count // 4):
        spectrum = scipy.fft.fft(fit.residual, _OVERSAMPLING * count, axis=0, norm="backward")
        energy = np.sum(spectrum.real**2 + spectrum.imag**2, axis=1) / count
        if energy.max() < least_energy and len(fit.lines):
            break
        line = scipy.fft.fftfreq(len(energy))[np.argmax(energy)]
        fit = _Fit(Y, np.append(fit.lines, line), noise).refined().refined()
    return fit.refined().refined()


def _fractional_threshold(measured: Measurement, deviations: float) -> ChannelEstimate:
    """Return paths with fractional Dopplers, for each delay that has a cell above the threshold.

    The strongest cell of a delay becomes a path, at the Doppler that best explains its leakage into
    the other bins. That leakage is subtracted, and the delay's cells are tested again.
    """
    Y, noise = measured.taps.astype(complex), measured.noise_between_paths()
    count, least_energy = len(Y), deviations**2 * noise
    peaks = np.max(abs(scipy.fft.fft(Y, axis=0)) ** 2, axis=0) / count
    fits = {
        delay: _pursue_lines(Y[:, delay, None], noise, least_energy, _MAX_LINES)
        for delay in np.flatnonzero((peaks > least_energy) | (peaks == peaks.max()))
    }
    lines = np.concatenate([fit.lines for fit in fits.values()])
    delays = np.concatenate([np.full(len(fit.lines), delay) for delay, fit in fits.items()])
    gains = np.zeros((len(lines), Y.shape[1]), complex)
    gains[np.arange(len(lines)), delays] = np.concatenate([fit.G[:, 0] for fit in fits.values()])
    # A path has three real unknowns, each of which takes in half of one measurement's noise.
    error = 1.5 * len(lines) * noise / count
    power = max(1 - noise * Y.shape[1], noise / 100)  # the taps have unit power with their noise
    return measured.result(_paths(measured, gains, lines, gains != 0), power, noise, error)


def doppler_lines(measured: Measurement, dopplers: int = _MAX_LINES) -> ChannelEstimate:
    """Return paths at up to so many Dopplers that all taps share, with a gain at each delay.

    A path between two whole delays becomes several, so no model of the pulse is needed.
    """
    Y, floor = measured.taps.astype(complex), measured.noise_between_paths()
    # In noise alone, a line's energy over all the delays has a gamma distribution.
    least_energy = floor * scipy.special.gammainccinv(Y.shape[1], _FALSE_ALARMS / len(Y))
    fit = _pursue_lines(Y, floor, least_energy, dopplers)
    count, lines = fit.A.shape
    noise = max(fit.squared_error / (Y.size - fit.G.size), measured.noise_floor)

    # Most of those gains are noise. Each delay is solved again, twice, with the powers from the
    # last solve as the prior P: G = (A^H A + noise / P)^-1 A^H y.
    gains, matched = fit.G.T, (fit.A.conj().T @ Y).T[..., None]
    for _ in range(2):
        prior = abs(gains) ** 2 + 1e-6 * noise / count
        inverse = np.linalg.inv(fit.gram + (noise / prior)[:, None] * np.eye(lines))
        gains = (inverse @ matched)[..., 0]
    error = noise * np.einsum("lij,ji->", inverse, fit.gram).real / count
    paths = _paths(measured, gains.T, fit.lines, abs(gains.T) ** 2 > _NEGLIGIBLE * noise / count)
    power = max(1 - noise * Y.shape[1], noise / 100)  # the taps have unit power with their noise
    return measured.result(paths, power, noise, error)
