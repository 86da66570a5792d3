# SPDX-License-Identifier: GPL-3.0-or-later
"""Describing all that a sweep's outcome depends on, as the "parameters" of its result file.

A file is resumed or extended only if these match. So a setting is left out where it is unused, and
then files that predate it still match.
"""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from .._detection import Detector
from .._fec.codewords import checked_rate
from .._support import checks
from .._support.user_parts import fingerprint, name_of
from .._waveform.frame import Frame
from .._waveform.own_waveform import Waveform
from .._waveform.waveform_choice import AnyWaveform, describe_waveform, waveform_name
from .part_settings import settings_of
from .pilot_parameters import describe_pilot


def describe_frame(frame: Frame) -> dict[str, Any]:
    """Return the frame's fields, without `streams` of 1, or a pilot that it does not have."""
    fields = {field.name: getattr(frame, field.name) for field in dataclasses.fields(frame)}
    fields["waveform"] = describe_waveform(frame.waveform)
    if frame.streams == 1:
        del fields["streams"]
    given = {key: value for key, value in fields.items() if value is not None}
    return given | describe_pilot(frame)


def describe_waveforms(waveforms: Mapping[str, AnyWaveform]) -> dict[str, list[str]]:
    """Return the waveforms' names, and the fingerprints of any that are the user's own."""
    described = map(describe_waveform, waveforms.values())
    code = [own["code"] for own in described if isinstance(own, dict)]
    return {"waveforms": list(waveforms), **({"waveform_code": code} if code else {})}


def listed(value: Any) -> list[Any]:
    """Return a list of the items, or of the one part that is given alone. None gives no items."""
    if value is None:
        return []
    if isinstance(value, Mapping):  # its keys would be taken for built-in parts
        raise ValueError(
            f"the parts {list(value)} are in a dictionary: give a list. A function is known by "
            "its __name__, which you may set"
        )
    alone = isinstance(value, str) or callable(value) or not isinstance(value, Iterable)
    return [value] if alone else list(value)


def by_name(parts: Iterable[Any], role: str = "detector") -> dict[str, Any]:
    """Return detectors or estimators, keyed by their names. Two that differ may not share one."""
    named: dict[str, Any] = {}
    for part in parts:
        if not isinstance(part, str) and not callable(part):
            raise ValueError(f"unknown {role} {part!r}: give a name or a function")
        part = part.lower() if isinstance(part, str) else part
        if named.setdefault(name_of(part), part) != part:
            raise ValueError(
                f"two {role}s share a name, {name_of(part)!r}: give each its own __name__"
            )
    return named


def waveforms_by_name(waveforms: Iterable[Any]) -> dict[str, AnyWaveform]:
    """Return waveforms keyed by their names. A built-in one is given as its name, with any
    settings."""
    named: dict[str, AnyWaveform] = {}
    for given in waveforms:
        name = waveform_name(given)
        waveform = given if isinstance(given, Waveform) else name
        if named.setdefault(name, waveform) != waveform:
            raise ValueError(f"two waveforms share a name, {name!r}: give each its own")
    return named


def describe_detectors(detectors: dict[str, Detector]) -> dict[str, list[str]]:
    """Return the detectors' names, and the fingerprints of those that are the user's own."""
    own = [detector for detector in detectors.values() if callable(detector)]
    objects = [digest for digest in map(_object_fingerprint, own) if digest]
    return {
        "detectors": list(detectors),
        "detector_code": [fingerprint(detector) for detector in own],
        **({"detector_objects": objects} if objects else {}),
    }


def _object_fingerprint(detector: Any) -> str | None:
    """Return a digest of what fingerprint() misses in a detector that is an object or its method:
    the code that is called, and the numbers and names that the object was made with."""
    method = detector if inspect.ismethod(detector) else detector.__call__
    if not inspect.ismethod(method):
        return None
    arguments = settings_of("detector", method.__self__).items()
    plain = tuple(item for item in arguments if isinstance(item[1], (int, float, str)))
    return fingerprint((method.__func__, plain))


def describe_code(fec: str | None, code_rate: str | None) -> dict[str, str]:
    """Check the error-correcting code and its rate, and return both; nothing for no code."""
    if fec is None or checks.choice("fec", fec, ("none", "ldpc")) == "none":
        if code_rate is not None:
            raise ValueError("a code rate needs a code: give fec='ldpc' (--fec ldpc)")
        return {}
    return {"fec": "ldpc", "code_rate": checked_rate("1/2" if code_rate is None else code_rate)}
