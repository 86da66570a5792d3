# SPDX-License-Identifier: GPL-3.0-or-later
"""The two forms of a linear time-varying channel, and the links of two senders.

Paths is the delay-Doppler form: a few reflections, each with a gain, a delay and a Doppler. Taps is
the tapped delay line, sampled in time. Everything that takes a channel takes either. propagation.py
passes frames through them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._support import checks
from .._waveform.frame import Frame
from . import rays, units
from .targets import TARGETS_REMEDY, Targets


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Paths:
    """A channel of discrete paths, each with a gain, a delay and a Doppler.

    r[n] = sum of gain * exp(j 2 pi doppler (n - delay) / MN) * x[n - delay] over the paths.

    n = 0 is the first sample after the frame's leading prefix.

    Args:
        gains: complex amplitudes.
        delays: samples, 0 or more; they may be fractional.
        dopplers: units of sample_rate / (M N), signed; they may be fractional.
    """

    gains: NDArray[np.complex128]
    delays: NDArray[np.float64]
    dopplers: NDArray[np.float64]

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        arguments = (
            ("gains", gains, complex),
            ("delays", delays, float),
            ("dopplers", dopplers, float),
        )
        for name, values, dtype in arguments:
            array = self.__dict__[name] = checks.sequence(name, values, dtype).copy()
            array.flags.writeable = False
        _native.check_paths(self)

    @staticmethod
    def from_physical(
        frame: Frame,
        gains: ArrayLike,
        delays_s: ArrayLike,
        dopplers_hz: ArrayLike,
        normalize: bool = True,
        first_arrival: float | None = 0.0,
    ) -> Paths:
        """Return the paths of a ray tracer's rays, for this frame's size and sample rate.

        Rays with the same delay and Doppler are added. Over 256 distinct ones are resampled to
        whole delays and shared Dopplers, which within the frame changes each by 1e-5 at most.

        Args:
            gains: complex amplitudes at baseband. A ray whose gain is 0 is padding, and left out.
            delays_s: seconds, with or without the time of flight.
            dopplers_hz: hertz; one for each ray, or one number for all.
            normalize: scale the channel to a power gain of one over the frame, so that an SNR is
                the received one. False keeps the path loss.
            first_arrival: the delay in samples to which the earliest ray is moved; 4 centres the
                filters of all fractional delays. None keeps the time of flight.
        """
        checks.instance("frame", frame, Frame)
        given = rays.on_grid(frame, gains, delays_s, dopplers_hz, first_arrival)
        return converted((rays.with_unit_power if normalize else rays.merged)(frame, given))

    def min_guard(self, frame: Frame) -> int:
        """Return the shortest guard, in samples, that holds these paths."""
        return _native.last_tap(self)

    def __len__(self) -> int:
        return len(self.gains)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Paths) and self._lists() == other._lists()

    def __hash__(self) -> int:
        return hash(tuple(map(tuple, self._lists())))

    def __repr__(self) -> str:
        return "Paths({}, {}, {})".format(*self._lists())

    def _lists(self) -> list[list[Any]]:
        return [self.gains.tolist(), self.delays.tolist(), self.dopplers.tolist()]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Taps:
    """A channel of taps that change with time.

    r[n] = sum of g_l[n] * x[n - l] over the whole delays l.

    n = 0 is the first sample after the frame's leading prefix. Each run of three steps is the
    cubic through its four rows. The rows must reach to within a step of the frame's end, unless
    there is only one: that is a channel that stands still.

    Args:
        values: times by delays. values[i, l] is g_l at n = i * step.
        step: samples from one row to the next, 1 or more; it may be fractional.
    """

    values: NDArray[np.complex64]
    step: float

    def __init__(self, values: ArrayLike, step: float = 1.0) -> None:
        try:
            array = np.array(values, np.complex64, order="C", ndmin=2)
        except (TypeError, ValueError) as error:
            raise ValueError(f"values is not usable: give a table of numbers ({error})") from None
        if array.ndim != 2:
            raise ValueError(f"values has shape {array.shape}: give times by delays")
        array.flags.writeable = False
        self.__dict__.update(values=array, step=checks.real("step", step))
        _native.check_taps(self)

    def min_guard(self, frame: Frame) -> int:
        """Return the shortest guard, in samples, that holds these taps."""
        return self.values.shape[1] - 1

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Taps):
            return False
        return np.array_equal(self.values, other.values) and self.step == other.step

    def __hash__(self) -> int:
        return hash((self.values.shape, self.step))

    def __repr__(self) -> str:
        return "<Taps: {} times by {} delays, step {:g}>".format(*self.values.shape, self.step)

    if not TYPE_CHECKING:  # a type checker would take __getattr__ to allow any attribute

        def __getattr__(self, name: str) -> Any:
            message = f"a channel of Taps has no {name!r}"
            if name in Paths.__dataclass_fields__:
                message += ": use the estimator 'paths', or otfs.channel_matrix()"
            raise AttributeError(message)


Channel = Paths | Taps
# A link is the channel from one transmit antenna to one receive antenna. What reaches a receive
# antenna is one Channel, or for a frame of two streams a tuple with each sender's link.
Links = tuple[Channel, ...]
AntennaChannel = Channel | Links


def links_of(channel: AntennaChannel) -> Links:
    """Return an antenna's link from each sender."""
    return channel if isinstance(channel, tuple) else (channel,)


