# SPDX-License-Identifier: GPL-3.0-or-later
"""The format of a burst, which is one frame as it goes on the air:

    rising chirp | falling chirp | training | gap | body

The chirps are the preamble. Only some frames have the training or the gap. Lengths and positions
are in symbols, unless their name says samples. trained_burst.py has the format for a user's pilot.

With two streams each antenna sends such a burst, at half the power.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _native
from .._estimation.measurement import correlator, pilot_of
from .._support import checks
from .._support.checks import Samples
from .._waveform import pulse
from .._waveform.frame import Frame, Layout, layout_of
from .._waveform.levels import burst_gain
from .._waveform.pilot import pilot_length
from .._waveform.pulse import OVERSAMPLING, PULSE_SYMBOLS

# The pulse alone spreads one path over about 8 symbols. The other limits bound the preamble and
# the synchronizer's memory, which holds eight bursts.
_MIN_GUARD, _MAX_GUARD, _MAX_M, _MAX_SIZE = 8, 511, 8192, 1 << 20
_MAX_BACK_OFF_DB = 40  # which leaves the data 5 bits of a 12-bit converter
# The second sender's chirps and training are the first's, cyclically delayed by so many symbols.
# Equal ones would cancel in some direction. Delayed, they add up in power, as one more echo does.
CYCLIC_DELAY = 2


def windows(values: Samples, start: int, length: int, stride: int, count: int) -> Samples:
    """Return a view of `count` rows of `length` values of a contiguous array. The first row begins
    at `start`, and each other one `stride` values after the last."""
    size = values.itemsize
    return np.ndarray(
        (count, length), values.dtype, values.data, size * start, (size * stride, size)
    )


@dataclass(frozen=True)
class Burst:
    """Describes the bursts of a frame. It raises ValueError for a frame that cannot go on the air.

    The body is the frame with its guards. With `opening_pilot`, which is the modem's format, one
    more pilot opens the body in the place of a prefix.
    """

    frame: Frame
    opening_pilot: bool = False

    def __post_init__(self) -> None:
        frame = checks.instance("frame", self.frame, Frame)
        if frame.pilot is None:
            raise ValueError(
                "a frame with no pilot cannot be received from the air: use "
                "Frame(pilot='zadoff-chu'), and 8 samples more guard than the channel needs"
            )
        if frame.guard < _MIN_GUARD:
            raise ValueError(
                f"guard {frame.guard} cannot hold the pulse: use Frame(guard={_MIN_GUARD}) plus "
                "the channel's longest delay"
            )
        checks.whole("guard", frame.guard, _MIN_GUARD, _MAX_GUARD)
        self._check_blocks()
        if frame.M > _MAX_M or layout_of(frame).size > _MAX_SIZE:
            raise ValueError(
                f"M={frame.M} by N={frame.N} is too large for the air: use M={_MAX_M} or less, and "
                f"M * N of {_MAX_SIZE} or less"
            )
        if (excess := -20 * np.log10(self.gain) - _MAX_BACK_OFF_DB) > 0:
            remedy = f"use pilot_boost_db={(frame.pilot_boost_db or 0) - excess - 0.5:.0f} or less"
            if self.layout.own_pilot and frame.pilot_boost_db is None:
                remedy = f"make its grid {excess + 0.5:.0f} dB weaker"
            raise ValueError(
                f"this pilot leaves the data too little of a converter's range: {remedy}"
            )

    def _check_blocks(self) -> None:
        if self.frame.N < 4:
            raise ValueError(f"N={self.frame.N} gives too few pilots for the air: use N=4 or more")

    @property
    def piloted(self) -> Burst:
        """Return the burst whose pilots the synchronizer measures, which starts where this one
        does. It is this one itself, unless the frame's pilot is a user's."""
        return self

    @cached_property
    def layout(self) -> Layout:
        """Return where the frame has its prefix, its data and its pilots."""
        return layout_of(self.frame)

    @property
    def symbol_rate(self) -> float:
        """Return the symbols a second. A symbol on the air is one of the frame's samples."""
        return self.frame.sample_rate

    @cached_property
    def sample_rate(self) -> float:
        """Return the samples a second, after pulse shaping."""
        return OVERSAMPLING * self.symbol_rate

    @property
    def scrambled(self) -> bool:
        """Return whether the data are sure to be white, as the modem's are. Any others may pile up
        in a block, or in a spectral line."""
        return self.opening_pilot

    @cached_property
    def taps(self) -> int:
        """Return L = guard + 1: the delays that a pilot measures of each sender."""
        return self.frame.guard + 1

    @property
    def streams(self) -> int:
        """Return the number of senders."""
        return self.frame.streams

    @cached_property
    def period(self) -> int:
        """Return a pilot's period, which is L for each sender. It has so many measuring rows."""
        return self.streams * self.taps

    @cached_property
    def stride(self) -> int:
        """Return the length of a block with its prefix: from one pilot to the next."""
        return self.layout.stride

    @cached_property
    def chirp_length(self) -> int:
        """Return K, the length of each chirp, which is a power of two.

        The chirps give the carrier offset to a quarter cycle in K symbols, and the pilots refine it
        from within half a cycle a block.
        """
        return 1 << (max(256, self.stride, 16 * self.taps) - 1).bit_length()

    @cached_property
    def chirps(self) -> Samples:
        """Return the rising and the falling chirp, with the shape (2, chirp_length). A carrier
        offset shifts their echoes in opposite ways."""
        length = self.chirp_length
        rising = np.exp(1j * np.pi * (np.arange(length) - length / 2) ** 2 / length)
        return np.array([rising, rising.conj()], np.complex64)

    @cached_property
    def training_period(self) -> int:
        """Return the period of the training. That tells apart carrier offsets of 8 cycles a block
        either way, and gives enough spectral lines to outlast a fade."""
        return 2 * max(self.stride // 32, 4)

    @cached_property
    def training(self) -> Samples:
        """Return the training: a short chirp, over and over. It is empty but for an impulse pilot.

        Where fading changes from one long chirp to the other, they miss the carrier by whole cycles
        a block, which an impulse pilot cannot see.
        """
        n = np.arange(self.frame.guard + self.chirp_length if self.impulse_pilot else 0)
        return np.exp(1j * np.pi * n**2 / self.training_period).astype(np.complex64)

    @cached_property
    def body_start(self) -> int:
        """Return where the body starts in the burst. A frame with no prefix needs a gap before it,
        for the preamble's echo to die in."""
        return 2 * self.chirp_length + len(self.training) + self.frame.guard - self.layout.prefix

    @cached_property
    def body_length(self) -> int:
        """Return the length of the body, with its guards or its opening pilot."""
        return (
            self.pilot_length + self.layout.size if self.opening_pilot else self.frame.num_samples
        )

    @property
    def closing_length(self) -> int:
        """Return the length of what follows the body, which is nothing in this format."""
        return 0

    @cached_property
    def frame_samples(self) -> int:
        """Return the samples of a whole burst, until its last pulse has rung out."""
        symbols = self.body_start + self.body_length + self.closing_length
        return OVERSAMPLING * (symbols + PULSE_SYMBOLS)

    @property
    def impulse_pilot(self) -> bool:
        """Return whether the pilot is an impulse, and not a Zadoff-Chu sequence."""
        return self.frame.pilot == "impulse"

    @cached_property
    def distinct_pilot_ends(self) -> bool:
        """Return whether a pilot is a periodic sequence whose two ends can be seen.

        With one row of data, a block's cyclic prefix carries on the pilot's period. Every part of
        the block then repeats, and the pilot's ends show nothing.
        """
        return not self.impulse_pilot and (self.frame.kind != "cp" or self.layout.data_rows > 1)

    @cached_property
    def pilot_length(self) -> int:
        """Return the length of a pilot: `guard` symbols, and then its measuring rows."""
        return pilot_length(self.frame.guard, self.frame.streams)

    @cached_property
    def num_pilots(self) -> int:
        """Return the number of pilots in the body."""
        return self.frame.N + 1 if self.opening_pilot else self.frame.N

    @cached_property
    def first_pilot(self) -> int:
        """Return where the first pilot starts in the body."""
        return 0 if self.opening_pilot else self.layout.prefix + self.layout.data_rows

    @cached_property
    def pilot_phases(self) -> Samples:
        """Return the known phase factor of each of the num_pilots pilots."""
        return pilot_of(self.frame).phases[-self.num_pilots :]

    @cached_property
    def gain(self) -> float:
        """Return the amplitude gain that keeps the pilot from being clipped, which is 1 at most."""
        return burst_gain(self.frame)

    def kernel(self) -> _native.Burst:
        """Return this format as the steps in lib/core/sync take it."""
        pilot = pilot_of(self.frame)
        return _native.Burst(
            self,
            sequence=pilot.sequences,
            phases=self.pilot_phases,
            correlator=correlator(self.frame),
            pilot_energy=pilot.energy,
            pulse_bank=pulse.PULSE_BANK,
            roll_off=pulse.ROLL_OFF,
        )

    def pilot_rows(self, body: Samples) -> Samples:
        """Return a view of a body's pilots, with the shape (num_pilots, pilot_length)."""
        return windows(body, self.first_pilot, self.pilot_length, self.stride, self.num_pilots)

    def symbols(self, samples: Samples, stream: int = 0) -> Samples:
        """Return the body_start + body_length symbols of the burst for one stream of a frame.

        `samples` is the frame's num_samples with its guards; or, with an opening pilot, its M N.
        """
        symbols = np.empty(self.body_start + self.body_length, np.complex64)
        preamble = np.append(as_sent(self.chirps, stream), as_sent(self.training, stream))
        symbols[: len(preamble)] = preamble
        before_frame = symbols[len(preamble) : -len(samples)]  # the opening pilot, or the gap
        before_frame[:] = 0
        if self.opening_pilot:
            pilot = pilot_of(self.frame)
            before_frame[:] = pilot.phases[0] * pilot.sequences[stream]
        symbols[-len(samples) :] = samples
        return symbols


def as_sent(known: Samples, stream: int) -> Samples:
    """Return a chirp, a marker or a training as this stream's antenna sends it."""
    return np.roll(known, stream * CYCLIC_DELAY, axis=-1) if stream else known
