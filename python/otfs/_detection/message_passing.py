# SPDX-License-Identifier: GPL-3.0-or-later
"""Message passing on the grid, after Raviteja, Phan, Hong and Viterbo (2018).

Each received cell is y = sum over a few branches of h x + noise. It tells each of its symbols
what it sees of it, taking the others for Gaussian. Each symbol answers with its mean and its
variance, given what its other cells said.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._channel.channel import mean_power
from .._channel.matrix import block_taps, symbol_diagonal
from .._support.checks import Samples
from .._waveform.frame import layout_of
from .._waveform.waveforms import Domain, subcarrier_diagonal
from .cyclic import block_matrix, spectra, subcarriers
from .problem import TINY, Estimate, Problem

_DAMPING = 0.7  # the share of each new answer; the paper's
_MAX_ROUNDS, _PATIENCE = 50, 5
_SURE = 0.01  # the chance of error below which a symbol counts as settled; the paper's
_MAX_BRANCHES, _MAX_EDGES = 256, 1 << 22  # about 400 MB
_LEFT_OUT = 0.1  # the weakest branches count as noise, while they add less than this share to it
_NEIGHBOURS = 4  # subcarriers on either side, under OFDM
_LEAST_NOISE = 1e-5  # of the channel's power: single precision resolves no less beside it


@dataclass(frozen=True)
class _Graph:
    """received = sum of gains[b] * x[sources[b]] over the branches b. Each permutes the cells."""

    received: Samples
    gains: Samples
    sources: NDArray[np.intp]
    noise_var: Any  # with the branches that were left out


def _delay_doppler_graph(problem: Problem) -> _Graph:
    """A branch is a delay l and a Doppler bin q: cell (k, m) hears cell (k - q, m - l)."""
    frame, M, N = problem.frame, problem.frame.M, problem.frame.N
    delays, taps = block_taps(frame, problem.channel)
    spreading = scipy.fft.fft(taps.astype(np.complex64), axis=1, norm="forward")
    power = np.mean(abs(spreading) ** 2, axis=2, dtype=float)
    order = np.argsort(-power, axis=None)
    rest = np.append(np.cumsum(power.ravel()[order[::-1]])[::-1], 0)  # left out by each count
    needed = np.count_nonzero(rest > _LEFT_OUT * _noise_var(problem, problem.noise_var))
    count = max(1, min(needed, _MAX_BRANCHES, _MAX_EDGES // layout_of(frame).size))
    tap, doppler = np.unravel_index(order[:count], power.shape)

    bins = ((np.arange(N) - doppler[:, None]) % N)[:, :, None]
    earlier, rows = np.divmod((np.arange(M) - delays[tap, None])[:, None], M)
    gains = spreading[tap, doppler][:, None] * (rows < layout_of(frame).data_rows)
    if frame.kind != "cp":  # an echo from an earlier block has turned with its Doppler bin
        gains = (
            gains * np.exp(2j * np.pi * np.arange(N) / N).astype(np.complex64)[bins * earlier % N]
        )
    gains = np.broadcast_to(gains, (count, N, M)).reshape(count, -1)

    blocks = problem.without_pilot[: layout_of(frame).size].copy()
    tail = problem.without_pilot[layout_of(frame).size :]
    blocks[: len(tail)] += tail
    cells = scipy.fft.fft(blocks.reshape(N, M), axis=0, norm="ortho").ravel()
    return _Graph(
        cells, gains, (bins * M + rows).reshape(count, -1), problem.noise_var + rest[count]
    )


def _subcarrier_graph(problem: Problem) -> _Graph:
    """A branch is an offset q: subcarrier k hears subcarrier k - q of its block."""
    frame, width = problem.frame, subcarriers(problem.frame)
    (H, noise_var), reach = block_matrix(problem), min(_NEIGHBOURS, (width - 1) // 2)
    cells, offsets = np.arange(frame.num_symbols).reshape(frame.N, width), range(-reach, reach + 1)
    gains = np.array(
        [np.roll(subcarrier_diagonal(H, width, frame.N, q), q, axis=1).ravel() for q in offsets],
        np.complex64,
    )
    sources = np.array([np.roll(cells, q, axis=1).ravel() for q in offsets])
    rest = np.maximum(symbol_diagonal(frame, H @ H.conj().T) - np.sum(abs(gains) ** 2, axis=0), 0)
    return _Graph(spectra(frame, problem.without_pilot).ravel(), gains, sources, noise_var + rest)


def _noise_var(problem: Problem, noise_var: Any) -> Any:
    return np.maximum(noise_var, _LEAST_NOISE * mean_power(problem.channel) + TINY)


def message_passing(problem: Problem) -> Estimate:
    frame, points = problem.frame, problem.points
    graph = (
        _delay_doppler_graph
        if layout_of(frame).waveform.domain is Domain.DELAY_DOPPLER
        else _subcarrier_graph
    )(problem)
    noise_var = _noise_var(problem, graph.noise_var)
    whiten = np.asarray(noise_var**-0.5, np.float32)
    y, h, sources = graph.received * whiten, graph.gains * whiten, graph.sources
    power, edges = abs(h) ** 2, np.empty_like(sources)  # the edges of each symbol
    np.put_along_axis(edges, sources, np.arange(h.size).reshape(h.shape), axis=1)
    data = np.arange(h.shape[1]).reshape(frame.N, -1)[:, : layout_of(frame).data_rows].ravel()

    mean, variance = np.zeros_like(h), np.ones_like(power)
    best = Estimate(np.zeros(frame.num_symbols, np.complex64), np.inf)
    least_doubt, stale, damping = np.inf, 0, _DAMPING
    for _ in range(_MAX_ROUNDS):
        # Cell to symbol, as a precision and a precision times a mean.
        own, doubt = h * mean, power * variance
        weight = 1 / (1 + np.maximum(doubt.sum(axis=0) - doubt, 0))
        precision, evidence = power * weight, h.conj() * (y - own.sum(axis=0) + own) * weight
        total = precision.take(edges).sum(axis=0) + np.float32(1e-12)
        belief = evidence.take(edges).sum(axis=0)

        symbols, spread = (belief / total)[data], 1 / total[data]
        left = points.posterior(symbols, spread)[1]
        stale += 1
        if (doubt_now := float(left.mean())) < least_doubt:
            stale *= doubt_now > 0.99 * least_doubt
            best, least_doubt = Estimate(symbols, spread), doubt_now
        if stale >= _PATIENCE or damping == 1:
            break
        if left.max() < _SURE * points.spacing**2:
            damping = 1  # for a last round, which then cancels all interference

        # Symbol to cell. Damping the probabilities damps their first two moments alike.
        others = np.maximum(total[sources] - precision, np.float32(1e-6)).ravel()
        answer = points.posterior((belief[sources] - evidence).ravel() / others, 1 / others)
        change = answer[0].reshape(h.shape) - mean
        variance += damping * (
            answer[1].reshape(h.shape) - variance + (1 - damping) * abs(change) ** 2
        )
        mean += damping * change
    return best
