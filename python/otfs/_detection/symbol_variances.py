# SPDX-License-Identifier: GPL-3.0-or-later
"""The variance of each unbiased LMMSE symbol, for any unitary waveform.

With G = H A, symbol m has the mean squared error e_m = [(I + G^H G / noise_var)^-1]_mm and the gain
1 - e_m. Divided by that gain, its error has the variance e_m / (1 - e_m). There are three methods:

1. On a small frame, the matrix is inverted.
2. For chirps, chirp_variances.py has a model that is quick, and says where it holds.
3. Otherwise the errors are measured, on trial frames through the same channel and solve.

With two streams G has the columns of both, so each variance counts the other's interference.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from .._channel.antennas import Antenna
from .._channel.matrix import channel_matrix
from .._channel.noise import white_noise
from .._channel.propagation import pass_symbols
from .._support.checks import Samples
from .._waveform.chirps import Chirps
from .._waveform.constellation import Variance, constellation, random_bits
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.modulation import demodulate_frames, modulate_data
from .chirp_variances import chirp_variances
from .equalizer import solver_for
from .problem import LEAST_GAIN, TINY, join_variances

# The inverse costs the cube of the symbols. Up to the first number it is about as quick as the
# model of chirps, and up to the second as the trial frames.
_ALWAYS_EXACT, _MOST_EXACT = 128, 512
_LARGE = 1 << 14  # symbols, from which all the trial frames take ten times as long as the solve
# The RMS error, 0.2, 0.7 or 1.1 dB, from which that model gives way: to the inverse, to the trials,
# or to those of a large frame.
_BESIDE_EXACT, _BESIDE_TRIALS, _BESIDE_LARGE_TRIALS = 0.05, 0.17, 0.26
_MOST_VARIANCE = 1e3  # at an SNR of -30 dB, no symbol is worth a variance of its own
_TRIALS = 64  # each gives one squared error, so a variance is measured to 1 / 8, or 0.54 dB
_FIRST_LOOK = 1 << 18  # symbols in the first trials, which show whether one variance serves all
_EVEN_SPREAD = 0.07  # 0.3 dB: the deviation of the variances' logarithms, below which it does
_EARLY_STOPS = (4, 8, 16, 32)  # the trials after which a large frame may have had enough
_PRECISE_ENOUGH = 0.16  # 0.7 dB RMS, which is then enough
_SMOOTHING = 33  # bins over which the spectra for the Wiener filter are averaged


class LmmseSolve:
    """The LMMSE solve on one frame's channel, for symbols of unit power.

    It uses this thread's solver, so it is good only until the next solve is set up.
    """

    def __init__(self, frame: Frame, antennas: Sequence[Antenna]) -> None:
        self._frame = frame
        self._antennas = [replace(a, noise_var=a.floored_noise_var) for a in antennas]
        self._solver = solver_for(frame, self._antennas)

    @cached_property
    def _even_variances(self) -> list[float]:
        """Return (1 - g) / g, for the mean gain g of each stream's symbols."""
        gains = [max(gain, LEAST_GAIN) for gain in self._solver.gains().tolist()]
        return [(1 - gain) / gain for gain in gains]

    def biased(self, received: list[Samples]) -> Samples:
        """Return the symbols in each antenna's samples, each still shrunk by its gain."""
        return demodulate_frames(self._frame, self._solver.equalize(received)).reshape(-1)

    def trial(self, rng: np.random.Generator, symbols: Samples) -> Samples:
        """Return what biased() makes of these symbols, after the channel and fresh noise."""
        frame = self._frame
        return self.biased(
            [
                pass_symbols(frame, symbols, antenna.channel)
                + white_noise(rng, frame.num_received, antenna.noise_var)
                for antenna in self._antennas
            ]
        )

    def variances(self) -> Variance:
        """Return each unbiased symbol's error variance, or one number that serves them all.

        Call it before biased(), which can then use the factorisation that it may leave.
        """
        frame = self._frame
        found = {s: v for s in range(frame.streams) if (v := self._modelled(s)) is not None}
        if wanted := [stream for stream in range(frame.streams) if stream not in found]:
            found |= (
                self._exact() if total_symbols(frame) <= _MOST_EXACT else self._measured(wanted)
            )
        return join_variances(frame, [found[stream] for stream in range(frame.streams)])

    def _modelled(self, stream: int) -> Variance | None:
        """Return a stream's variances if they need neither the inverse nor trials, or else None."""
        frame, transform = self._frame, layout_of(self._frame).waveform
        if isinstance(transform, Chirps) and total_symbols(frame) > _ALWAYS_EXACT:
            variances = chirp_variances(
                frame,
                transform,
                self._antennas,
                stream,
                lambda: self._even_variances[stream] + TINY,
                _model_tolerance(total_symbols(frame)),
            )
            if variances is not None:
                return variances
        even = self._even_variances[stream]
        return even if even > _MOST_VARIANCE else None

    def _exact(self) -> dict[int, Variance]:
        """Return each stream's variances, from the inverse of I + G^H G / noise_var = L L^H."""
        frame = self._frame
        A = modulate_data(frame, np.eye(frame.num_symbols, dtype=np.complex64)).T
        normal = np.eye(total_symbols(frame), dtype=complex)
        for antenna in self._antennas:
            deviation = np.sqrt(antenna.noise_var)
            G = np.hstack([channel_matrix(frame, link) / deviation @ A for link in antenna.links])
            normal += scipy.linalg.blas.zherk(1, G, trans=2, lower=True)
        L = scipy.linalg.cholesky(normal, lower=True)
        errors = np.sum(abs(scipy.linalg.lapack.ztrtri(L, lower=True)[0]) ** 2, axis=0)
        variances = (errors / np.maximum(1 - errors, LEAST_GAIN)).astype(np.float32)
        return dict(enumerate(np.split(variances, frame.streams)))

    def _measured(self, streams: list[int]) -> dict[int, Variance]:
        """Return these streams' variances from trial frames, which go on until all have enough.

        The biased estimate z has the power 1 - e, and its error z - d the power e. The trials are
        summed in two halves, whose difference shows the noise.
        """
        count, rng = total_symbols(self._frame), np.random.default_rng(0)
        sums = np.full((2, 2, count), TINY, np.float32)
        (errors, powers), by_stream = sums, np.split(sums, self._frame.streams, axis=2)
        found: dict[int, Variance] = {}
        for done in range(1, _TRIALS + 1):
            symbols = trial_symbols(rng, count)
            estimate = self.trial(rng, symbols)
            errors[done % 2] += abs(estimate - symbols) ** 2
            powers[done % 2] += abs(estimate) ** 2
            for stream in set(streams) - set(found):
                variances = _from_trials(by_stream[stream], done, self._even_variances[stream])
                if variances is not None:
                    found[stream] = variances
            if len(found) == len(streams):
                break
        return found


