# SPDX-License-Identifier: GPL-3.0-or-later
"""The detectors by name, their settings and waveforms, and the adapter for a user's function."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._channel.antennas import Antenna, as_arguments
from .._support import batches, checks, settings
from .._support.user_parts import named_in_errors
from .._waveform.constellation import MODULATIONS, Variance
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.modulation import stream_rows
from .._waveform.waveform_choice import waveform_name
from .._waveform.waveforms import Domain
from .baselines import mrc, one_tap
from .combining import combine_antennas
from .decoders import Detection
from .linear import expectation_propagation, lmmse
from .message_passing import message_passing
from .problem import Estimate, Problem, join_variances
from .turbo import PASSES

Detector = str | Callable[..., Any]  # as users give it: a name with any settings, or a function
DetectorFunction = Callable[[Problem], Estimate]

DETECTORS: dict[str, Callable[..., Estimate]] = {
    "lmmse": lmmse,
    "ep": expectation_propagation,
    "one-tap": one_tap,
    "mrc": mrc,
    "mp": message_passing,
}
_ONE_ANTENNA = ("one-tap", "mrc", "mp")  # these detect one stream at each antenna, and combine

_count = partial(checks.whole, low=1, high=10_000)
_share = partial(checks.real, low=0.01, high=1)
# Each setting is a keyword argument of the detector's function.
_UNCODED_SETTINGS: dict[str, settings.Checks] = {name: {} for name in DETECTORS} | {
    "ep": {"passes": _count},
    "mrc": {"damping": _share, "iterations": _count},
    "mp": {"damping": _share, "iterations": _count, "patience": _count},
}
_TURBO_SETTINGS = {"turbo": {"passes": partial(_count, low=0)}}
SETTINGS = _UNCODED_SETTINGS | _TURBO_SETTINGS
HELP = (
    f"{', '.join(DETECTORS)}, or FILE.py:FUNCTION. Settings follow the name: ep:passes=3, "
    "mrc:damping=0.5,iterations=50, mp:damping=0.6,iterations=200,patience=20"
)
# The rake decides on Doppler bins, and message passing needs a grid on which the channel is sparse.
_DOMAINS = {"mrc": [Domain.DELAY_DOPPLER], "mp": [Domain.DELAY_DOPPLER, Domain.TIME_FREQUENCY]}


class SymbolDetector:
    """The detector of a FrameReceiver, for frames that all have one modulation.

    Args:
        function: what resolve() gives.
        hard: only hard decisions will be taken, which spares working out the variance.
    """

    def __init__(
        self, frame: Frame, modulation: str, function: DetectorFunction, *, hard: bool = False
    ) -> None:
        self._frame, self._function, self._hard = frame, function, hard
        self._modulation = checks.choice("modulation", modulation, MODULATIONS)

    def __call__(self, antennas: Sequence[Antenna]) -> Estimate:
        """Return the unbiased symbols of one stream after another, and their error variance."""
        return self._function(Problem(self._frame, antennas, self._modulation, hard=self._hard))


def is_turbo(detector: Detector) -> bool:
    """Return whether this is "turbo", which is the LMMSE detector with an iterative decoder."""
    return isinstance(detector, str) and settings.name_in(detector) == "turbo"


def turbo_passes(detector: Detector) -> int:
    """Return the most passes that "turbo" or "turbo:passes=3" may make, or raise ValueError."""
    given = settings.checked("detector", detector, _TURBO_SETTINGS).settings
    return int(given.get("passes", PASSES))


def suits_waveform(detector: Detector, frame: Frame) -> bool:
    """Return whether a detector works on this frame's waveform."""
    domains = _DOMAINS.get(settings.name_in(detector)) if isinstance(detector, str) else None
    return domains is None or layout_of(frame).waveform.domain in domains


def resolve(detector: Detector, frame: Frame) -> DetectorFunction:
    """Return the function for a user's choice of detector.

    It raises ValueError if there is no such detector, or if it cannot work on this frame.
    """
    if callable(detector):
        return _adapt(detector)
    if detector == "bound":
        raise ValueError("'bound' needs the symbols that were sent: use it in otfs ber")
    if is_turbo(detector):
        raise ValueError(
            "'turbo' needs a code: use it in otfs.receiver, or in otfs ber with --fec ldpc; "
            "'ep' is its like for uncoded frames"
        )
    name, given = settings.checked("detector", detector, _UNCODED_SETTINGS)
    if name == "mrc" and frame.kind != "zp" and not layout_of(frame).pilot:
        raise ValueError(f"detector 'mrc' does not work on kind {frame.kind!r}: use kind 'zp'")
    if not suits_waveform(name, frame):
        last = "mp" if suits_waveform("mp", frame) else "one-tap"
        waveform = settings.name_in(waveform_name(frame.waveform)).upper()
        raise ValueError(
            f"detector {name!r} does not work on {waveform}: use 'lmmse', 'ep' or {last!r}"
        )
    function = partial(DETECTORS[name], **given) if given else DETECTORS[name]
    return partial(combine_antennas, function) if name in _ONE_ANTENNA else function


def _adapt(function: Callable[..., Any]) -> DetectorFunction:
    """Return a detector that calls a user's function(frame, samples, paths, noise_var)."""
    wants_modulation = "modulation" in inspect.signature(function).parameters

    def detector(problem: Problem) -> Estimate:
        options = {"modulation": problem.modulation} if wants_modulation else {}
        # The function may keep its samples, which a block has only borrowed.
        copies = [replace(a, received=a.received.copy()) for a in problem.antennas]
        with named_in_errors("detector", function):
            result = function(problem.frame, *as_arguments(copies), **options)
            return _checked_result(result, problem)

    return detector


def _checked_result(result: Any, problem: Problem) -> Estimate:
    """Return what a user's detector gave as an Estimate, or raise ValueError.

    If it gave no variance, each stream's is its mean squared distance to the nearest points.
    """
    if isinstance(result, Detection):
        result = result.symbols, result.noise_var
    values, variance = result if isinstance(result, tuple) else (result, None)
    frame, name = problem.frame, "the detector's result"
    if frame.streams > 1:
        values = stream_rows(frame, name, values, frame.num_symbols).reshape(-1)
    symbols = checks.samples(name, values, total_symbols(frame))
    if variance is None:
        errors = abs(symbols - problem.points.nearest(symbols)) ** 2
        variance = [np.mean(row) for row in np.split(errors, frame.streams)]
    variance = _checked_variance(frame, variance)
    if not np.isfinite(symbols).all() or np.isnan(variance).any():
        raise ValueError("non-finite result: the detector returned NaN or infinity")
    return Estimate(symbols, np.broadcast_to(variance, symbols.shape))


def _checked_variance(frame: Frame, given: Any) -> Variance:
    """Return a user's variance as one number or one for each symbol, or raise ValueError."""
    name, streams = "the detector's variance", frame.streams
    if streams > 1 and batches.has_rows(given):
        given = stream_rows(frame, name, given, frame.num_symbols).reshape(-1)
    variance = checks.sequence(name, given, float)
    if len(variance) not in (1, streams, total_symbols(frame)) or (variance < 0).any():
        each = f"one for each of the {streams} streams, " * (streams > 1)
        found = "a negative value" if (variance < 0).any() else f"{len(variance)} values"
        raise ValueError(
            f"wrong variance: give one, 0 or more, {each}or one for each symbol; it has {found}"
        )
    return join_variances(frame, list(variance)) if len(variance) == streams else variance
