# SPDX-License-Identifier: GPL-3.0-or-later
"""The LMMSE error on each symbol of AFDM or OCDM, from the channel's time-frequency response.

If the channel changes little within its delay spread, the error at time t and frequency f is

    e(t, f) = 1 / (1 + sum over the antennas of |H(t, f)|^2 / noise_var).

With two streams H(t, f) is a matrix, and e is on the diagonal of (I + H^H H / noise_var)^-1.

Chirp m lies along the line f = m / K + 2 c1 t, and its mean squared error is the mean of e on that
line. With R(t, l) the inverse transform of e over f, all the K lines take one DFT over the lags l:

    e_m = sum over l of exp(-j 2 pi m l / K) * mean over t of R(t, l) exp(-j 2 pi 2 c1 l t).

This quasi-static model fails at high SNR, where the error gathers in nulls of H that are smaller
than one symbol's share of the plane. The module then declines. A "run" is the K samples of one
transform: a whole frame's, or one block's.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .. import _native
from .._channel.antennas import Antenna
from .._channel.matrix import taps_at
from .._support.checks import Samples
from .._waveform.chirps import Chirps
from .._waveform.constellation import Variance
from .._waveform.frame import Frame, layout_of

# The spread of the errors is their standard deviation over their mean, so 0.1 is about 0.43 dB.
_EVEN_SPREAD = 0.05  # below this, one variance serves all symbols
# Against exact variances on EVA, the model's error was this share of the spread, times the square
# root of the SNR times the RMS delay spread and the RMS Doppler spread in radians a sample.
_ERROR_SHARE = 0.2
# Below this share, and on cyclic runs of so many guards, the model's mean was right to 0.3 dB.
_SURE_OF_THE_MEAN, _LONG = 0.22, 1024
_LEAST_SNR = 1e-3  # below which single precision does not resolve 1 - e
_FEWEST_POINTS = 1 << 14  # the grid may have this many points, or one for each symbol if more
_OVERSAMPLING = 128  # a cycle of the longest lag gets half this many values, or more
_PROBE_TIMES = 16  # at which the spreads are measured


class _Spreads(NamedTuple):
    """What decides how finely e(t, f) must be sampled."""

    snr: float  # of all antennas together
    delay: float  # RMS, in samples
    doppler: float  # RMS, in radians a sample


def chirp_variances(
    frame: Frame,
    chirps: Chirps,
    antennas: Sequence[Antenna],
    stream: int,
    exact_variance: Callable[[], float],
    tolerance: float,
) -> Variance | None:
    """Return the variance of each of a stream's unbiased symbols, or None if the model is far off.

    It is one number if the symbols hardly differ.

    Args:
        exact_variance: returns e / (1 - e) for the exact mean of e. That costs a factorisation, so
            it is called only where the model's own mean is in doubt. The model is scaled to it.
        tolerance: the most RMS error to expect of the result, as a share of the variance.
    """
    spreads = _spreads(frame, antennas)
    if chirps.length <= 2 * frame.guard or spreads.snr < _LEAST_SNR:
        return None
    by_lag = _errors_by_lag(frame, chirps, antennas, stream, spreads)
    means = by_lag[:, 0].real
    mean = float(means.mean())
    if 1 - mean < _LEAST_SNR / 2:  # the SNR is another stream's
        return None
    # By Parseval's theorem, with each lag above 0 standing for its negative too.
    spread = math.sqrt(means.var() + 2 * np.sum(abs(by_lag[:, 1:]) ** 2) / len(means)) / mean

    error_share = _ERROR_SHARE * math.sqrt(spreads.snr * spreads.delay * spreads.doppler)
    is_long = layout_of(frame).data_rows == frame.M and chirps.length >= _LONG * (frame.guard + 1)
    modelled = mean / (1 - mean)
    variance = modelled if is_long and error_share < _SURE_OF_THE_MEAN else exact_variance()
    # The model also shows its error in its mean, as where short blocks end in zeros.
    error_share = max(error_share, abs(variance - modelled) / min(variance, modelled))
    if spread * min(error_share, 1) > tolerance:
        return None
    if spread < _EVEN_SPREAD * (1 - mean):  # the spread of e / (1 - e) is that of e over 1 - e
        return variance
    return _each_symbol(by_lag, chirps.length, variance / modelled, tolerance)


def _each_symbol(by_lag: Samples, K: int, scale: float, tolerance: float) -> Variance | None:
    """Return scale * e_m / (1 - e_m), or None if more lags would be needed to resolve e_m."""
    runs, count = by_lag.shape
    # The errors change slowly from one symbol to the next, so a few neighbours share a value.
    shared = math.gcd(K, 1 << (K // (_OVERSAMPLING * count)).bit_length())
    to_middle = np.exp(1j * np.pi * np.arange(count) * (shared - 1) / K).astype(np.complex64)
    errors = scipy.fft.irfft(by_lag.conj() * to_middle, K // shared, norm="forward").reshape(-1, 1)
    # The lags that were cut off leave a ripple, about as large as the last quarter of those kept.
    ripple = math.sqrt(2 * np.sum(abs(by_lag[:, max(count * 3 // 4, 1) :]) ** 2) / runs)
    if ripple >= tolerance * min(errors.min(), 1 - errors.max()):
        return None
    variances = np.float32(scale) * errors / (1 - errors)
    return np.broadcast_to(variances, (len(variances), shared)).flatten()


def _weighed_taps(frame: Frame, antenna: Antenna, times: NDArray[np.float64]) -> Samples:
    """Return the taps over the noise's deviation, as times by each sender's delays."""
    taps = taps_at(frame, antenna.channel, times).astype(complex, copy=False)
    return (taps / math.sqrt(antenna.noise_var)).astype(np.complex64)


def _spreads(frame: Frame, antennas: Sequence[Antenna]) -> _Spreads:
    """Return the SNR, and the RMS spreads about each antenna's own mean delay and Doppler."""
    times = (np.arange(_PROBE_TIMES) + 0.5) / _PROBE_TIMES * layout_of(frame).duration
    delays, sums = np.tile(np.arange(frame.guard + 1), frame.streams), np.zeros(3)
    for antenna in antennas:
        both = _weighed_taps(frame, antenna, np.concatenate([times, times + 1])).astype(complex)
        taps, slopes = both[:_PROBE_TIMES], both[_PROBE_TIMES:] - both[:_PROBE_TIMES]
        powers = np.sum(abs(taps) ** 2, axis=0)
        if (power := powers.sum()) > 0:
            delay_moment = powers @ (delays - powers @ delays / power) ** 2
            doppler_moment = np.sum(abs(slopes - np.vdot(taps, slopes) / power * taps) ** 2)
            sums += power, delay_moment, doppler_moment
    return _Spreads(sums[0] / _PROBE_TIMES, *np.sqrt(sums[1:] / (sums[0] or 1)))


