# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep depends on, as its result file states it."""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._channel.antennas import fading_mixtures
from .._channel.channel import Paths, Taps
from .._channel.channel_source import ChannelSource, Jakes
from .._channel.measured import Measured
from .._detection import Detector
from .._support import checks
from .._waveform.frame import Frame


def describe_frame(frame: Frame) -> dict[str, Any]:
    """With no word of a pilot that it does not have, so that older result files still match."""
    return {key: value for key, value in asdict(frame).items() if value is not None}


def describe_channel(channel: ChannelSource) -> dict[str, Any]:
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
    return {
        "profile": channel._name,
        "delays_ns": list(channel._table.delays_ns),
        "powers_db": list(channel._table.powers_db),
        "line_of_sight": channel._table.line_of_sight,
        "speed_kmh": channel.speed_kmh,
        "carrier_hz": channel.carrier_hz,
        "fractional_doppler": bool(channel.fractional_doppler),
        "fractional_delay": bool(channel.fractional_delay),
    }


def describe_antennas(antennas: int, correlation: float) -> dict[str, Any]:
    """With no word of just one, so that older result files still match."""
    count = len(fading_mixtures(antennas, correlation))
    if count == 1 and correlation:
        raise ValueError("a correlation needs several antennas: give antennas=2 (--antennas 2)")
    return {"antennas": count, "correlation": float(correlation)} if count > 1 else {}


def _fingerprint(value: Any, depth: int = 0) -> str:
    """Changes when a function's code or captured values do; not when what it calls does."""
    parts: Iterable[Any]
    if depth > 8:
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
    if isinstance(detector, str):
        return detector.lower()
    return getattr(getattr(detector, "func", detector), "__name__", type(detector).__name__)


def listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or callable(value) else list(value)


def by_name(detectors: Detector | Iterable[Detector]) -> dict[str, Detector]:
    given = listed(detectors)
    named = {name_of(detector): detector for detector in given}
    if not named or len(named) < len(given):
        raise ValueError("the detectors are none, or share a name: give each its own")
    return named


def code_of(detectors: dict[str, Detector]) -> list[str]:
    return [_fingerprint(detector) for detector in detectors.values() if callable(detector)]


def describe_code(fec: str | None, code_rate: str | None) -> dict[str, str]:
    if fec is None or checks.choice("fec", fec, ("none", "ldpc")) == "none":
        if code_rate is not None:
            raise ValueError("a code rate needs a code: give fec='ldpc' (--fec ldpc)")
        return {}
    return {"fec": "ldpc", "code_rate": "1/2" if code_rate is None else code_rate}
