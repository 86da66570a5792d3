# SPDX-License-Identifier: GPL-3.0-or-later
"""Naming curves by the settings in which they differ, and a figure by those that they share."""

import itertools
from collections.abc import Sequence

from .curves import MINOR_KEYS, OWN_KEYS, Curve, Settings, is_major
from .wording import phrase

_ORIGIN = ("file", "source")
# Sweeps that differ in one of these have different sets of parameters, which is no news.
_FAMILY = ("measure", "profile", "fec", "pilot")
_IN_TITLE = (
    *("waveform", "detector", "estimator", "preset", "symbol_rate", "M", "N", "kind", "modulation"),
    *("fec", "code_rate", "pilot", "profile", "speed_kmh", "streams", "antennas", "correlation"),
    *("tx_correlation", "snr_db", "leak_db", "remove_clutter", "false_alarms"),
)
_GOES_WITHOUT_SAYING = (
    ("streams", 1),
    ("antennas", 1),
    ("pilot", "none"),
    ("remove_clutter", False),
)


def _differs(key: str, one: Settings, other: Settings) -> bool:
    """Return whether two curves differ in a setting that applies to both."""
    if one.get(key) == other.get(key):
        return False
    if key in one and key in other:
        return True
    return key not in OWN_KEYS and all(one.get(k) == other.get(k) for k in _FAMILY)


def telling_keys(curves: list[Curve], swept: set[str]) -> list[str]:
    """Return the settings that go into the legend, so that it tells the curves apart.

    Those are all the major ones in which curves differ, such as the waveform or the speed. If two
    curves would still have one name, minor ones such as the seed are added, and at last the file's
    name. The user's labels replace all but the settings that a point holds itself (OWN_KEYS and
    the swept ones).

    Args:
        swept: the keys that some sweep goes over, beside the SNR.
    """
    every = [curve.settings for curve in curves]
    pairs = list(itertools.combinations(every, 2))
    keys = dict.fromkeys(
        [*OWN_KEYS, *(key for each in every for key in each if key not in _ORIGIN)]
    )
    labelled = "label" in keys
    major = [
        key
        for key in keys
        if key in (*OWN_KEYS, *swept)
        or (not labelled and all(is_major(key, each.get(key)) for each in every))
    ]
    telling = ["label"] * labelled
    telling += [key for key in major if any(_differs(key, *pair) for pair in pairs)]
    for key in (*major, *MINOR_KEYS, *_ORIGIN):
        pairs = [(a, b) for a, b in pairs if name_of(a, telling) == name_of(b, telling)]
        if any(name_of(a, [key]) != name_of(b, [key]) for a, b in pairs):
            telling.append(key)
    # A curve that is alone is named by its receiver.
    return telling or [key for key in ("waveform", "detector", "estimator") if key in every[0]]


def name_of(settings: Settings, keys: Sequence[str]) -> str:
    """Return the words for a curve's values of these settings."""
    return ", ".join(filter(None, (phrase(key, settings.get(key)) for key in keys)))


def names_of(curves: list[Curve], keys: Sequence[str]) -> list[str]:
    """Return each curve's name in the legend. One that has none of the settings says so."""
    lacking = ", ".join(phrase(key, False) for key in keys)
    return [name_of(curve.settings, keys) or lacking for curve in curves]


def title_of(curves: list[Curve], in_legend: Sequence[str]) -> str:
    """Return the words for the main settings that all the curves share."""
    shared, first = [], curves[0].settings
    for key in _IN_TITLE:
        # The capacity has no waveform or estimator, and so agrees with any.
        unset = first.get(key) if key in OWN_KEYS else None
        same = all(curve.settings.get(key, unset) == first.get(key) for curve in curves)
        if same and key not in in_legend and (key, first.get(key)) not in _GOES_WITHOUT_SAYING:
            shared.append(key)
    return name_of(first, shared)
