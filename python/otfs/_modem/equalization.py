# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's use of the common estimators and detectors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .. import _detection, _estimation, _native
from .._channel.antennas import Antenna
from .._channel.channel import Channel, Taps
from .._channel.matrix import taps_at
from .._detection import Detector
from .._detection.equalizer import Workspace, solver_for
from .._detection.lmmse import unbiased
from .._detection.problem import Estimate, Problem
from .._detection.turbo import reestimator, turbo
from .._estimation.measurement import ChannelEstimate, Measurement, measure, pilot_of
from .._fec.codewords import Codewords, Decoded
from .._support.checks import Samples
from .._waveform.frame import layout_of
from .coding import CODINGS_KEPT, Codec, air_places, to_air_order, to_frame_order
from .header import Coding, HeaderError
from .preset import Preset, burst_of, header_symbols

# The taps at each end of the window that together hold less than this share of the noise are left
# out, since the solve costs the square of their span. Both ends cost 0.17 dB at most, and far less
# where most of what they hold is the estimate's error.
_NEGLIGIBLE = 0.02
# Multiply-adds a second, at 2 taps^2 for each symbol, beyond which the exact solve takes more than
# a core. A frame whose coding has this much SINR to spare then goes without it.
_AFFORDABLE, _AMPLE = 25e9, 10**0.2


class BodyEstimator:
    """The estimator on a burst's body, whose opening pilot is one more to go by."""

    def __init__(self, preset: Preset, method: str = "taps") -> None:
        self._burst = burst_of(preset)
        self._estimator = _estimation.resolve(method, preset.frame, self._burst.num_pilots)
        pilot = pilot_of(preset.frame)
        self._difference = (pilot.phases[-1] - pilot.phases[0]) * pilot.sequence

    def measure(self, body: Samples) -> Measurement:
        return measure(self._burst.frame, self._burst.pilot_rows(body))

    def __call__(self, body: Samples, in_place: bool = False) -> tuple[Samples, ChannelEstimate]:
        found = self._estimator(self.measure(body))
        return self.with_prefix(body if in_place else body.copy(), found.channel), found

    def with_prefix(self, body: Samples, channel: Channel) -> Samples:
        """The frame as a cyclic prefix would have left it: its first rows with the echo of the
        last pilot, and not of the opening one. The two differ only in phase. It changes `body`."""
        frame = self._burst.frame
        received = body[-layout_of(frame).size :]
        taps = (
            channel.values[0]
            if isinstance(channel, Taps)
            else taps_at(frame, channel, np.zeros(1))[0]
        )
        _native.add_echo(received, self._difference, taps)
        return received


def _for_the_solve(antenna: Antenna, exact: bool) -> Antenna:
    """Without its negligible taps, unless `exact`."""
    channel = antenna.channel
    if exact or not isinstance(channel, Taps):
        return antenna
    first, end = _native.significant_delays(channel.values, antenna.noise_var, _NEGLIGIBLE)
    if end - first == channel.values.shape[1]:
        return antenna
    values = channel.values[:, :end].copy()
    values[:, :first] = 0
    return Antenna(antenna.received, Taps._adopt(values, channel.step), antenna.noise_var)


class Grid(NamedTuple):
    symbols: Samples  # unbiased, in the order of the air
    variance: float


class GridDetector:
    """LMMSE first, since other detectors need the modulation that the header gives. For "turbo"
    that is all: GridTurbo goes on where a word has failed."""

    def __init__(self, preset: Preset, detector: Detector = "lmmse", exact: bool = False) -> None:
        self._frame, self._exact = preset.frame, exact
        self.turbo = _detection.is_turbo(detector)
        self._detector = _detection.resolve("lmmse" if self.turbo else detector, preset.frame)
        self._linear = self._detector is _detection.DETECTORS["lmmse"]
        self._codec, self._workspace = Codec(preset), Workspace()
        self._costly = 2 * preset.taps**2 * preset.symbol_rate > _AFFORDABLE
        self._header_places = air_places(preset.frame)[: header_symbols(preset)]

    def __call__(self, antennas: Sequence[Antenna]) -> Grid:
        used = [_for_the_solve(antenna, self._exact) for antenna in antennas]
        with self._workspace:
            if self._linear and not self._exact:
                return self._rough(used)
            problem = Problem(self._frame, used, "qpsk")
            symbols, variance = linear = unbiased(problem)
            if not self._linear:
                symbols, variance = self._refined(problem, linear)
        return Grid(to_air_order(self._frame, symbols), float(np.mean(variance)))

    def _rough(self, antennas: Sequence[Antenna]) -> Grid:
        solver, received = solver_for(self._frame, antennas), [a.received for a in antennas]
        symbols, variance, harmless = solver.rough_symbols(received, self._costly, True)
        if not harmless and not self._suffices(Grid(symbols, variance)):
            symbols, variance, _ = solver.rough_symbols(received, False, True)
        return Grid(symbols, variance)

    def _suffices(self, grid: Grid) -> bool:
        try:
            coding = self._codec.decode_header(grid.symbols).coding
        except HeaderError:
            return False
        return grid.variance * coding.needed_sinr * _AMPLE <= 1

    def _refined(self, problem: Problem, linear: Estimate) -> Estimate:
        try:
            header = self._codec.decode_header(linear[0][self._header_places])
        except HeaderError:
            return linear
        known = self._header_places, self._codec.encode_header(header)
        problem = replace(problem, modulation=header.coding.modulation, linear=linear, known=known)
        symbols, variance = self._detector(problem)
        symbols = symbols.copy()
        symbols[self._header_places] = known[1]
        return symbols, variance


class GridTurbo:
    """Turbo equalization of a grid in which some words have failed."""

    def __init__(self, preset: Preset) -> None:
        frame = self._frame = preset.frame
        self._header_places, places = np.split(air_places(frame), [header_symbols(preset)])
        self._words = lru_cache(CODINGS_KEPT)(partial(Codewords, places, frame.num_symbols))
        self._workspace = Workspace()

    def __call__(
        self,
        grid: Grid,
        coding: Coding,
        header: Samples | None,
        decoded: Decoded,
        antennas: Sequence[Antenna],
        exact: bool,
        may_go_on: Callable[[], bool],
    ) -> Decoded:
        """`header` is its symbols, if they are known."""
        frame, words = self._frame, self._words(coding.modulation, coding.code_rate)
        again = reestimator(frame, "taps" if isinstance(antennas[0].channel, Taps) else "paths")

        def reestimate(antenna: Antenna, symbols: Samples) -> Antenna:
            return _for_the_solve(again(antenna, symbols), exact)

        used = [_for_the_solve(antenna, exact) for antenna in antennas]
        known = None if header is None else (self._header_places, header)
        problem = Problem(frame, used, coding.modulation, known=known, rough=not exact)
        linear = to_frame_order(frame, grid.symbols), grid.variance
        with self._workspace:
            return turbo(problem, words, linear, reestimate, may_go_on, decoded)
