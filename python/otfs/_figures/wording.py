# SPDX-License-Identifier: GPL-3.0-or-later
"""The words for a sweep's settings, in legends, in titles and on axes."""

import json
import numbers
from collections.abc import Container
from typing import Any

from .._channel.profiles import PROFILES
from .._waveform.waveform_choice import waveform_label

# A key's ending gives its unit. The longer endings come first.
_UNITS = {
    "_hz_s": "Hz/s",
    "_kmh": "km/h",
    "_dbc": "dBc",
    "_deg": "deg",
    "_ppm": "ppm",
    "_db": "dB",
    "_hz": "Hz",
    "_ns": "ns",
}
# These are known by their whole keys, since a user's "nakagami_m" is not in metres.
_WITH_OWN_UNITS = {"max_range_m": ("max range", "m"), "max_speed_m_s": ("max speed", "m/s")}
_NAMES = {
    "kind": "prefix",
    "source": "result",
    "count": "paths",
    "tx_correlation": "senders' correlation",
    "remove_clutter": "clutter removal",
}
_CAPITALS = {"snr": "SNR", "nmse": "NMSE", "doppler": "Doppler", "dc": "DC", "iq": "IQ"}
_ABBREVIATED_DETECTORS = ("lmmse", "ep", "mp", "mrc")
_NAMED_BY_VALUE = ("detector", "estimator", "kind", "preset", "label", "file")
_PHRASES = {
    ("fec", "none"): "uncoded",
    ("pilot", "none"): "no pilot",
    ("estimator", "known"): "known channel",
    ("detector", "capacity"): "outage capacity",
    ("measure", "ber"): "frames",
    ("measure", "per"): "modem's packets",
    ("measure", "nmse"): "modem",
}
_LONGEST_VALUE = 40  # letters of a list or an object; the rest is cut


def is_number(value: Any) -> bool:
    """Return whether the value is a real number, and not a boolean."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def with_unit(word: str, keys: Container[str]) -> str:
    """Return the key that a word stands for, as "pilot-boost" does for "pilot_boost_db", or else
    the word."""
    spellings = (word.replace("-", "_") + ending for ending in ("", *_UNITS, "_m", "_m_s"))
    return next((key for key in spellings if key in keys), word)


def _name_and_unit(key: str) -> tuple[str, str]:
    """Return ("pilot boost", "dB") for "pilot_boost_db". The unit is empty if there is none."""
    if key in _WITH_OWN_UNITS:
        return _WITH_OWN_UNITS[key]
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    unit = "Hz" if key == "subcarrier_spacing" else _UNITS.get(ending, "")
    words = [_CAPITALS.get(word, word) for word in key.removesuffix(ending).split("_")]
    return _NAMES.get(key, " ".join(words)), unit


def axis_label(key: str) -> str:
    """Return the label of an axis along which this setting changes, such as "Speed (km/h)"."""
    name, unit = _name_and_unit(key)
    return name[:1].upper() + name[1:] + (f" ({unit})" if unit else "")


def value_text(key: str, value: Any) -> str:
    """Return a setting's value alone, as for a tick."""
    if is_number(value):
        return f"{float(value):.10g}"
    if not isinstance(value, str):
        text = "none" if value is None else json.dumps(value, default=str)
        return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."
    if key == "waveform":
        return waveform_label(value)
    if key == "detector" and (name := value.partition(":")[0]) in _ABBREVIATED_DETECTORS:
        return name.upper() + value.removeprefix(name)
    if key == "profile" and (value in PROFILES or value == "awgn"):
        return value.upper()
    if key == "modulation" or (key, value) == ("fec", "ldpc"):
        return value.upper().replace("QAM", "-QAM")
    return value


def phrase(key: str, value: Any) -> str:
    """Return a few words for a setting and its value, or nothing if it is unset (None)."""
    if value is None:
        return ""
    (name, unit), text = _name_and_unit(key), value_text(key, value)
    if isinstance(value, bool):
        return name if value else f"no {name}"
    if (key, text) in _PHRASES:
        return _PHRASES[key, text]
    if key in (*_NAMED_BY_VALUE, "waveform", "profile", "modulation", "fec"):
        return text
    if key == "pilot":
        return f"{text} pilot"
    if key in ("streams", "antennas", "frames", "packets", "paths", "count") and is_number(value):
        return f"{text} {name.removesuffix('s') if value == 1 else name}"
    if key in ("M", "N"):
        return f"{key}={text}"
    if key == "speed_kmh":
        return f"{text} {unit}"
    if is_number(value) and (unit == "Hz" or key == "symbol_rate"):
        power = next((power for power in (9, 6, 3) if abs(value) >= 10**power), 0)
        text = f"{value / 10**power:.10g}"
        unit = {9: "G", 6: "M", 3: "k", 0: ""}[power] + (unit or "Bd")
    return f"{name} {text} {unit}".rstrip()
