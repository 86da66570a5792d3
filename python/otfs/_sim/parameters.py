# SPDX-License-Identifier: GPL-3.0-or-later
"""Describing all that a sweep's outcome depends on, as the "parameters" of its result file.

A file is resumed or extended only if these match. So a setting is left out where it is unused, and
then files that predate it still match.
"""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._channel.antennas import fading_mixtures
from .._channel.channel import Paths, Taps
from .._channel.channel_source import ChannelSource, Jakes
from .._channel.fading import profile_name, profile_of
from .._channel.measured import Measured
from .._detection import Detector
from .._support import checks
from .._waveform.frame import Frame

_MAX_DEPTH = 8  # of the values within values that a fingerprint covers; a function may hold itself


def describe_frame(frame: Frame) -> dict[str, Any]:
    """Return the frame's fields, without those of a pilot that it does not have."""
    return {key: value for key, value in asdict(frame).items() if value is not None}


def describe_channel(channel: ChannelSource) -> dict[str, Any]:
    """Return the parameters of a channel. Measured channels and taps are given by a digest."""
    if isinstance(channel, Jakes):
        return describe_channel(channel.fading) | {"continuous": True}
    if isinstance(channel, Measured):
        return {"profile": "measured", "channel_digest": channel.digest}
    if isinstance(channel, Taps):
        return {"profile": "fixed", "channel_digest": _fingerprint((channel.values, channel.step))}
    if isinstance(channel, Paths):
        return {
            "profile": "fixed",
            "gains": [[gain.real, gain.imag] for gain in channel.gains.tolist()],
            "delays": channel.delays.tolist(),
            "dopplers": channel.dopplers.tolist(),
        }
    profile = profile_of(channel)
    return {
        "profile": profile_name(channel),
        "delays_ns": list(profile.delays_ns),
        "powers_db": list(profile.powers_db),
        "line_of_sight": profile.line_of_sight,
        "speed_kmh": channel.speed_kmh,
        "carrier_hz": channel.carrier_hz,
        "fractional_doppler": bool(channel.fractional_doppler),
        "fractional_delay": bool(channel.fractional_delay),
    }


def describe_antennas(antennas: int, correlation: float) -> dict[str, Any]:
    """Check the number of antennas and their correlation, and return both; nothing for one."""
    count = len(fading_mixtures(antennas, correlation))
    if count == 1 and correlation:
        raise ValueError("a correlation needs several antennas: give antennas=2 (--antennas 2)")
    return {"antennas": count, "correlation": float(correlation)} if count > 1 else {}


def _fingerprint(value: Any, depth: int = 0) -> str:
    """Return a digest that changes when a function's code or captured values do, but not when what
    it calls does. Result files store it, so its method must not change."""
    parts: Iterable[Any]
    if depth > _MAX_DEPTH:
        return ""
    if isinstance(value, functools.partial):
        parts = value.func, value.args, tuple(sorted(value.keywords.items()))
    elif hasattr(value, "__code__"):
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        parts = value.__code__, value.__defaults__, value.__kwdefaults__, cells
    elif hasattr(value, "co_code"):
        parts = value.co_code, value.co_consts, value.co_names
    elif isinstance(value, tuple):
        parts = value
    elif isinstance(value, np.ndarray):
        parts = (value.tobytes(),)
    else:
        text = repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)
        return type(value).__name__ if " at 0x" in text else text
    joined = " ".join(_fingerprint(part, depth + 1) for part in parts)
    return "x" + hashlib.sha256(joined.encode()).hexdigest()[:12]


def name_of(detector: Detector) -> str:
    """Return what a result file calls a detector: its name, or its function's or class's."""
    if isinstance(detector, str):
        return detector.lower()
    return getattr(getattr(detector, "func", detector), "__name__", type(detector).__name__)


def listed(value: Any) -> list[Any]:
    """Return a list of the items, or of the one name or function that is given alone."""
    return [value] if isinstance(value, str) or callable(value) else list(value)


def by_name(detectors: Detector | Iterable[Detector]) -> dict[str, Detector]:
    """Return one or several detectors, keyed by their names, which must differ."""
    detector_list = listed(detectors)
    named = {name_of(detector): detector for detector in detector_list}
    if not named or len(named) < len(detector_list):
        raise ValueError("the detectors are none, or share a name: give each its own")
    return named


def code_of(detectors: dict[str, Detector]) -> list[str]:
    """Return the fingerprint of each detector that is the user's own function."""
    return [_fingerprint(detector) for detector in detectors.values() if callable(detector)]


def describe_code(fec: str | None, code_rate: str | None) -> dict[str, str]:
    """Check the error-correcting code and its rate, and return both; nothing for no code."""
    if fec is None or checks.choice("fec", fec, ("none", "ldpc")) == "none":
        if code_rate is not None:
            raise ValueError("a code rate needs a code: give fec='ldpc' (--fec ldpc)")
        return {}
    return {"fec": "ldpc", "code_rate": "1/2" if code_rate is None else code_rate}
