# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel, as a few paths or as sampled taps, and what it does to a frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .._waveform.modulation import (
    add_guard_frames,
    modulate_data,
    modulate_frames,
    remove_guard_frames,
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Paths:
    """r[n] = sum of gain * exp(j 2 pi doppler (n - delay) / MN) * x[n - delay] over the paths.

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
        given = (
            ("gains", gains, complex),
            ("delays", delays, float),
            ("dopplers", dopplers, float),
        )
        for name, values, dtype in given:
            array = self.__dict__[name] = checks.sequence(name, values, dtype).copy()
            array.flags.writeable = False
        _native.check_paths(self)

    def min_guard(self, frame: Frame) -> int:
        """The shortest guard, in samples, that holds these paths."""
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
    """r[n] = sum of g_l[n] * x[n - l] over the whole delays l, for taps that change with time.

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

    @staticmethod
    def _adopt(values: NDArray[np.complex64], step: float) -> Taps:
        """With no copy and no check, of an array that is sound and that nobody else holds."""
        taps = object.__new__(Taps)
        values.flags.writeable = False
        taps.__dict__.update(values=values, step=step)
        return taps

    def min_guard(self, frame: Frame) -> int:
        """The shortest guard, in samples, that holds these taps."""
        return self.values.shape[1] - 1

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Taps) and np.array_equal(self.values, other.values)
        return same and self.step == vars(other)["step"]

    def __hash__(self) -> int:
        return hash((self.values.shape, self.step))

    def __repr__(self) -> str:
        return "<Taps: {} times by {} delays, step {:g}>".format(*self.values.shape, self.step)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            remedy = ": use the estimator 'paths', or otfs.channel_matrix()"
            of_paths = name in Paths.__dataclass_fields__
            raise AttributeError(f"a channel of Taps has no {name!r}{remedy * of_paths}")


Channel = Paths | Taps


def checked(channel: Any) -> Channel:
    if not isinstance(channel, (Paths, Taps)):
        raise ValueError(f"paths is a {type(channel).__name__}: give an otfs.Paths or an otfs.Taps")
    return channel


def channel_from_arrays(arrays: _native._ChannelArrays) -> Channel:
    return Paths(*arrays) if len(arrays) == 3 else Taps._adopt(*arrays)


def mean_power(channel: Channel) -> float:
    if isinstance(channel, Paths):
        return float(np.sum(abs(channel.gains) ** 2))
    energy = float(np.sum(np.square(channel.values.view(np.float32), dtype=float)))
    return energy / len(channel.values)


def propagate_after(frame: Frame, stream: Samples, channel: Channel) -> Samples:
    """The channel's output for a frame that `stream` holds after `guard` samples of the past."""
    return _native.convolve(frame, stream, channel, -layout_of(frame).prefix)


def propagate(frame: Frame, samples: ArrayLike, paths: Channel) -> Samples:
    """Return a sent frame after the channel: the same length, silence before it, no noise."""
    checks.instance("frame", frame, Frame)
    sent = checks.samples("samples", samples, frame.num_samples)
    stream = np.concatenate([np.zeros(frame.guard, np.complex64), sent])
    return propagate_after(frame, stream, checked(paths))


def pass_symbols(frame: Frame, symbols: Samples, channel: Channel, pilot: bool = True) -> Samples:
    """H (A d + p): what the receiver keeps of a frame of symbols, with no noise."""
    sent = add_guard_frames(frame, (modulate_frames if pilot else modulate_data)(frame, symbols))
    return remove_guard_frames(frame, propagate(frame, sent, channel)[None])[0]


def white_noise(rng: np.random.Generator, count: int, noise_var: float) -> Samples:
    """The same samples for a seed, in however many calls they are drawn."""
    words = rng.bit_generator.random_raw(count)
    _native.make_gaussian(words, noise_var)  # rng.standard_normal() takes six times as long
    return words.view(np.complex64)
