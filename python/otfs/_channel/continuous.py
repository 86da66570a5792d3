# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading that evolves without a break, on a stream with no frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .channel import Paths, Taps
from .fading import LINE_OF_SIGHT_DOPPLER, Fading

_RAYS = 32  # for each path; their autocorrelation is J0 out to six cycles of the Doppler
_EPOCH = 64  # pieces whose taps are made together
_LONGEST_PIECE = 512
_MOST_TURN = 0.25  # radians either side of a piece's middle; a cubic then errs by 2e-5
_MAX_DELAY = 1 << 16

# The kernel takes a cubic in each piece, of a position from -1 to 1 across it.
_NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)  # Chebyshev's
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))  # values there, to coefficients


class ContinuousFading:
    """Each path of a Fading is a sum of rays, spread in angle so as to give the Jakes spectrum.

    Dopplers are never rounded here. The output depends on the seed, and not on the lengths in
    which propagate() is given the stream.

    Args:
        sample_rate: hertz.
    """

    _delays: list[int]
    _turns: NDArray[np.float64]  # these three are paths by rays
    _frequencies: NDArray[np.float64]
    _weights: NDArray[np.complex128]
    _ray_cubics: Samples  # paths by (pieces and powers) by rays
    _filters: Samples  # taps by paths
    _cubics: Samples  # pieces by taps by powers

    def __init__(self, fading: Fading, sample_rate: float, seed: int = 0) -> None:
        self._sample_rate = checks.hertz("sample_rate", sample_rate, checks.LOW_RATE_HZ)
        self._seed, self._mixture = checks.whole("seed", seed, 0), np.ones(1)
        self._rng = np.random.default_rng(self._seed)
        self._fading: Fading | None = None
        self._past = np.empty(0, np.complex64)
        self._piece = self._done = 0  # samples in a piece, and those done of this epoch
        self.set_fading(fading)

    def set_fading(self, fading: Fading) -> None:
        """Takes effect within 32,768 samples. A new speed keeps the phases continuous."""
        checks.instance("fading", fading, Fading)
        if fading.max_doppler_hz > self._sample_rate / 16:
            raise ValueError(
                f"a Doppler of {fading.max_doppler_hz:g} Hz is over 1/16 of the sample rate "
                f"{self._sample_rate:g} Hz: lower the speed or the carrier"
            )
        if (longest := fading._delays(self._sample_rate).max()) > _MAX_DELAY:
            raise ValueError(
                f"a delay of {longest:g} samples is over the limit of {_MAX_DELAY}: "
                "lower the sample rate or the delays"
            )
        fading._check_delay_rounding(self._sample_rate)
        self._wanted = fading

    def propagate(self, samples: ArrayLike) -> Samples:
        """Return the next stretch of the stream after the channel, with no noise."""
        rest = checks.sequence("samples", samples, np.complex64)
        results = [rest[:0]]
        while len(rest):
            if self._done == _EPOCH * self._piece:
                self._next_epoch()
            count = _EPOCH * self._piece - self._done
            results.append(self._convolve(rest[:count]))
            rest = rest[count:]
        return np.concatenate(results)

    def _opening_taps(self, duration: int, block: int) -> Taps:
        """The channel of the stream's first samples, with whole cubics in each block."""
        self._adopt(self._wanted)
        cubics = max(1, np.ceil(np.pi * abs(self._frequencies).max() * block / (2 * _MOST_TURN)))
        step = max(block / cubics / 3, 1.0)
        times = step * np.arange(np.ceil(duration / step) + 1)[:, None, None]
        rays = self._weights * np.exp(2j * np.pi * (self._turns + self._frequencies * times))
        values = np.zeros((len(times), self._delays[-1] + 1), np.complex64)
        values[:, self._delays] = rays.sum(axis=2) @ self._filters.T
        return Taps(values, step)

    def _convolve(self, samples: Samples) -> Samples:
        # A piece that was left unfinished is done again from its start.
        first, skipped = divmod(self._done, self._piece)
        count, padding = len(samples), -(skipped + len(samples)) % self._piece
        known = self._delays[-1] + skipped
        stream = np.zeros(known + count + padding, np.complex64)
        kept = min(known, len(self._past))
        stream[known - kept : known] = self._past[len(self._past) - kept :]
        stream[known : known + count] = samples
        self._past = stream[: known + count][-(self._delays[-1] + self._piece) :].copy()
        self._done += count
        pieces = self._cubics[first : (self._done + padding) // self._piece]
        return _native.convolve_cubics(stream, self._delays, pieces)[skipped : skipped + count]

    def _next_epoch(self) -> None:
        if self._wanted is not self._fading:
            self._adopt(self._wanted)
        rays = (self._weights * np.exp(2j * np.pi * self._turns)).astype(np.complex64)
        by_path = (self._ray_cubics @ rays[..., None]).reshape(len(rays), _EPOCH, 4)
        self._cubics = self._filters @ by_path.transpose(1, 0, 2)
        # Phases are kept in turns below one, so they stay exact however long the stream.
        self._turns = np.mod(self._turns + self._frequencies * _EPOCH * self._piece, 1)
        self._done = 0

    def _shares(self, paths: int) -> NDArray[np.complex128]:
        """What this antenna has of each ray, against the first antenna."""
        turns = np.random.default_rng([self._seed, 2]).random((len(self._mixture), paths, _RAYS))
        turns[0] = 0
        return np.tensordot(self._mixture, np.exp(2j * np.pi * turns), 1)

    def _adopt(self, fading: Fading) -> None:
        count = len(fading._amplitudes)
        if self._fading is None or self._fading._table != fading._table:
            self._turns = self._rng.random((count, _RAYS))
            angles = (np.arange(_RAYS) + self._rng.uniform(0.25, 0.75, (count, 1))) * np.pi / _RAYS
            self._cosines = np.cos(angles)
            shares = self._shares(count)
            self._weights = fading._amplitudes[:, None] * _RAYS**-0.5 * shares
            if fading._table.line_of_sight:
                self._cosines[0] = LINE_OF_SIGHT_DOPPLER
                self._weights[0] = (
                    fading._amplitudes[0]
                    * np.exp(1j * np.angle(shares[0]))
                    * (np.arange(_RAYS) == 0)
                )
        self._fading = fading

        fastest = fading.max_doppler_hz / self._sample_rate
        self._frequencies = fastest * self._cosines
        self._piece = int(_MOST_TURN / max(np.pi * fastest, _MOST_TURN / _LONGEST_PIECE))
        times = self._piece * (np.arange(_EPOCH)[:, None] + (1 + _NODES) / 2) - 0.5
        values = np.exp(2j * np.pi * self._frequencies[:, None, None] * times[..., None])
        self._ray_cubics = (_FROM_NODES @ values).reshape(count, -1, _RAYS).astype(np.complex64)

        terms = [_native.tap_terms(Paths(1, d, 0), 1) for d in fading._delays(self._sample_rate)]
        self._delays = sorted({int(delay) for _, delays, _ in terms for delay in delays})
        self._filters = np.zeros((len(self._delays), count), np.complex64)
        for path, (weights, delays, _) in enumerate(terms):
            self._filters[np.searchsorted(self._delays, delays), path] = weights


def at_antennas(
    fading: Fading, sample_rate: float, seed: int, mixtures: NDArray[np.float64]
) -> list[ContinuousFading]:
    """The same rays reach each, with phases that fading_mixtures() relates."""
    channels = [ContinuousFading(fading, sample_rate, seed) for _ in mixtures]
    for channel, mixture in zip(channels, mixtures):
        channel._mixture = mixture
    return channels
