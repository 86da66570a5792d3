# SPDX-License-Identifier: GPL-3.0-or-later
"""Sorting the points of several sweeps into curves.

A point's settings are its sweep's parameters, and its own waveform, detector, estimator, SNR and
swept value. One setting goes along the x axis. Points that agree in all the others make a curve.
"""

import math
import numbers
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._sim.result_over import case_parameters
from .reading import Source

Settings = dict[str, Any]

# The keys that hold each quantity, in the points of one kind of sweep or another.
QUANTITIES: dict[str, tuple[str, ...]] = {
    "ber": ("ber",),
    "fer": ("fer", "per"),
    "per": ("per", "fer"),
    "nmse": ("nmse_db",),
}
# Each quantity of a sensing sweep: its key, and that of what theory gives for it.
SENSING_QUANTITIES = {
    "range": ("range_rmse_m", "range_bound_m"),
    "speed": ("speed_rmse_m_s", "speed_bound_m_s"),
    "pd": ("pd", "pd_theory"),
    "false_per_map": ("false_per_map", "false_alarms"),
    "roc": ("pd", "pd_theory"),
}
QUANTITIES |= {name: keys[:1] for name, keys in SENSING_QUANTITIES.items()}
_SENSING_FIELDS = {
    name: (theory, "false_per_map", "false_per_map_high")
    for name, (_, theory) in SENSING_QUANTITIES.items()
}
OWN_KEYS = ("waveform", "detector", "estimator", "snr_db")  # the settings that a point holds
# The parameters that list the values of those and of the swept key.
_LISTS = (
    "waveforms",
    "detectors",
    "estimators",
    "snr_db",
    "over",
    "over_values",
    "over_others",
    "over_varying",
)
# What a result means by leaving a setting out, for each kind of sweep.
_ONE_LINK = {"streams": 1, "antennas": 1}
_DEFAULTS: dict[str, Settings] = {
    "ber": {"estimator": "known", "fec": "none", "pilot": "none", **_ONE_LINK},
    "per": {"waveform": "otfs", "estimator": "taps", "fec": "convolutional", **_ONE_LINK},
    "nmse": {"waveform": "otfs", "estimator": "taps", "fec": "none", **_ONE_LINK},
}
# These follow from other settings, or say only how long a sweep ran.
MINOR_KEYS = (
    *("guard", "taps", "line_of_sight", "pilot_cells", "data_cells", "antenna_lag_frames"),
    *("seed", "frames", "packets", "trials", "max_errors"),
)
# A point of otfs nmse has a BER for each of three receivers. "{}" is its estimator's name.
_NMSE_RECEIVERS = {"ber_known": "known", "ber_estimated": "{}", "ber_estimated_exact": "{}, exact"}


class Point(NamedTuple):
    """One measurement, with its 95% confidence interval if it has one."""

    x: Any  # a number or a name
    y: float
    low: float | None
    high: float | None
    source: int  # the number of its result
    # Only a sensing sweep's points have these.
    theory: float | None = None
    false_per_map: float | None = None
    false_per_map_high: float | None = None


@dataclass
class Curve:
    """The points that share these settings."""

    settings: Settings  # with the "file" name and the "source" number of its first result
    key: str  # of the quantity in the results, such as "per"
    points: dict[str, Point] = field(default_factory=dict)  # by the repr() of their x


def swept_keys(source: Source) -> list[str]:
    """Return the keys that a sweep went over beside the SNR, with the one for the x axis first."""
    parameters = source.results["parameters"]
    return [parameters["over"], *parameters.get("over_others", ())] if "over" in parameters else []


def settings_of(source: Source, point: Mapping[str, Any]) -> Settings:
    """Return all that a point was measured with."""
    parameters = source.results["parameters"]
    own = (*OWN_KEYS, *swept_keys(source))
    settings = {key: point[key] for key in own if key in point}
    settings |= {k: v for k, v in parameters.items() if k not in _LISTS and k not in settings}
    for key, value in _DEFAULTS.get(settings.setdefault("measure", "nmse"), {}).items():
        if settings.get(key) is None:
            settings[key] = value
    if settings.get("code_rate") == "none":  # the modem's way to send with no code
        settings |= {"fec": "none", "code_rate": None}
    return settings if source.label is None else settings | {"label": source.label}


