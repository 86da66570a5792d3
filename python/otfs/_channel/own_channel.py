# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel that the user's own code draws: a function, or an object with a draw() method.

Either is called as draw(frame, rng), and returns Paths or Taps. Every result is checked, and every
error names the user's part.
"""

import reprlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._support.user_parts import deep_fingerprint, name_of, named_in_errors
from .._waveform.frame import Frame
from .antennas import correlations_of, independent_draws, refuse_partial_correlation
from .channel import Channel, Paths, Taps, warn_of_units
from .fading import Fading
from .random_paths import RandomPaths

Drawn = Channel | Sequence[Channel] | Sequence[Sequence[Channel]]
DrawFunction = Callable[[Frame, np.random.Generator], Drawn]
# So many draws choose a command's guard. A delay that 1 frame in 30 has is missed once in 1,000.
_GUARD_DRAWS = 200


class Drawable(Protocol):
    """Any object that draws channels."""

    def draw(self, frame: Frame, rng: np.random.Generator) -> Drawn:
        """Return one frame's channel, a list with each antenna's, or h[receiver][sender]."""


def has_own_draw(channel: object) -> bool:
    """Return whether an object has a draw() that is not this package's, as a subclass may."""
    method = getattr(channel, "draw", None)
    inherited = getattr(method, "__self__", None) is channel and any(
        getattr(method, "__func__", None) is kind.draw for kind in (Fading, RandomPaths)
    )
    return callable(method) and not inherited


def refuse_own_draw(channel: object) -> None:
    """Raise ValueError if continuous fading would have to pass over the channel's own draw()."""
    if has_own_draw(channel):
        raise ValueError(
            f"the channel {name_of(channel)!r} has a draw() of its own, which gives separate "
            "frames, so it cannot be continuous: give a plain otfs.Fading, or use it in "
            "otfs.channel_emulator or in a sweep that is not continuous"
        )


class OwnChannel:
    """The source for a user's function or object, which it keeps as `part`."""

    def __init__(self, part: DrawFunction | Drawable) -> None:
        if isinstance(part, type):
            raise ValueError(
                f"channel is the class {part.__name__}: give an object of it, {part.__name__}(...)"
            )
        self.part, self.name = part, name_of(part)
        self.digest = deep_fingerprint(part)  # before any draw can change what the part holds

    def __str__(self) -> str:
        return f"own channel {self.name}"

    def min_guard(self, frame: Frame) -> int:
        """Return the guard, in samples, that holds many trial draws and the part's min_guard()."""
        with suppress(ValueError):  # a part may spread its delays over whatever guard it is given
            frame = replace(frame, guard=frame.guard or min(Frame.guard, frame.M // 4))
        rng = np.random.default_rng(0)
        with named_in_errors("channel", self.part):
            drawn = [channel for _ in range(_GUARD_DRAWS) for channel in self._call(frame, rng)]
            return max(c.min_guard(frame) for c in [*drawn, self.part] if hasattr(c, "min_guard"))

    def check_fit(self, frame: Frame, mixtures: NDArray[np.float64]) -> None:
        """Raise the error of a trial draw, and warn if the seed does not decide what is drawn."""
        first, again = (self.draw(frame, np.random.default_rng(0), mixtures) for _ in range(2))
        warn_of_units(frame, first[0], drawn=True)
        if first != again:
            checks.caution(
                f"the channel {self.name!r} gave two different channels for one seed, so its "
                "results cannot be repeated: take all its random numbers from rng, and keep no "
                "state between calls"
            )

    def draw(
        self, frame: Frame, rng: np.random.Generator, mixtures: NDArray[np.float64]
    ) -> list[Channel]:
        """Return one frame's channel on each link, for `mixtures` from fading_mixtures().

        Unless the part returns them all at once, it is called again for each link.
        """
        streams = frame.streams
        with named_in_errors("channel", self.part):
            channels = self._call(frame, rng)
            if len(channels) == 1:
                refuse_partial_correlation(mixtures, streams)
                draws = independent_draws(mixtures)
                channels += [c for _ in range(max(draws)) for c in self._call(frame, rng)]
                if len(channels) == max(draws) + 1:
                    channels = [channels[draw] for draw in draws]
            elif given := [n for n, rho in correlations_of(mixtures, streams).items() if rho]:
                raise ValueError(f"it gives each antenna's channel itself: leave {given[0]} at 0")
            if len(channels) != len(mixtures):
                raise ValueError(
                    f"it returned {len(channels)} channels for antennas={len(mixtures) // streams}"
                    f": return one, or one for each antenna{' and sender' * (streams > 1)}"
                )
            for channel in channels:
                _native.check_channel(frame, channel, 0.0)
        return channels

    def _call(self, frame: Frame, rng: np.random.Generator) -> list[Channel]:
        """Return the one channel that a call of the part gives, or its links, sender by sender."""
        function: Any = getattr(self.part, "draw", self.part)
        result = function(frame, rng)
        channels = list(result) if isinstance(result, (list, tuple)) else [result]
        several = "a list with one for each antenna"
        if frame.streams > 1:
            several = "h[receiver][sender], such as [[h00, h01], [h10, h11]]"
            if all(isinstance(r, (list, tuple)) and len(r) == frame.streams for r in channels):
                channels = [link for sender in zip(*channels) for link in sender]
            elif len(channels) > 1:
                channels = []
        if not channels or not all(isinstance(channel, (Paths, Taps)) for channel in channels):
            raise ValueError(
                f"it returned {reprlib.repr(result)}: return an otfs.Paths or an otfs.Taps, or "
                f"{several}"
            )
        return channels