def from_links(links: Iterable[Channel]) -> AntennaChannel:
    """Return an antenna's channel, from each sender's link: the inverse of links_of()."""
    first, *others = links
    return (first, *others) if others else first


def adopt_taps(values: NDArray[np.complex64], step: float) -> Taps:
    """Return Taps that take over `values`, with no copy and no check.

    The array must be finite, C-contiguous and times by delays, and nobody else may hold it.
    """
    taps = object.__new__(Taps)
    values.flags.writeable = False
    taps.__dict__.update(values=values, step=step)
    return taps


def converted(paths: rays.GridRays) -> Paths:
    """Return Paths that came from seconds and hertz, so that their units are never doubted."""
    result = Paths(*paths)
    result.__dict__["_converted"] = True
    return result


def scaled(channel: Channel, gain: float) -> Channel:
    """Return the channel times an amplitude gain."""
    if isinstance(channel, Taps):
        return adopt_taps(channel.values * np.float32(gain), channel.step)
    paths = rays.GridRays(channel.gains * gain, channel.delays, channel.dopplers)
    return Paths(*paths) if "_converted" not in channel.__dict__ else converted(paths)


def warn_of_units(frame: Frame, channel: Channel, drawn: bool = False) -> None:
    """Warn if a channel that is to be simulated seems to hold a path loss, seconds or hertz.

    A `drawn` channel is one of many random ones, whose power may be far from their mean.
    """
    power = mean_power(channel)
    if isinstance(channel, Paths) and units.is_far_from_one(power, drawn):
        # Paths that the frame cannot resolve add up as amplitudes, and may make up the difference.
        power = rays.power_gain(
            frame, rays.GridRays(channel.gains, channel.delays, channel.dopplers)
        )
    units.warn_of_power(power, drawn)
    if is_given_in_bins(channel):
        units.warn_of_seconds(channel.delays)
        units.warn_of_hertz(frame, channel.dopplers)


def is_given_in_bins(channel: Channel) -> TypeGuard[Paths]:
    return isinstance(channel, Paths) and "_converted" not in channel.__dict__


def checked(channel: Any) -> Channel:
    """Return a user's channel, which must be Paths or Taps. Delays in seconds get a warning."""
    if isinstance(channel, Targets):
        raise ValueError(
            f"paths is a Targets: give an otfs.Paths or an otfs.Taps. {TARGETS_REMEDY}"
        )
    if not isinstance(channel, (Paths, Taps)):
        raise ValueError(f"paths is a {type(channel).__name__}: give an otfs.Paths or an otfs.Taps")
    if is_given_in_bins(channel):
        units.warn_of_seconds(channel.delays)
    return channel


def channel_from_arrays(arrays: _native._ChannelArrays) -> Channel:
    """Return the channel that C++ gave as (gains, delays, dopplers) or as (values, step)."""
    return Paths(*arrays) if len(arrays) == 3 else adopt_taps(*arrays)


def checked_links(channel: Any, streams: int) -> AntennaChannel:
    """Return a user's channel to one receive antenna, which must have a link for each stream."""
    if streams == 1:
        return checked(channel)
    if not isinstance(channel, (list, tuple)) or len(channel) != streams:
        given = len(channel) if isinstance(channel, (list, tuple)) else 1
        raise ValueError(
            f"an antenna has {given} channel{'s' * (given != 1)}, and the frame {streams} "
            "streams: give paths[receiver][sender], such as [[h00, h01], [h10, h11]]"
        )
    return tuple(map(checked, channel))


def link_rows(frame: Frame, paths: Any) -> list[Links]:
    """Return h[receiver][sender], checked, for a user's one link, [h0, h1] or h[receiver][sender].

    Only a frame of two streams takes the lists.
    """
    if frame.streams == 1 or not isinstance(paths, (list, tuple)):
        return [(checked(paths),)]
    rows = paths if any(isinstance(row, (list, tuple)) for row in paths) else [paths]
    return [links_of(checked_links(row, frame.streams)) for row in rows]


def mean_power(channel: AntennaChannel) -> float:
    """Return the channel's power gain, summed over senders and delays and averaged over time."""
    if isinstance(channel, tuple):
        return sum(map(mean_power, channel))
    if isinstance(channel, Paths):
        return float(np.sum(abs(channel.gains) ** 2))
    energy = float(np.sum(np.square(channel.values.view(np.float32), dtype=float)))
    return energy / len(channel.values)