def _antennas_by_case(source: Source) -> list[tuple[Settings, Settings]]:
    """Return each case of a sweep over the streams, with the settings of the antennas in it.

    The antennas follow the streams unless they are given, so only the case's parameters have them.
    """
    if "streams" not in swept_keys(source):
        return []
    names = "antennas", "correlation", "tx_correlation"
    return [
        (dict(case), {name: own[name] for name in names if own.get(name)})
        for case, own in case_parameters(source.results["parameters"]).items()
    ]


def is_major(key: str, value: Any) -> bool:
    """Return whether a reader wants to know of a difference in this setting: it is not minor, a
    digest of the user's code, or a table such as a profile's delays."""
    is_digest = key.endswith(("_digest", "_code"))
    return not (key in MINOR_KEYS or is_digest or isinstance(value, (list, dict)))


def _number(source: Source, point: Mapping[str, Any], key: str) -> float | None:
    """Return a point's finite value, or None if it has none, as before its first frame."""
    if (value := point.get(key)) is None:
        return None
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{source.name} has {reprlib.repr(value)} for a {key}: give a number")
    return float(value)


def _measured(source: Source, y: str) -> Iterator[tuple[Settings, Mapping[str, Any], str]]:
    """Yield the settings, the point and the key of each value of this quantity in a result."""
    for point in source.results["points"]:
        for key in (*QUANTITIES[y], *(_NMSE_RECEIVERS if y == "ber" else ())):
            if _number(source, point, key) is not None:
                settings = settings_of(source, point)
                if key in _NMSE_RECEIVERS:
                    settings["estimator"] = _NMSE_RECEIVERS[key].format(settings.get("estimator"))
                yield settings, point, key


def has_quantity(source: Source, y: str) -> bool:
    """Return whether any point of a result has a value of this quantity."""
    return any(_measured(source, y))


def _without_irrelevant(settings: Settings, y: str) -> Settings:
    """Return the settings without those that the quantity does not depend on."""
    if y == "nmse":  # it is measured before the detector
        return {key: value for key, value in settings.items() if key != "detector"}
    if settings.get("detector") == "capacity":
        return {k: v for k, v in settings.items() if k not in ("waveform", "estimator")}
    return settings


def curves_of(sources: list[Source], x: str, y: str) -> list[Curve]:
    """Return the curves of the quantity `y` against the setting `x`, in the results' order.

    If `x` is a parameter that each result has one value of, results that are otherwise alike are
    joined into one curve. The outage capacity comes last, so that it takes no waveform's colour.
    """
    curves: dict[str, Curve] = {}
    for number, source in enumerate(sources, 1):
        origin = {"file": source.name, "source": number}
        own = (*OWN_KEYS, *swept_keys(source))
        cases = _antennas_by_case(source) if x != "streams" else []
        for settings, point, key in _measured(source, y):
            settings |= next((ends for case, ends in cases if case.items() <= point.items()), {})
            if x not in settings:
                raise ValueError(f"{source.name} has no {x} to draw against: {_x_choices(source)}")
            place = settings.pop(x)
            settings = _without_irrelevant(settings, y)
            identity = repr(
                sorted((k, v) for k, v in settings.items() if k in own or is_major(k, v))
            )
            if x in own or _is_taken(curves.get(identity), place, number):
                identity = repr((number, sorted(settings.items())))
            curve = curves.setdefault(identity, Curve(settings | origin, key))
            value, low, high = (_number(source, point, key + end) for end in ("", "_low", "_high"))
            assert value is not None
            beside = _SENSING_FIELDS.get(y, ())
            drawn = Point(
                place, value, low, high, number, *(_number(source, point, k) for k in beside)
            )
            # A repeat is for another value of a setting that the quantity does not depend on.
            curve.points.setdefault(repr(place), drawn)
    return sorted(curves.values(), key=lambda curve: curve.settings.get("detector") == "capacity")


def _is_taken(curve: Curve | None, x: Any, source: int) -> bool:
    """Return whether another result has already given the curve a point at this x."""
    point = curve.points.get(repr(x)) if curve else None
    return point is not None and point.source != source


def _x_choices(source: Source) -> str:
    """Return the advice on what a result can be drawn against."""
    return f"use {', '.join(['snr_db', *swept_keys(source)])}, or a parameter that every result has"
