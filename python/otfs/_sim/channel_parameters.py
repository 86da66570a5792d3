# SPDX-License-Identifier: GPL-3.0-or-later
"""Describing a sweep's channel and antennas, among the "parameters" of its result file.

As in parameters.py, a setting is left out where it is unused, so that older files still match.
"""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channel.antennas import ONE_ANTENNA, check_separable, fading_mixtures
from .._channel.channel import Paths, Taps
from .._channel.channel_source import ChannelSource, Jakes
from .._channel.fading import profile_name, profile_of
from .._channel.measured import Measured
from .._channel.own_channel import OwnChannel
from .._channel.profiles import Rays, ray_table
from .._channel.random_paths import RandomPaths
from .._channel.series import Series, antenna_lag
from .._support.user_parts import deep_fingerprint, fingerprint


def describe_channel(
    channel: ChannelSource, mixtures: NDArray[np.float64] = ONE_ANTENNA
) -> dict[str, Any]:
    """Return the parameters of a channel, at the antennas that fading_mixtures() describes.

    Taps, a series of channels and a user's code are given by a digest.
    """
    if isinstance(channel, Jakes):
        return describe_channel(channel.fading) | {"continuous": True}
    if isinstance(channel, Series):
        lag = antenna_lag(channel, mixtures)
        return _describe_series(channel) | ({"antenna_lag_frames": lag} if lag else {})
    if isinstance(channel, OwnChannel):
        return {"profile": str(channel), "channel_digest": channel.digest}
    if isinstance(channel, RandomPaths):
        settings = {field.name: getattr(channel, field.name) for field in fields(RandomPaths)}
        return {"profile": "random paths", **settings}
    if isinstance(channel, Taps):
        return {"profile": "fixed", "channel_digest": fingerprint((channel.values, channel.step))}
    if isinstance(channel, Paths):
        return {
            "profile": "fixed",
            "gains": [[gain.real, gain.imag] for gain in channel.gains.tolist()],
            "delays": channel.delays.tolist(),
            "dopplers": channel.dopplers.tolist(),
        }
    profile = profile_of(channel)
    satellite = {
        name: value
        for name in ("doppler_shift_hz", "doppler_rate_hz_s")
        if (value := getattr(channel, name))
    }
    if isinstance(profile, Rays):
        return {
            "profile": profile_name(channel),
            "rays": len(profile.delays_ns),
            "channel_digest": fingerprint(ray_table(profile)),
            "fractional_delay": bool(channel.fractional_delay),
            **satellite,
        }
    return {
        "profile": profile_name(channel),
        "delays_ns": list(profile.delays_ns),
        "powers_db": list(profile.powers_db),
        "line_of_sight": profile.line_of_sight,
        "speed_kmh": channel.speed_kmh,
        "carrier_hz": channel.carrier_hz,
        "fractional_doppler": bool(channel.fractional_doppler),
        "fractional_delay": bool(channel.fractional_delay),
        **satellite,
    }


def _describe_series(series: Series) -> dict[str, Any]:
    if isinstance(series, Measured):
        return {"profile": "measured", "channel_digest": series.digest}
    return {"profile": "channel list", "channel_digest": deep_fingerprint(series.rows)}


def describe_antennas(
    antennas: int, correlation: float, streams: int = 1, tx_correlation: float = 0.0
) -> dict[str, Any]:
    """Check the receive antennas and the correlations at both ends, and return those in use."""
    count = len(fading_mixtures(antennas, correlation, streams, tx_correlation)) // streams
    check_separable(streams, count)
    if count == 1 and correlation:
        raise ValueError("a correlation needs several antennas: give antennas=2 (--antennas 2)")
    if streams == 1 and tx_correlation:
        raise ValueError("a tx_correlation needs two senders: give streams=2 (--streams 2)")
    described = {"antennas": count, "correlation": float(correlation)} if count > 1 else {}
    return described | ({"tx_correlation": float(tx_correlation)} if tx_correlation else {})