def _grid_shape(frame: Frame, length: int, spreads: _Spreads) -> tuple[int, int]:
    """Return the size of the grid on which e(t, f) is evaluated: the number of instants within each
    transform of `length` samples, and the number of frequencies.

    Near a null, |H| grows by about its RMS value times the RMS delay spread for each radian of
    frequency, and likewise with the Doppler spread in time. So a peak of e is 2 / (that spread
    sqrt(SNR)) wide. It gets two points in frequency, and one in time, over which e is averaged.
    """
    # At a low SNR e still has the ripples of |H|^2, which take the grid of an SNR of 16.
    sharpness = math.sqrt(spreads.snr + 16)
    on_air = length * frame.M / layout_of(frame).data_rows
    wanted_times = max(on_air * spreads.doppler * sharpness / 2, 1)
    # |H|^2 has the lags from -guard to guard, and the determinant for two streams twice as many.
    longest_lag = frame.streams * frame.guard
    wanted_frequencies = max(2 * math.pi * spreads.delay * sharpness, 2 * (longest_lag + 1))
    wanted_frequencies = min(wanted_frequencies, length)
    most = max(frame.num_symbols, _FEWEST_POINTS) * length / frame.num_symbols
    shrink = min(math.sqrt(most / (wanted_times * wanted_frequencies)), 1)
    # Powers of two make the DFTs quick, and let frames share their weights.
    frequencies = 2 ** round(math.log2(wanted_frequencies * shrink))
    frequencies = min(max(frequencies, 2 << longest_lag.bit_length()), length)
    times = 2 ** round(math.log2(wanted_times))
    while times > 1 and (times * frequencies > most or times > length):
        times //= 2
    # A grid of a few thousand points costs little beside the calls that make it. So a smaller one
    # is refined: first in time, to four points a peak, and then in frequency.
    while frame.num_symbols // length * times * frequencies < _FEWEST_POINTS / 2:
        if times < min(4 * wanted_times, length // 2):
            times *= 2
        elif 2 * frequencies <= length:
            frequencies *= 2
        else:
            break
    return times, frequencies


def _errors_on_grid(
    frame: Frame,
    antennas: Sequence[Antenna],
    stream: int,
    times: NDArray[np.float64],
    frequencies: int,
) -> NDArray[np.float32]:
    """Return a stream's e(t, f), as times by frequencies.

    If the stream has the responses a at the antennas, and another has b, then

        1 / e = 1 + (|a|^2 + sum over pairs of antennas of |a_i b_j - a_j b_i|^2) / (1 + |b|^2).

    That is Lagrange's identity for |a|^2 |b|^2 - |a^H b|^2, which would cancel if a is near b.
    """
    padded = np.zeros((len(times), frequencies), np.complex64)

    def responses(antenna: Antenna) -> Iterator[Samples]:
        for taps in np.hsplit(_weighed_taps(frame, antenna, times), frame.streams):
            padded[:, : frame.guard + 1] = taps
            yield _native.fourier(padded)

    total = np.ones(padded.shape, np.float32)
    if frame.streams == 1:
        for (response,) in map(responses, antennas):
            magnitude = np.abs(response)
            total += np.square(magnitude, out=magnitude)
    else:
        by_stream = np.array([list(responses(antenna)) for antenna in antennas]).swapaxes(0, 1)
        a, b = by_stream[stream], by_stream[1 - stream]
        pairs = itertools.combinations(range(len(antennas)), 2)
        crossed = sum(abs(a[i] * b[j] - a[j] * b[i]) ** 2 for i, j in pairs)
        total += (np.sum(abs(a) ** 2, axis=0) + crossed) / (1 + np.sum(abs(b) ** 2, axis=0))
    return np.reciprocal(total, out=total)


def _errors_by_lag(
    frame: Frame, chirps: Chirps, antennas: Sequence[Antenna], stream: int, spreads: _Spreads
) -> Samples:
    """Return the mean over t in the module's formula, as runs of K samples by lags from 0 up."""
    layout, K = layout_of(frame), chirps.length
    steps, frequencies = _grid_shape(frame, K, spreads)
    places = (np.arange(frame.num_symbols // K * steps) + 0.5) * K / steps
    times = places // layout.data_rows * layout.stride + places % layout.data_rows
    R = scipy.fft.ihfft(_errors_on_grid(frame, antennas, stream, times, frequencies))
    R = R.reshape(-1, steps, R.shape[-1])
    R *= _weights(chirps, steps, frequencies)
    by_lag: Samples = R.sum(axis=1)
    if layout.data_rows < frame.M:  # the blocks are apart, so a lag l has rows - l pairs in each
        by_lag *= np.maximum(1 - np.arange(by_lag.shape[1]) / layout.data_rows, 0)
    return by_lag


@functools.lru_cache(16)
def _weights(chirps: Chirps, steps: int, frequencies: int) -> Samples:
    """Return each step's part of the mean over t of exp(-j 2 pi 2 c1 l t), as steps by lags.

    The samples n and n + l meet at t = n + l / 2. So if 2 c1 l is a whole number k plus a fraction
    nu, the phasor is exp(-j 2 pi nu t) (-1)^(k l).
    """
    lags, step = np.arange(frequencies // 2 + 1), chirps.length / steps
    rates = 2 * math.remainder(chirps.c1, 1) * lags
    k, middles = np.round(rates), (np.arange(steps)[:, None] + 0.5) * step - 0.5
    nu = rates - k
    phasors = np.exp(-2j * np.pi * (nu * middles + k * lags / 2))
    return (phasors * np.sinc(nu * step) / np.sinc(nu) / steps).astype(np.complex64)