def _from_trials(sums: NDArray[np.float32], done: int, even: float) -> Variance | None:
    """Return one stream's variances after so many trials, or None if it needs more.

    On a large frame, neighbouring symbols that are alike stand in for further trials.

    Args:
        sums: the squared errors and then the powers, each as two halves by symbols.
        even: the variance that belongs to the stream's mean gain.
    """
    (errors, powers), count = sums, sums.shape[-1]
    if done == min(max(_FIRST_LOOK // count // 2 * 2, 4), _TRIALS):
        halves = np.log(errors) - np.log(powers)
        if np.cov(halves)[0, 1] < _EVEN_SPREAD**2:  # only true differences are in both
            return even
    if count >= _LARGE and done in _EARLY_STOPS:
        smooth = _denoised(np.log(errors) - np.log(powers))
        if smooth.rms_error < _PRECISE_ENOUGH:
            return _with_exact_mean(np.exp(smooth.values).astype(np.float32), even)
    if done < _TRIALS:
        return None
    return np.exp(_denoised(np.log(errors) - np.log(powers)).values).astype(np.float32)


def _with_exact_mean(variances: NDArray[np.float32], even: float) -> NDArray[np.float32]:
    """Return the variances, scaled so that their e = v / (1 + v) have the mean that `even` has.

    That removes the bias of the logarithms of few trials. Each step goes most of the way.
    """
    for _ in range(3):
        mean_error = float(np.mean(variances / (1 + variances)))
        variances *= even * (1 - mean_error) / max(mean_error, TINY)
    return variances


def _model_tolerance(symbols: int) -> float:
    """Return the relative RMS error up to which the model of chirps serves a frame of this size."""
    if symbols <= _MOST_EXACT:
        return _BESIDE_EXACT
    return _BESIDE_TRIALS if symbols < _LARGE else _BESIDE_LARGE_TRIALS


def trial_symbols(rng: np.random.Generator, count: int) -> Samples:
    """Return random symbols, each with a power of exactly 1."""
    return constellation("qpsk").map(random_bits(rng, 2 * count))


class _Denoised(NamedTuple):
    """A Wiener estimate, and the error to expect of it."""

    values: NDArray[np.float32]
    rms_error: float


def _denoised(halves: NDArray[np.float32]) -> _Denoised:
    """Return the Wiener estimate of a sequence, from two rows that hold it in independent noise.

    Half their difference has the spectrum of the noise in their mean. Where neighbouring symbols
    are alike, the filter averages them; where they are not, it only draws each towards the mean.
    """
    level = halves.mean()
    first, second = scipy.fft.fft(halves - level)
    mean, noise = (first + second) / 2, (first - second) / 2
    total_power, noise_power = (
        uniform_filter1d(abs(spectrum).astype(float) ** 2, _SMOOTHING, mode="wrap")
        for spectrum in (mean, noise)
    )
    response = np.clip(1 - noise_power / np.maximum(total_power, TINY), 0, 1)
    # At each frequency, the Wiener filter leaves the error response * noise_power.
    rms_error = float(np.sqrt(np.mean(response * noise_power) / len(mean)))
    return _Denoised(level + scipy.fft.ifft(response * mean).real, rms_error)
