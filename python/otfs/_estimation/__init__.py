# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel estimation: from a frame's samples to its channel and its noise variance.

measurement.py takes least-squares taps at each pilot. An estimator then turns that Measurement into
a channel for the whole frame: wiener.py for a dense Doppler spectrum, and sparse.py for few paths.
own.py calls a user's function in their place.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._channel.antennas import Antenna, antenna_count, as_arguments, is_by_antenna
from .._support import batches, checks, settings
from .._support.checks import Samples
from .._waveform.frame import Frame
from .imperfect import is_imperfect
from .measurement import ChannelEstimate, Measurement, measure, pilot_of, pilot_rows
from .own import OwnEstimator
from .sparse import doppler_lines, threshold
from .wiener import wiener_filter

SETTINGS: dict[str, settings.Checks] = {
    "taps": {},
    "paths": {"dopplers": partial(checks.whole, low=1, high=256)},
    "threshold": {
        "deviations": partial(checks.real, low=0, high=1000),
        "fractional": partial(checks.whole, low=0, high=1),
    },
}
METHODS = tuple(SETTINGS)
# Fewer pilots cannot tell noise from Doppler. The Wiener filter's set-up grows with the cube of N.
_MIN_BLOCKS, _MAX_BLOCKS = 4, 1024

Method = str | Callable[..., Any]  # as users give it: a name with any settings, or a function
Estimator = Callable[[Measurement], ChannelEstimate]


def resolve(method: str, frame: Frame, pilots: int | None = None) -> Estimator:
    """Return the estimator that `method` names, or raise ValueError if it does not suit the frame.

    Its measurements must have `pilots` pilots, which is N by default.
    """
    if is_imperfect(method):
        raise ValueError(
            "'imperfect' needs the true channel: use it in otfs ber, or in the estimator block "
            "after a channel emulator"
        )
    name, given = settings.checked("estimator", method, SETTINGS)
    pilot_of(checks.instance("frame", frame, Frame))
    if not _MIN_BLOCKS <= frame.N <= _MAX_BLOCKS:
        raise ValueError(
            f"N={frame.N} is out of the estimators' range: use {_MIN_BLOCKS} to {_MAX_BLOCKS}"
        )
    if name == "threshold" and frame.pilot != "impulse":
        raise ValueError(
            "estimator 'threshold' needs pilot='impulse': use that, or 'taps' or 'paths'"
        )
    if name == "taps":
        return wiener_filter(frame, pilots or frame.N)
    return partial(doppler_lines, **given) if name == "paths" else partial(threshold, **given)


def estimate(
    frame: Frame, samples: ArrayLike, method: Method = "taps", *, batch: bool = False
) -> tuple[Any, Any]:
    """Return a frame's channel and noise variance, from its pilots, as equalize() takes them.

    The variance includes the error of the estimate. For a list of several antennas' samples, it
    returns a list of channels and a list of variances. With two streams, each antenna's channel
    is a list with the link from each sender.

    Args:
        samples: as remove_guard() gives them, at any level.
        method: "taps", a Wiener filter for any Doppler spectrum, which gives Taps; "paths", for
            a few paths with any Dopplers, which gives Paths; "threshold", Raviteja's for the
            impulse pilot, which gives Paths on whole bins; or your own function(frame, samples)
            that returns one antenna's channel and noise variance, or all antennas' for two
            streams. With fractional Doppler, "threshold" has a BER floor of about 2.5e-2 at N=16,
            and "threshold:fractional=1" has none.
        batch: the first axis of the samples is the frame's. Both results are then lists, with an
            item for each frame.
    """
    if batch:
        estimates = batches.for_each_frame(lambda rows: estimate(frame, rows, method), samples)
        return [channel for channel, _ in estimates], [variance for _, variance in estimates]
    estimator = PilotEstimator(frame, method)
    rows: Any = samples if is_by_antenna(frame, samples) else [samples]
    antenna_count(len(rows))
    antennas = estimator([checks.samples("samples", row, frame.num_received) for row in rows])
    arguments = as_arguments(antennas)
    return arguments.paths, arguments.noise_var


class PilotEstimator:
    """The estimator of a FrameReceiver that has only the received samples to go by.

    Args:
        method: as for estimate(). Only a user's function can do without a built-in pilot.
    """

    def __init__(self, frame: Frame, method: Method) -> None:
        checks.instance("frame", frame, Frame)
        self._estimate: Callable[[Sequence[Samples]], list[Antenna]] = (
            OwnEstimator(frame, method)
            if callable(method)
            else partial(_from_pilots, frame, resolve(method, frame))
        )

    def __call__(self, samples: Sequence[Samples]) -> list[Antenna]:
        """Return each antenna's frame.num_received samples with the channel that they show."""
        for received in samples:
            if not np.isfinite(np.ascontiguousarray(received).view(np.float32)).all():
                raise ValueError("non-finite samples: the frame holds NaN or infinity")
        return self._estimate(samples)


def _from_pilots(frame: Frame, estimator: Estimator, samples: Sequence[Samples]) -> list[Antenna]:
    estimates = (estimator(measure(frame, pilot_rows(frame, received))) for received in samples)
    return [Antenna(r, e.channel, e.noise_var, e.snr) for r, e in zip(samples, estimates)]
