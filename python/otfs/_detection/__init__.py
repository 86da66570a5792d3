# SPDX-License-Identifier: GPL-3.0-or-later
"""Detectors: from a received frame and its channel to unbiased symbols and their reliability."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._channel.antennas import Channels, Variances, antennas_of, as_arguments
from .._support import checks
from .._support.checks import Samples
from .._waveform.constellation import constellation
from .._waveform.frame import Frame
from . import ofdm
from .baselines import mrc, one_tap
from .combining import combined
from .ep import expectation_propagation
from .lmmse import lmmse
from .message_passing import message_passing
from .problem import Estimate, Problem

Detector = str | Callable[..., Any]

DETECTORS: dict[str, Callable[[Problem], Estimate]] = {
    "lmmse": lmmse,
    "ep": expectation_propagation,
    "one-tap": partial(combined, one_tap),
    "mrc": partial(combined, mrc),
    "mp": partial(combined, message_passing),
}
_ON_OFDM = {"lmmse": ofdm.lmmse, "ep": ofdm.expectation_propagation}

# Keeps LLRs finite with no noise, and variances finite with no channel.
_VARIANCE_RANGE = 1e-12, 1e12


@dataclass(frozen=True)
class Detection:
    """What detect() returns.

    Attributes:
        symbols: frame.num_symbols unbiased estimates.
        noise_var: the error variance of each.
        llrs: log(P(1) / P(0)) for each bit, in the order that map_bits() takes them.
    """

    symbols: Samples
    noise_var: NDArray[np.float32]
    llrs: NDArray[np.float32]

    @property
    def bits(self) -> NDArray[np.uint8]:
        """Hard decisions."""
        return (self.llrs > 0).view(np.uint8)


def is_turbo(detector: Detector) -> bool:
    return isinstance(detector, str) and detector.lower() == "turbo"


def resolve(detector: Detector, frame: Frame) -> Callable[[Problem], Estimate]:
    if callable(detector):
        return _adapt(detector)
    if detector == "bound":
        raise ValueError("'bound' needs the symbols that were sent: use it in otfs ber")
    if is_turbo(detector):
        raise ValueError(
            "'turbo' needs a code: use it in otfs.receiver, or in otfs ber with --fec ldpc; "
            "'ep' is its like for uncoded frames"
        )
    name = checks.choice("detector", detector, DETECTORS)
    if name == "mrc" and frame.kind != "zp" and not frame.pilot:
        raise ValueError(f"detector 'mrc' does not work on kind {frame.kind!r}: use kind 'zp'")
    if name == "mrc" and frame.waveform == "ofdm":
        raise ValueError("detector 'mrc' does not work on OFDM: use 'lmmse', 'ep' or 'mp'")
    return (DETECTORS | _ON_OFDM if frame.waveform == "ofdm" else DETECTORS)[name]


def _adapt(function: Callable[..., Any]) -> Callable[[Problem], Estimate]:
    wants_modulation = "modulation" in inspect.signature(function).parameters

    def detector(problem: Problem) -> Estimate:
        frame, extra = problem.frame, {"modulation": problem.modulation} if wants_modulation else {}
        # It may keep its samples, which a block has only borrowed.
        own = [replace(antenna, received=antenna.received.copy()) for antenna in problem.antennas]
        result = function(frame, *as_arguments(own), **extra)
        if isinstance(result, Detection):
            result = result.symbols, result.noise_var
        found, variance = result if isinstance(result, tuple) else (result, None)
        symbols = checks.samples("the detector's result", found, frame.num_symbols)
        if variance is None:
            variance = np.mean(abs(symbols - problem.points.nearest(symbols)) ** 2)
        variance = checks.sequence("the detector's variance", variance, float)
        if len(variance) not in (1, len(symbols)) or (variance < 0).any():
            raise ValueError("wrong variance: give one, 0 or more, or one for each symbol")
        if not np.isfinite(symbols).all() or np.isnan(variance).any():
            raise ValueError("non-finite result: the detector returned NaN or infinity")
        return symbols, np.broadcast_to(variance, symbols.shape)

    return detector


def detect(
    frame: Frame,
    samples: ArrayLike,
    paths: Channels,
    noise_var: Variances,
    modulation: str = "qpsk",
    detector: Detector = "lmmse",
) -> Detection:
    """Estimate a frame's symbols, their error variance and their bits' LLRs.

    For several antennas, give lists as for equalize(). Your own function is then given lists.

    Args:
        samples: as remove_guard() gives them.
        paths: the channel, as Paths or Taps.
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam".
        detector: "lmmse", "ep", "one-tap", "mrc", "mp", or your own
            function(frame, samples, paths, noise_var) that returns unbiased symbols, or a tuple
            of those and their variance. It is also given `modulation` if it has that parameter.
    """
    function = resolve(detector, checks.instance("frame", frame, Frame))
    antennas = antennas_of(frame, samples, paths, noise_var)
    for antenna in antennas:
        if not np.isfinite(antenna.received).all():
            raise ValueError("non-finite samples: the frame holds NaN or infinity")
        _native.check_channel(frame, antenna.channel, antenna.noise_var)
    points = constellation(modulation)

    symbols, variance = function(Problem(frame, antennas, modulation.lower()))
    variance = np.clip(variance, *_VARIANCE_RANGE)
    each = np.full(len(symbols), variance, np.float32)
    return Detection(symbols, each, points.llrs(symbols, variance))
