# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimators: from a frame's pilots to its channel and its noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._channel.antennas import antenna_count, is_by_antenna
from .._channel.channel import Channel
from .._support import checks
from .._waveform.frame import Frame
from .measurement import ChannelEstimate, Measurement, measure, pilot_of, pilot_rows
from .sparse import doppler_lines, threshold
from .wiener import wiener_filter

METHODS = ("taps", "paths", "threshold")
# Fewer pilots cannot tell noise from Doppler. The Wiener filter's set-up grows with the cube.
_BLOCKS = 4, 1024

Estimator = Callable[[Measurement], ChannelEstimate]


def resolve(method: str, frame: Frame, pilots: int | None = None) -> Estimator:
    """For measurements of this many pilots; by default N."""
    name = checks.choice("estimator", method, METHODS)
    pilot_of(checks.instance("frame", frame, Frame))
    if not _BLOCKS[0] <= frame.N <= _BLOCKS[1]:
        raise ValueError(
            "N={} is out of the estimators' range: use {} to {}".format(frame.N, *_BLOCKS)
        )
    if name == "threshold" and frame.pilot != "impulse":
        raise ValueError(
            "estimator 'threshold' needs pilot='impulse': use that, or 'taps' or 'paths'"
        )
    if name == "taps":
        return wiener_filter(frame, pilots or frame.N)
    return doppler_lines if name == "paths" else threshold


def estimate(frame: Frame, samples: ArrayLike, method: str = "taps") -> tuple[Any, Any]:
    """Return a frame's channel and noise variance, from its pilots, as equalize() takes them.

    The variance includes the error of the estimate. For a list of several antennas' samples, it
    returns a list of channels and a list of variances.

    Args:
        samples: as remove_guard() gives them, at any level.
        method: "taps", a Wiener filter for any Doppler spectrum, which gives Taps; "paths", for
            a few paths with any Dopplers, which gives Paths; or "threshold", Raviteja's for the
            impulse pilot, which gives Paths on whole bins.
    """
    estimator = resolve(method, frame)
    if not is_by_antenna(frame, samples):
        return _of_antenna(frame, samples, estimator)
    rows: Any = samples
    antenna_count(len(rows))
    channels, variances = zip(*(_of_antenna(frame, row, estimator) for row in rows))
    return list(channels), list(variances)


def _of_antenna(frame: Frame, samples: ArrayLike, estimator: Estimator) -> tuple[Channel, float]:
    received = checks.samples("samples", samples, frame.num_received)
    if not np.isfinite(received.view(np.float32) if received.flags.contiguous else received).all():
        raise ValueError("non-finite samples: the frame holds NaN or infinity")
    found = estimator(measure(frame, pilot_rows(frame, received)))
    return found.channel, found.noise_var
