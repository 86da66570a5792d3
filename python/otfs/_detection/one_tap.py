# SPDX-License-Identifier: GPL-3.0-or-later
"""The one-tap equalizer: the LMMSE estimate in each time-frequency cell on its own.

A cell is one subcarrier of one block, and H is the channel's mean gain there. One stream is weighed
by conj(H) / (|H|^2 + noise_var), at one antenna. For two streams H is a matrix of antennas by
senders, and the weights are those of MIMO-OFDM: W = (H^H H / noise_var + I)^-1 H^H / noise_var.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._channel.channel import Channel
from .._channel.matrix import block_taps, data_matrix, symbol_diagonal
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import demodulate_frames
from .._waveform.waveforms import subcarrier_diagonal
from .cyclic import block_channel, block_spectra
from .problem import LEAST_GAIN, TINY, Estimate, Problem

# From each antenna's samples, which hold no pilot, to symbols with an unknown gain for each stream.
Equalizer = Callable[[Sequence[Samples]], Samples]
Cells = NDArray[np.complex128]  # the last two axes are blocks and subcarriers


def _frequency_response(frame: Frame, link: Channel) -> Cells:
    """Return the mean gain of each of the M subcarriers in each block, as N by M."""
    if layout_of(frame).data_rows == frame.M:
        return subcarrier_diagonal(data_matrix(frame, link), frame.M, frame.N)
    # The rows with no data make each block cyclic, as a prefix would.
    delays, taps = block_taps(frame, link)
    impulse_response = np.zeros((frame.N, frame.M), complex)
    impulse_response[:, delays] = taps.mean(axis=2).T
    return np.fft.fft(impulse_response)


def _weights(response: Cells, noise_vars: Sequence[float]) -> Cells:
    """Return W as streams by antennas by cells, from H as antennas by streams by cells."""
    if response.shape[:2] == (1, 1):
        return response.conj() / (abs(response) ** 2 + noise_vars[0])
    H = np.moveaxis(response, (0, 1), (-2, -1))
    matched = H.conj().swapaxes(-2, -1) / np.array(noise_vars)
    weights = np.linalg.solve(matched @ H + np.eye(H.shape[-1]), matched)
    return np.moveaxis(weights, (-2, -1), (0, 1))


def _weighed(frame: Frame, weights: Cells, received: Sequence[Samples]) -> Cells:
    """Return W r as streams by cells."""
    first, *others = (weights[:, a] * block_spectra(frame, r) for a, r in enumerate(received))
    return sum(others, first)


def one_tap_equalizer(problem: Problem) -> Equalizer:
    """Return the equalizer that weighs the cells and then demodulates, for any waveform."""
    frame, antennas = problem.frame, problem.antennas
    response = np.array([[_frequency_response(frame, link) for link in a.links] for a in antennas])
    weights = _weights(response, [antenna.floored_noise_var for antenna in antennas])
    return lambda received: demodulate_frames(
        frame, scipy.fft.ifft(_weighed(frame, weights, received), norm="ortho")
    ).reshape(-1)


def on_subcarriers(problem: Problem) -> Estimate:
    """Return the unbiased estimate of an OFDM frame, whose symbols are the cells themselves.

    Each variance is exact. It counts the interference from other subcarriers and another stream.
    """
    frame = problem.frame
    if frame.streams > 1:
        return _streams_on_subcarriers(problem)
    (antenna,), (received,) = problem.antennas, problem.without_pilot
    H, noise_var = block_channel(frame, antenna.links[0], antenna.noise_var)
    response = subcarrier_diagonal(H, layout_of(frame).data_rows, frame.N).reshape(-1)
    power = abs(response) ** 2 + TINY
    symbols = block_spectra(frame, received).reshape(-1) * response.conj() / power
    if problem.hard:
        return Estimate(symbols.astype(np.complex64), np.nan)
    interference = np.maximum(symbol_diagonal(frame, H @ H.conj().T) - power, 0)
    return Estimate(symbols.astype(np.complex64), (interference + noise_var + TINY) / power)


def _streams_on_subcarriers(problem: Problem) -> Estimate:
    """Return W r / g for each stream, with the gain g = W H.

    Its power is W C W^H / g^2, where C is the covariance of the antennas' values in that cell. The
    symbol has a power of 1, and the rest is the error.
    """
    frame, shape = problem.frame, (layout_of(problem.frame).data_rows, problem.frame.N)
    links = [
        [block_channel(frame, link, antenna.floored_noise_var) for link in antenna.links]
        for antenna in problem.antennas
    ]
    noise_vars = [antenna[0].noise_var for antenna in links]
    response = np.array([[subcarrier_diagonal(h.matrix, *shape) for h in row] for row in links])
    weights = _weights(response, noise_vars)
    gains = np.maximum(np.einsum("sa...,as...->s...", weights, response).real, LEAST_GAIN)
    symbols = (_weighed(frame, weights, problem.without_pilot) / gains).astype(np.complex64)
    if problem.hard:
        return Estimate(symbols.reshape(-1), np.nan)
    noise = np.einsum("sa...,a->s...", abs(weights) ** 2, noise_vars)
    signals = np.zeros(gains.shape)
    for a, b in itertools.combinations_with_replacement(range(len(links)), 2):
        product = sum(g.matrix @ h.matrix.conj().T for g, h in zip(links[a], links[b]))
        term = weights[:, a] * subcarrier_diagonal(product, *shape) * weights[:, b].conj()
        signals += (1 if a == b else 2) * term.real
    variance = (np.maximum(signals - gains**2, 0) + noise) / gains**2
    return Estimate(symbols.reshape(-1), np.where(gains > LEAST_GAIN, variance, 1 / gains).ravel())
