# SPDX-License-Identifier: GPL-3.0-or-later
"""Message passing on the grid, after Raviteja, Phan, Hong and Viterbo (2018).

Each received cell is y = sum over a few branches of h x + noise. It tells each of its symbols
what it sees of it, taking the others for Gaussian. Each symbol answers with its mean and its
variance, given what its other cells said.

With two streams the graph has the cells of all the antennas, and each hears both streams.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._channel.antennas import Antenna
from .._channel.channel import Channel, mean_power
from .._channel.matrix import block_taps, symbol_diagonal
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.waveforms import Domain, subcarrier_diagonal
from .cyclic import block_channel, block_spectra, subcarrier_count
from .problem import TINY, Estimate, Problem

_SURE = 0.01  # the chance of error below which a symbol counts as settled; the paper's
_MAX_BRANCHES, _MAX_EDGES = 256, 1 << 22  # about 400 MB
_LEFT_OUT = 0.1  # the weakest branches count as noise, while they add less than this share to it
_NEIGHBOURS = 4  # subcarriers on either side, under OFDM
_LEAST_NOISE = 1e-5  # of the channel's power: single precision resolves no less beside it


class _Branches(NamedTuple):
    """One link's part of the graph: its cells receive gains[b] * x[sources[b]] on each branch b.

    `gains` and `sources` are branches by cells. Each row of `sources` is a permutation.
    """

    gains: Samples
    sources: NDArray[np.intp]
    left_out: Any  # the power of the other branches, which counts as noise


class _Graph(NamedTuple):
    """The factor graph: y = sum of h[b] * x[sources[b]] over the branches b, plus unit noise."""

    y: Samples  # one antenna's cells after another's
    h: Samples  # one stream's branches after another's, by cells
    sources: NDArray[np.intp]  # likewise, among one stream's grid after another's
    edges: NDArray[np.intp]  # edges[:, s] are the places of symbol s in h


def _delay_doppler_branches(frame: Frame, link: Channel, noise_var: float, most: int) -> _Branches:
    """Return the strongest branches of an OTFS frame's link, `most` at most.

    A branch is a delay l and a Doppler bin q: cell (k, m) receives cell (k - q, m - l).
    """
    M, N = frame.M, frame.N
    delays, taps = block_taps(frame, link)
    spreading = scipy.fft.fft(taps.astype(np.complex64), axis=1, norm="forward")
    power = np.mean(abs(spreading) ** 2, axis=2, dtype=float)
    order = np.argsort(-power, axis=None)
    left_out = np.append(np.cumsum(power.ravel()[order[::-1]])[::-1], 0)  # left out by each count
    needed = np.count_nonzero(left_out > _LEFT_OUT * noise_var)
    count = max(1, min(needed, _MAX_BRANCHES, most))
    tap, doppler = np.unravel_index(order[:count], power.shape)

    bins = ((np.arange(N) - doppler[:, None]) % N)[:, :, None]
    earlier, rows = np.divmod((np.arange(M) - delays[tap, None])[:, None], M)
    gains = spreading[tap, doppler][:, None] * (rows < layout_of(frame).data_rows)
    if frame.kind != "cp":  # an echo from an earlier block has turned with its Doppler bin
        gains = (
            gains * np.exp(2j * np.pi * np.arange(N) / N).astype(np.complex64)[bins * earlier % N]
        )
    gains = np.broadcast_to(gains, (count, N, M)).reshape(count, -1)
    return _Branches(gains, (bins * M + rows).reshape(count, -1), left_out[count])


def _delay_doppler_cells(frame: Frame, received: Samples) -> Samples:
    """Return an antenna's delay-Doppler grid, after any tail is added to the frame's start."""
    blocks, tail = received[: layout_of(frame).size].copy(), received[layout_of(frame).size :]
    blocks[: len(tail)] += tail
    return scipy.fft.fft(blocks.reshape(frame.N, frame.M), axis=0, norm="ortho").ravel()


def _subcarrier_branches(frame: Frame, H: Any) -> _Branches:
    """Return the branches of an OFDM frame's link, from its block_channel().

    A branch is an offset q: subcarrier k receives subcarrier k - q of its block.
    """
    width = subcarrier_count(frame)
    reach = min(_NEIGHBOURS, (width - 1) // 2)
    cells, offsets = np.arange(frame.num_symbols).reshape(frame.N, width), range(-reach, reach + 1)
    gains = np.array(
        [np.roll(subcarrier_diagonal(H, width, frame.N, q), q, axis=1).ravel() for q in offsets],
        np.complex64,
    )
    sources = np.array([np.roll(cells, q, axis=1).ravel() for q in offsets])
    left_out = np.maximum(
        symbol_diagonal(frame, H @ H.conj().T) - np.sum(abs(gains) ** 2, axis=0), 0
    )
    return _Branches(gains, sources, left_out)


def _floored(antenna: Antenna, noise_var: Any) -> Any:
    """Return the noise variance, raised to the least that single precision can work with."""
    return np.maximum(noise_var, _LEAST_NOISE * mean_power(antenna.channel) + TINY)


def _whitened(
    problem: Problem, antenna: Antenna, received: Samples
) -> tuple[Samples, list[_Branches]]:
    """Return an antenna's cells and each sender's branches, scaled to noise of unit variance."""
    frame, noise_var = problem.frame, antenna.noise_var
    if layout_of(frame).waveform.domain is Domain.DELAY_DOPPLER:
        most = _MAX_EDGES // (layout_of(frame).size * frame.streams * len(problem.antennas))
        cells, floored = _delay_doppler_cells(frame, received), _floored(antenna, noise_var)
        links = [_delay_doppler_branches(frame, link, floored, most) for link in antenna.links]
    else:
        blocks = [block_channel(frame, link, noise_var) for link in antenna.links]
        cells, noise_var = block_spectra(frame, received).ravel(), blocks[0].noise_var
        links = [_subcarrier_branches(frame, block.matrix) for block in blocks]
    noise_var = _floored(antenna, noise_var + sum(link.left_out for link in links))
    whitening = np.asarray(noise_var**-0.5, np.float32)
    return cells * whitening, [link._replace(gains=link.gains * whitening) for link in links]


def _graph(problem: Problem) -> _Graph:
    """Return the graph of all the links. Those with fewer branches are filled up with zeros."""
    antennas = [_whitened(problem, *each) for each in zip(problem.antennas, problem.without_pilot)]
    size, streams = len(antennas[0][0]), problem.frame.streams
    count = max(len(link.gains) for _, links in antennas for link in links)
    h = np.zeros((streams, count, len(antennas), size), np.complex64)
    sources = np.tile(np.arange(size), (*h.shape[:-1], 1))
    edges = np.empty((len(antennas), count, streams, size), np.intp)
    places = np.arange(h.size).reshape(h.shape)
    for a, (_, links) in enumerate(antennas):
        for s, link in enumerate(links):
            h[s, : len(link.gains), a], sources[s, : len(link.gains), a] = link.gains, link.sources
            np.put_along_axis(edges[a, :, s], sources[s, :, a], places[s, :, a], axis=1)
            sources[s, :, a] += s * size
    y = np.concatenate([cells for cells, _ in antennas])
    return _Graph(
        y, h.reshape(-1, len(y)), sources.reshape(-1, len(y)), edges.reshape(-1, streams * size)
    )


def message_passing(
    problem: Problem, damping: float = 0.7, iterations: int = 50, patience: int | None = None
) -> Estimate:
    """Return the estimate of the round in which the symbols were surest.

    It takes one antenna for one stream, and all the antennas for two.

    Args:
        damping: the share of each new answer that is taken. The paper has 0.7, and its authors'
            program 0.6.
        iterations: the most rounds.
        patience: it stops after so many rounds in a row that gain under 1%. By default that is a
            tenth of `iterations`, and at least 3.5 / damping.
    """
    # The symbols may grow less sure for the first 1.5 / damping rounds, which must be waited out.
    patience = patience or max(round(3.5 / damping), iterations // 10)
    frame, points = problem.frame, problem.points
    y, h, sources, edges = _graph(problem)
    grids = np.arange(edges.shape[1]).reshape(frame.streams * frame.N, -1)
    data = grids[:, : layout_of(frame).data_rows].ravel()
    if problem.known is not None:  # a pilot's empty cells, which send nothing
        h = h * ~np.isin(sources, data[problem.known.places])
    power = abs(h) ** 2

    mean, variance = np.zeros_like(h), np.ones_like(power)
    best = Estimate(np.zeros(total_symbols(frame), np.complex64), np.inf)
    least_variance, idle_rounds, settled = np.inf, 0, False
    for _ in range(iterations):
        # Cell to symbol, as a precision and a precision times a mean.
        contribution, uncertainty = h * mean, power * variance
        weight = 1 / (1 + np.maximum(uncertainty.sum(axis=0) - uncertainty, 0))
        precision, evidence = (
            power * weight,
            h.conj() * (y - contribution.sum(axis=0) + contribution) * weight,
        )
        total_precision = precision.take(edges).sum(axis=0) + np.float32(1e-12)
        total_evidence = evidence.take(edges).sum(axis=0)

        symbols, error_variance = (
            (total_evidence / total_precision)[data],
            1 / total_precision[data],
        )
        posterior_variance = problem.posterior(Estimate(symbols, error_variance)).variance
        idle_rounds += 1
        if (mean_variance := float(posterior_variance.mean())) < least_variance:
            if mean_variance <= 0.99 * least_variance:
                idle_rounds = 0
            best, least_variance = Estimate(symbols, error_variance), mean_variance
        if idle_rounds >= patience or settled:
            break
        if posterior_variance.max() < _SURE * points.spacing**2:
            settled, damping = True, 1  # for a last round, which then cancels all interference

        # Symbol to cell. Damping the probabilities damps their first two moments alike.
        others = np.maximum(total_precision[sources] - precision, np.float32(1e-6)).ravel()
        answer = points.posterior((total_evidence[sources] - evidence).ravel() / others, 1 / others)
        change = answer[0].reshape(h.shape) - mean
        variance += damping * (
            answer[1].reshape(h.shape) - variance + (1 - damping) * abs(change) ** 2
        )
        mean += damping * change
    return best
