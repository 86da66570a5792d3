# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's use of the common estimators and detectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from .. import _detect, _estimate
from .._detect import Detector, is_turbo
from .._detect.lmmse import unbiased
from .._detect.problem import Estimate, Problem
from .._detect.turbo import reestimator, turbo
from .._dsp.antennas import Antenna
from .._dsp.channel import Channel, Taps
from .._dsp.checks import Samples
from .._dsp.equalizer import Workspace
from .._dsp.matrix import taps_at
from .._dsp.words import Words
from .._estimate.measurement import ChannelEstimate, Measurement, measure, pilot_of
from .coding import CODINGS_KEPT, HARDIEST, Codec, payload_of, sample_of, scatter, to_air_order
from .header import Coding, HeaderError
from .preset import Preset

# The taps at each end of the window that together hold less than this share of the noise are left
# out, since the solve costs the square of their span. Both ends cost 0.33 dB at most, and on EVA
# 0.1 dB or less, since most of what they hold is the estimate's error.
_NEGLIGIBLE = 0.04


class BodyEstimator:
    """The estimator on a burst's body, whose opening pilot is one more to go by."""

    def __init__(self, preset: Preset, method: str = "taps") -> None:
        self._burst = preset._burst
        self._estimator = _estimate.resolve(method, preset.frame, self._burst.num_pilots)

    def measure(self, body: Samples) -> Measurement:
        return measure(self._burst.frame, self._burst.pilot_rows(body))

    def __call__(self, body: Samples) -> tuple[Samples, ChannelEstimate]:
        found = self._estimator(self.measure(body))
        return self.with_prefix(body, found.channel), found

    def with_prefix(self, body: Samples, channel: Channel) -> Samples:
        """The frame as a cyclic prefix would have left it: its first rows with the echo of the
        last pilot, and not of the opening one. The two differ only in phase."""
        frame = self._burst.frame
        pilot, received = pilot_of(frame), body[-frame._size :].copy()
        taps = (
            channel.values[0]
            if isinstance(channel, Taps)
            else taps_at(frame, channel, np.zeros(1))[0]
        )
        echo = np.convolve(pilot.sequence, taps)[len(pilot.sequence) :]
        received[: len(echo)] += (pilot.phases[-1] - pilot.phases[0]) * echo
        return received


def _trimmed(antenna: Antenna) -> Antenna:
    if not isinstance(channel := antenna.channel, Taps):
        return antenna
    parts = channel.values.view(np.float32)
    powers = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1) / len(parts)
    allowed = _NEGLIGIBLE * min(antenna.noise_var, float(powers.sum()))
    first, fewer = (int(np.searchsorted(np.cumsum(p), allowed)) for p in (powers, powers[::-1]))
    values = channel.values[:, : len(powers) - fewer].copy()
    values[:, :first] = 0
    return replace(antenna, channel=Taps(values, channel.step))


@dataclass(frozen=True)
class Grid:
    symbols: Samples  # unbiased, in the order of the air
    variance: float
    payload: bytes = b""  # from `turbo`, which has had to decode it


class GridDetector:
    """LMMSE first, since other detectors need the modulation that the header gives."""

    def __init__(self, preset: Preset, detector: Detector = "lmmse", exact: bool = False) -> None:
        frame = self._frame = preset.frame
        self._turbo, self._exact = is_turbo(detector), exact
        self._detector = _detect.resolve("lmmse" if self._turbo else detector, frame)
        self._linear = self._detector is _detect.DETECTORS["lmmse"]
        self._codec, self._workspace = Codec(preset), Workspace()
        places: NDArray[np.intp] = np.arange(frame.num_symbols).reshape(preset.N, -1).T.ravel()
        self._header_places, self._payload_places = np.split(places, [self._codec.header_symbols])
        self._sample_places = sample_of(self._payload_places)
        self._words = lru_cache(CODINGS_KEPT)(partial(Words, self._payload_places, len(places)))

    def _used(self, antenna: Antenna) -> Antenna:
        return antenna if self._exact else _trimmed(antenna)

    def __call__(
        self, antennas: Sequence[Antenna], may_go_on: Callable[[], bool] = lambda: True
    ) -> Grid:
        """`may_go_on` is asked before each turbo pass."""
        rough = self._linear and not self._exact
        problem = Problem(self._frame, [self._used(a) for a in antennas], "qpsk", rough_gain=rough)
        with self._workspace:
            linear = unbiased(problem)
            if self._linear and not self._turbo:
                return self._grid(linear)
            try:
                header = self._codec.decode_header(linear[0][self._header_places])
            except HeaderError as error:
                if self._turbo and error.counter == "header_failures":
                    return self._decoded(problem, HARDIEST, linear, may_go_on)
                return self._grid(linear)
            known = self._header_places, self._codec.encode_header(header)
            problem = replace(
                problem, modulation=header.coding.modulation, linear=linear, known=known
            )
            if not self._turbo:
                return self._grid(self._detector(problem), known[1])
            if header.coding.fec != "ldpc":
                return self._grid(linear)
            return self._decoded(problem, header.coding, linear, may_go_on)

    def _grid(self, estimate: Estimate, header: Samples | None = None) -> Grid:
        symbols = to_air_order(self._frame, estimate[0])
        if header is not None:
            symbols = np.concatenate([header, symbols[len(header) :]])
        return Grid(symbols, float(np.mean(estimate[1])))

    def _decoded(
        self, problem: Problem, coding: Coding, linear: Estimate, may_go_on: Callable[[], bool]
    ) -> Grid:
        method = "taps" if isinstance(problem.antennas[0].channel, Taps) else "paths"
        variance = max(float(linear[1]), scatter(linear[0][self._sample_places], coding.modulation))
        estimate, decoded = turbo(
            problem,
            self._words(coding.modulation, coding.code_rate),
            (linear[0], variance),
            lambda antenna, symbols: self._used(reestimator(self._frame, method)(antenna, symbols)),
            may_go_on,
        )
        grid = self._grid(estimate, problem.known[1] if problem.known else None)
        return replace(grid, payload=payload_of(decoded))
