# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers that papers compare with: the one-tap equalizer, the maximal-ratio-combining rake,
and the matched-filter bound, which no receiver can beat.

For one stream each takes one antenna, and for two streams all of them. The only known symbols that
they meet are zeros: a pilot's empty cells.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._channel.channel import Channel
from .._channel.matrix import block_taps, data_matrix, symbol_diagonal
from .._channel.noise import white_noise
from .._support.checks import Samples
from .._waveform.constellation import random_bits
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.modulation import demodulate, modulate_data
from .._waveform.waveforms import Domain
from .combining import maximal_ratio_combined
from .one_tap import Equalizer, on_subcarriers, one_tap_equalizer
from .problem import TINY, Estimate, Problem, join_variances

_TRIAL_SYMBOLS = 8192  # enough to measure a variance to 2%
_MOST_TRIAL_FRAMES = 64  # which bounds the time that a tiny frame takes


def _calibrated(problem: Problem, equalizer: Equalizer) -> Estimate:
    """Return an equalizer's unbiased estimate, where no formula gives its gain and its variance.

    Each stream's are measured on trial frames of known symbols, through the same channel and noise.
    """
    frame, points = problem.frame, problem.points
    symbols = equalizer(problem.without_pilot)
    if problem.signs_suffice:
        return Estimate(symbols, np.nan)
    rng = np.random.default_rng(0)
    count = min(
        -(-_TRIAL_SYMBOLS * frame.streams // int(problem.unknown.sum())), _MOST_TRIAL_FRAMES
    )
    is_data = np.tile(problem.unknown, (count, 1))
    sent = points.map(random_bits(rng, is_data.size * points.bits)).reshape(count, -1) * is_data
    noises = [white_noise(rng, count * frame.num_received, a.noise_var) for a in problem.antennas]
    equalized = np.array(
        [
            equalizer([r + n for r, n in zip(problem.echoes_of(d, pilot=False), noise)])
            for d, *noise in zip(sent, *(noise.reshape(count, -1) for noise in noises))
        ]
    )
    by_stream = (np.split(x, frame.streams, axis=-1) for x in (symbols, sent, equalized, is_data))
    streams = [_unbiased(own, d[data], z[data]) for own, d, z, data in zip(*by_stream)]
    variance = join_variances(frame, [stream.variance for stream in streams])
    return Estimate(np.concatenate([stream.symbols for stream in streams]), variance)


def _unbiased(symbols: Samples, sent: Samples, equalized: Samples) -> Estimate:
    """Return a stream's symbols over the gain that its trials show, with the variance they show."""
    gain = np.float32(np.mean(equalized * sent.conj()).real / np.mean(abs(sent) ** 2))
    if gain <= 3 * np.linalg.norm(equalized) / len(equalized):  # within three deviations of zero
        return Estimate(symbols, np.inf)
    return Estimate(symbols / gain, float(np.mean(abs(equalized / gain - sent) ** 2)))


def one_tap(problem: Problem) -> Estimate:
    """Return the estimate of one_tap.py, which weighs each subcarrier of each block.

    The interference between subcarriers is not removed, and counts towards the variance.
    """
    if layout_of(problem.frame).waveform.domain is Domain.TIME_FREQUENCY:
        return on_subcarriers(problem)
    return _calibrated(problem, one_tap_equalizer(problem))


class _Fingers(NamedTuple):
    """The echoes of one stream's delay rows, with a finger for each tap of each antenna."""

    rows: NDArray[np.intp]  # by sent row and finger; the antennas' rows lie one after another
    gains: NDArray[np.complex128]  # by sent row, finger and block
    combiners: NDArray[np.complex128]  # likewise: the weights of maximal-ratio combining


def _fingers(frame: Frame, links: Sequence[Channel], weights: Sequence[float]) -> _Fingers:
    """Return the fingers of a stream's link to each antenna, which are weighed by `weights`."""
    rows, gains = [], []
    for antenna, link in enumerate(links):
        delays, taps = block_taps(frame, link)
        echo_rows = np.arange(layout_of(frame).data_rows)[:, None] + delays
        rows.append(echo_rows + antenna * frame.M)
        gains.append(taps[np.arange(len(delays)), :, echo_rows])
    weight = np.repeat(weights, [each.shape[1] for each in rows])[:, None]
    fingers = np.hstack(gains)
    energy = np.sum(weight * abs(fingers) ** 2, axis=1, keepdims=True)
    return _Fingers(np.hstack(rows), fingers, weight * fingers.conj() / (energy + TINY))


def mrc(problem: Problem, damping: float | None = None, iterations: int = 30) -> Estimate:
    """Return the estimate of Thaj and Viterbo's rake, which starts from the one-tap equalizer's.

    For one delay row after another, it combines that row's echoes by maximal-ratio combining,
    decides, and cancels them. It sweeps over the rows until the residual stops falling. Two streams
    take turns in each row, and their echoes are those at all the antennas.

    Args:
        damping: the share of each decision that is taken. By default it suits the constellation.
        iterations: the most sweeps.
    """
    frame, points, layout = problem.frame, problem.points, layout_of(problem.frame)
    noise_vars = [antenna.floored_noise_var for antenna in problem.antennas]
    weights = [min(noise_vars) / noise_var for noise_var in noise_vars]
    by_stream = zip(*(antenna.links for antenna in problem.antennas))
    fingers = [_fingers(frame, links, weights) for links in by_stream]
    initial_estimate = one_tap_equalizer(problem)
    # Dense constellations diverge on whole decisions, so they take only a share of each.
    share = damping or {2: 1.0, 4: 0.5}.get(len(points.levels), 0.25)

    def by_row(values: NDArray[Any]) -> NDArray[Any]:
        """Return each stream's or antenna's values as delay rows by blocks."""
        return values.reshape(len(values), frame.N, -1).swapaxes(1, 2)

    is_data = by_row(problem.unknown.reshape(frame.streams, -1))
    turns = [
        (s, m, echoes.rows[m], echoes.gains[m], echoes.combiners[m])
        for m in range(layout.data_rows)
        for s, echoes in enumerate(fingers)
    ]

    def rake(received: Sequence[Samples]) -> Samples:
        best = initial_estimate(received)
        decided = points.nearest(best) * problem.unknown
        unexplained = np.subtract(received, problem.echoes_of(decided, pilot=False))
        by_antenna = by_row(unexplained[:, : layout.size]).astype(complex, order="C")
        residual = by_antenna.reshape(-1, frame.N)  # a view
        rows = by_row(modulate_data(frame, decided)).astype(complex)
        least_energy = np.inf
        for _ in range(iterations):
            soft = np.empty(is_data.shape, np.complex64)
            for s, m, echo_rows, gains, combiners in turns:
                combined = rows[s, m] + (combiners * residual[echo_rows]).sum(axis=0)
                soft[s, m] = np.fft.fft(combined, norm="ortho")
                decision = np.fft.ifft(points.nearest(soft[s, m]) * is_data[s, m], norm="ortho")
                updated = combined + share * (decision - combined)
                residual[echo_rows] -= gains * (updated - rows[s, m])
                rows[s, m] = updated
            energy = sum(w * np.sum(abs(left) ** 2) for w, left in zip(weights, by_antenna))
            if energy >= least_energy:
                break
            best, least_energy = soft.swapaxes(1, 2).reshape(-1), energy
        return best

    if problem.hard:
        return Estimate(rake(problem.without_pilot), np.nan)
    return _calibrated(problem, rake)


def bound(problem: Problem, sent: Samples) -> Estimate:
    """Return each symbol's matched-filter estimate, once a genie has removed all the others, those
    of another stream too.

    With G = H A and the noise n, that is d + G^H n / diag(G^H G), for the symbols d that were sent.
    """
    if len(problem.antennas) > 1:  # with no interference left, combining the antennas is exact
        return maximal_ratio_combined(partial(bound, sent=sent), problem)
    frame, (antenna,) = problem.frame, problem.antennas
    cells = np.zeros(total_symbols(frame), np.complex64)
    cells[problem.unknown] = sent.reshape(-1)
    noise = antenna.received - problem.echoes_of(cells, pilot=True)[0]
    by_link = [_matched(frame, link, noise) for link in antenna.links]
    matched, energy = map(np.concatenate, zip(*by_link))
    return Estimate((cells + matched / energy).astype(np.complex64), antenna.noise_var / energy)


def _matched(frame: Frame, link: Channel, noise: Samples) -> tuple[Samples, NDArray[np.float64]]:
    """Return G^H n and diag(G^H G) for one link."""
    H, layout = data_matrix(frame, link), layout_of(frame)
    if layout.waveform.domain is Domain.DELAY_DOPPLER and frame.guard < frame.M:
        # The echoes of a symbol's N samples never overlap, so their energies add.
        column_energies = np.bincount(H.indices, abs(H.data) ** 2, H.shape[1]).reshape(frame.N, -1)
        energy = np.tile(column_energies.mean(axis=0), frame.N) + TINY
    else:
        energy = symbol_diagonal(frame, H.conj().T @ H) + TINY
    matched = (H.T @ noise.conj()).conj().reshape(frame.N, -1)
    blocks = np.pad(matched, [(0, 0), (0, frame.M - layout.data_rows)])
    return demodulate(frame, blocks.ravel()), energy
