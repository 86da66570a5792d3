# SPDX-License-Identifier: GPL-3.0-or-later
"""What a frame of two streams says of either choice: the SINR that one stream would have had, and
the one SINR that stands for two unequal streams."""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.special import logsumexp

from .._channel.antennas import Antenna
from .._channel.channel import Taps
from .._support.powers import power_of
from .._waveform.constellation import constellation

_TIMES = 32  # at least, in a frame, at which the channel is sampled
_FREQUENCIES_A_TAP = 4
_SINRS_DB = np.arange(-20.0, 36.0)  # at the last, 256-QAM lacks under 0.001 bits
_NOISE_POINTS = 24  # of the Gauss-Hermite rule that averages over the noise


def first_sender_variance(antennas: Sequence[Antenna]) -> float:
    """Return the error variance of the unbiased LMMSE estimate, had the first sender been alone,
    with the power of both. Each antenna's links are Taps of one shape, as the estimator gives them.

    The channel is taken as diagonal in time and frequency. With each antenna's response H_a to
    that sender, the biased estimate has the error

        e = mean over t and f of 1 / (1 + 2 sum of |H_a(t, f)|^2 / noise_a)

    and the unbiased one e / (1 - e).
    """
    taps = [cast(Taps, antenna.links[0]).values for antenna in antennas]
    sampled = np.array([values[:: max(len(values) // _TIMES, 1)] for values in taps])
    responses = scipy.fft.fft(sampled, _FREQUENCIES_A_TAP * sampled.shape[2])
    weights = [2 / antenna.floored_noise_var for antenna in antennas]
    error = float(np.mean(1 / (1 + np.einsum("a,atf->tf", weights, power_of(responses)))))
    return error / max(1 - error, 1e-12)


def effective_sinr_db(modulation: str, sinrs_db: Sequence[float]) -> float:
    """Return the SINR at which this modulation carries the mean of what it does at these SINRs.

    That is the mutual-information effective SINR, by which a codeword that is spread over both
    streams passes or fails. Shannon's log(1 + SINR) would overrate a strong stream beside a dead
    one, since a symbol holds no more than its bits.
    """
    bits = _mutual_information(modulation)
    mean = sum(np.interp(sinrs_db, _SINRS_DB, bits)) / len(sinrs_db)
    # The table cannot be inverted where it is flat, but the answer lies between the streams'.
    return min(max(float(np.interp(mean, bits, _SINRS_DB)), min(sinrs_db)), max(sinrs_db))


@cache
def _mutual_information(modulation: str) -> NDArray[np.float64]:
    """Return the bits that a symbol carries in white noise, at each of _SINRS_DB.

    Each of I and Q has K levels x, in units of its noise's deviation, and carries

        log2 K - mean over x and the noise n of log2 sum over x' of exp((n^2 - (x - x' + n)^2) / 2)
    """
    levels = np.asarray(constellation(modulation).levels, float)
    levels = levels / np.sqrt(np.mean(levels**2)) * 10 ** (_SINRS_DB[:, None] / 20)
    noise, weights = np.polynomial.hermite_e.hermegauss(_NOISE_POINTS)
    distances = (levels[:, :, None] - levels[:, None, :])[..., None]
    doubt = logsumexp((noise**2 - (distances + noise) ** 2) / 2, axis=2) @ weights / weights.sum()
    return np.asarray(2 * (np.log(levels.shape[1]) - doubt.mean(axis=1)) / np.log(2))
