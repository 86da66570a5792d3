# SPDX-License-Identifier: GPL-3.0-or-later
"""A delay-Doppler channel as a list of paths, and what it does to a frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from . import checks
from .checks import Samples
from .frame import Frame
from .waveform import add_guard_frames, modulate_frames, remove_guard_frames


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


def propagate_after(frame: Frame, stream: Samples, paths: Paths) -> Samples:
    """The channel's output for a frame that `stream` holds after `guard` samples of the past."""
    return _native.convolve(frame, stream, paths, -frame._prefix)


def propagate(frame: Frame, samples: ArrayLike, paths: Paths) -> Samples:
    """Return a sent frame after the channel: the same length, silence before it, no noise."""
    checks.instance("frame", frame, Frame)
    sent = checks.samples("samples", samples, frame.num_samples)
    stream = np.concatenate([np.zeros(frame.guard, np.complex64), sent])
    return propagate_after(frame, stream, checks.instance("paths", paths, Paths))


def pass_symbols(frame: Frame, symbols: Samples, paths: Paths) -> Samples:
    """H A d: what the receiver keeps of a frame of symbols, with no noise."""
    sent = add_guard_frames(frame, modulate_frames(frame, symbols))
    return remove_guard_frames(frame, propagate(frame, sent, paths)[None])[0]


def white_noise(rng: np.random.Generator, count: int, noise_var: float) -> Samples:
    """The same samples for a seed, in however many calls they are drawn."""
    words = rng.bit_generator.random_raw(count)
    _native.make_gaussian(words, noise_var)  # rng.standard_normal() takes six times as long
    return words.view(np.complex64)
