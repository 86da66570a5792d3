# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers that papers compare with, and the bound that none can beat."""

from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._channel.channel import white_noise
from .._channel.matrix import block_taps, data_matrix, symbol_diagonal
from .._support.checks import Samples
from .._waveform.constellation import random_bits
from .._waveform.frame import layout_of
from .._waveform.modulation import demodulate, modulate_data
from .._waveform.waveforms import Domain, subcarrier_diagonal
from .cyclic import block_matrix, spectra
from .problem import TINY, Estimate, Problem

_TRIAL_SYMBOLS = 8192  # enough to measure a variance to 2%
_MAX_SWEEPS = 30


def _measured(problem: Problem, receiver: Callable[[Samples], Samples]) -> Estimate:
    """Finds a receiver's gain and error on trial frames, where no formula gives them."""
    frame, points = problem.frame, problem.points
    symbols = receiver(problem.without_pilot)
    if problem.signs_suffice:
        return Estimate(symbols, np.nan)
    rng, count = np.random.default_rng(0), min(-(-_TRIAL_SYMBOLS // len(symbols)), 64)
    sent = points.map(random_bits(rng, count * len(symbols) * points.bits))
    noise = white_noise(rng, count * frame.num_received, problem.noise_var).reshape(count, -1)
    trials = zip(sent.reshape(count, -1), noise)
    found = np.concatenate([receiver(problem.echo_of(d, pilot=False) + n) for d, n in trials])
    gain = np.float32(np.mean(found * sent.conj()).real / np.mean(abs(sent) ** 2))
    if gain <= 3 * np.linalg.norm(found) / len(found):  # no more than chance would give
        return Estimate(symbols, np.inf)
    return Estimate(symbols / gain, float(np.mean(abs(found / gain - sent) ** 2)))


def _response(problem: Problem) -> NDArray[np.complex128]:
    """What each of the M subcarriers of each block receives of itself, under OTFS."""
    frame = problem.frame
    if (
        layout_of(frame).data_rows < frame.M
    ):  # the rows with no data make each block cyclic, as a prefix would
        delays, taps = block_taps(frame, problem.channel)
        impulse = np.zeros((frame.N, frame.M), complex)
        impulse[:, delays] = taps.mean(axis=2).T
        return np.fft.fft(impulse)
    return subcarrier_diagonal(data_matrix(frame, problem.channel), frame.M, frame.N)


def _one_tap_receiver(problem: Problem) -> Callable[[Samples], Samples]:
    frame, response = problem.frame, _response(problem)
    weights = response.conj() / (abs(response) ** 2 + problem.antenna.floored_noise_var)
    return lambda received: demodulate(
        frame, scipy.fft.ifft(weights * spectra(frame, received), norm="ortho").ravel()
    )


def one_tap(problem: Problem) -> Estimate:
    """One MMSE weight for each subcarrier of each block. Interference between them is ignored."""
    frame = problem.frame
    if layout_of(frame).waveform.domain is Domain.DELAY_DOPPLER:
        return _measured(problem, _one_tap_receiver(problem))
    H, noise_var = block_matrix(problem)
    response = subcarrier_diagonal(H, layout_of(frame).data_rows, frame.N).reshape(-1)
    power = abs(response) ** 2 + TINY
    symbols = spectra(frame, problem.without_pilot).reshape(-1) * response.conj() / power
    if problem.hard:
        return Estimate(symbols.astype(np.complex64), np.nan)
    interference = np.maximum(symbol_diagonal(frame, H @ H.conj().T) - power, 0)
    return Estimate(symbols.astype(np.complex64), (interference + noise_var + TINY) / power)


def mrc(problem: Problem) -> Estimate:
    """Thaj and Viterbo's rake: delay row by delay row, combine its echoes, decide, and cancel."""
    frame, points = problem.frame, problem.points
    delays, taps = block_taps(frame, problem.channel)
    reached = np.arange(layout_of(frame).data_rows)[:, None] + delays
    fingers = taps[np.arange(len(delays)), :, reached]  # row, tap, block
    combiners = fingers.conj() / (np.sum(abs(fingers) ** 2, axis=1, keepdims=True) + TINY)
    start = _one_tap_receiver(problem)
    # Dense constellations diverge on whole decisions, so they take only a share of each.
    trust = {2: 1.0, 4: 0.5}.get(len(points.levels), 0.25)

    def receiver(received: Samples) -> Samples:
        best = first = start(received)
        decided = points.nearest(first)
        unexplained = (received - problem.echo_of(decided, pilot=False))[: layout_of(frame).size]
        residual = unexplained.reshape(frame.N, -1).T.astype(complex, order="C")
        rows = modulate_data(frame, decided).reshape(frame.N, -1).T.astype(complex)
        least = np.inf
        for _ in range(_MAX_SWEEPS):
            soft = np.empty((layout_of(frame).data_rows, frame.N), np.complex64)
            for m, echoes in enumerate(reached):
                combined = rows[m] + (combiners[m] * residual[echoes]).sum(axis=0)
                soft[m] = np.fft.fft(combined, norm="ortho")
                decision = np.fft.ifft(points.nearest(soft[m]), norm="ortho")
                updated = combined + trust * (decision - combined)
                residual[echoes] -= fingers[m] * (updated - rows[m])
                rows[m] = updated
            energy = np.sum(abs(residual) ** 2)
            if energy >= least:
                break
            best, least = soft.T.reshape(-1), energy
        return best

    if problem.hard:
        return Estimate(receiver(problem.without_pilot), np.nan)
    return _measured(problem, receiver)


def bound(problem: Problem, sent: Samples) -> Estimate:
    """The matched filter of each symbol, after a genie has removed all the others."""
    frame, H = problem.frame, data_matrix(problem.frame, problem.channel)
    if (
        layout_of(frame).waveform.domain is Domain.DELAY_DOPPLER and frame.guard < frame.M
    ):  # a symbol's samples never overlap
        columns = np.bincount(H.indices, abs(H.data) ** 2, H.shape[1]).reshape(frame.N, -1)
        energy = np.tile(columns.mean(axis=0), frame.N) + TINY
    else:
        energy = symbol_diagonal(frame, H.conj().T @ H) + TINY
    noise = problem.antenna.received - problem.echo_of(sent, pilot=True)
    matched = (H.T @ noise.conj()).conj().reshape(frame.N, -1)
    blocks = np.pad(matched, [(0, 0), (0, frame.M - layout_of(frame).data_rows)])
    symbols = sent + demodulate(frame, blocks.ravel()) / energy
    return Estimate(symbols.astype(np.complex64), problem.noise_var / energy)
