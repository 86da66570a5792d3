# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame as it goes on the air:  rising chirp | falling chirp | training | gap | body"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _native
from .._estimation.measurement import correlator, pilot_of
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame, Layout, layout_of
from . import pulse
from .pulse import LARGEST_SYMBOL, OVERSAMPLING, PULSE_SYMBOLS

# The pulse alone spreads one path over about 8 symbols. The other limits bound the preamble and
# the synchronizer's memory, which holds eight bursts.
_GUARDS, _MAX_M, _MAX_SIZE = (8, 511), 8192, 1 << 20
_MAX_BACK_OFF_DB = 40  # which leaves the data 5 bits of a 12-bit converter


def windows(values: Samples, start: int, length: int, stride: int, count: int) -> Samples:
    """A view of `count` stretches of a contiguous array."""
    return np.ndarray((count, length), values.dtype, values.data, 8 * start, (8 * stride, 8))


@dataclass(frozen=True)
class Burst:
    """The body is the frame with its guards. In the modem's format, one more pilot opens the body
    in the place of a prefix."""

    frame: Frame
    opening_pilot: bool = False

    def __post_init__(self) -> None:
        frame = checks.instance("frame", self.frame, Frame)
        if frame.pilot is None:
            raise ValueError(
                "a frame with no pilot cannot be received from the air: use "
                "Frame(pilot='zadoff-chu'), and 8 samples more guard than the channel needs"
            )
        if frame.guard < _GUARDS[0]:
            raise ValueError(
                f"guard {frame.guard} cannot hold the pulse: use Frame(guard={_GUARDS[0]}) plus "
                "the channel's longest delay"
            )
        checks.whole("guard", frame.guard, *_GUARDS)
        if frame.N < 4:
            raise ValueError(f"N={frame.N} gives too few pilots for the air: use N=4 or more")
        if frame.M > _MAX_M or layout_of(frame).size > _MAX_SIZE:
            raise ValueError(
                f"M={frame.M} by N={frame.N} is too large for the air: use M={_MAX_M} or less, and "
                f"M * N of {_MAX_SIZE} or less"
            )
        if (excess := -20 * np.log10(self.gain) - _MAX_BACK_OFF_DB) > 0:
            raise ValueError(
                "this pilot leaves the data too little of a converter's range: use "
                f"pilot_boost_db={(frame.pilot_boost_db or 0) - excess - 0.5:.0f} or less"
            )

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.frame)

    @property
    def symbol_rate(self) -> float:
        return self.frame.sample_rate

    @cached_property
    def sample_rate(self) -> float:
        return OVERSAMPLING * self.symbol_rate

    @property
    def scrambled(self) -> bool:
        """The modem's data are white. Any others may pile up in a block, or in a line."""
        return self.opening_pilot

    @cached_property
    def taps(self) -> int:
        return self.frame.guard + 1

    @cached_property
    def chirp_length(self) -> int:
        """The chirps give the carrier offset to a quarter cycle in this many symbols, and the
        pilots refine it from within half a cycle a block."""
        return 1 << (max(256, self.layout.stride, 16 * self.taps) - 1).bit_length()

    @cached_property
    def chirps(self) -> Samples:
        """A rising one and a falling one. A carrier offset shifts their echoes in opposite ways."""
        length = self.chirp_length
        rising = np.exp(1j * np.pi * (np.arange(length) - length / 2) ** 2 / length)
        return np.array([rising, rising.conj()], np.complex64)

    @cached_property
    def training_period(self) -> int:
        """It tells apart 8 cycles a block either way, and has enough lines to outlast a fade."""
        return 2 * max(self.layout.stride // 32, 4)

    @cached_property
    def training(self) -> Samples:
        """A short chirp, over and over. Where fading changes from one long chirp to the other,
        they miss the carrier by whole cycles a block, which an impulse pilot cannot see."""
        count = self.frame.guard + self.chirp_length if self.frame.pilot == "impulse" else 0
        return np.exp(1j * np.pi * np.arange(count) ** 2 / self.training_period).astype(
            np.complex64
        )

    @cached_property
    def body_start(self) -> int:
        """A frame with no prefix needs a gap, for the preamble's echo to die in."""
        return 2 * self.chirp_length + len(self.training) + self.frame.guard - self.layout.prefix

    @cached_property
    def pilot_length(self) -> int:
        return 2 * self.frame.guard + 1

    @cached_property
    def num_pilots(self) -> int:
        return self.frame.N + self.opening_pilot

    @cached_property
    def first_pilot(self) -> int:
        """Its place in the body."""
        return 0 if self.opening_pilot else self.layout.prefix + self.layout.data_rows

    @cached_property
    def body_length(self) -> int:
        return (
            self.pilot_length + self.layout.size if self.opening_pilot else self.frame.num_samples
        )

    @cached_property
    def frame_samples(self) -> int:
        return OVERSAMPLING * (self.body_start + self.body_length + PULSE_SYMBOLS)

    @cached_property
    def gain(self) -> float:
        """Below 1 where the pilot would be clipped. A lone impulse may nearly reach full scale;
        the pulses of a sequence add up to 1.7 times one of them."""
        room = LARGEST_SYMBOL * (0.95 if self.frame.pilot == "impulse" else 1 / 1.7)
        return min(1.0, room / float(abs(pilot_of(self.frame).sequence).max()))

    def kernel(self) -> _native.Burst:
        """For the measures in lib/receiver."""
        return _native.Burst(self, correlator(self.frame), np.array(pulse.PULSE, np.float32))

    def pilot_rows(self, body: Samples) -> Samples:
        return windows(
            body, self.first_pilot, self.pilot_length, self.layout.stride, self.num_pilots
        )

    def symbols(self, samples: Samples) -> Samples:
        """From frame.num_samples, or from M N with an opening pilot."""
        symbols = np.empty(self.body_start + self.body_length, np.complex64)
        preamble = np.append(self.chirps, self.training)
        symbols[: len(preamble)] = preamble
        lead = symbols[len(preamble) : -len(samples)]
        pilot = pilot_of(self.frame)
        lead[:] = pilot.phases[0] * pilot.sequence if self.opening_pilot else 0
        symbols[-len(samples) :] = samples
        return symbols
