# SPDX-License-Identifier: GPL-3.0-or-later
"""LO leakage: the sender's own carrier, which passes through the channel as the signal does.

It arrives as c H(t), where H is the channel's gain at zero frequency. A notch as wide as the
Doppler would take -25 dB of the signal with it. But the pilots give H, and leave only c to find:

    the mean of pilot i's measuring rows is   H(t_i) (c + the pilot's own mean) + noise,
    the mean of block j's data is             H(t_j) c + the data's own mean, which is small.

That holds for scrambled data. Other data may have a mean, so c and H then come from the pilots
alone. A pilot's measuring rows are its last guard + 1 symbols, which no echo of data reaches.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._estimation.measurement import pilot_of
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._waveform.frame import layout_of
from .blanking import PIECE
from .burst import Burst
from .known_symbols import KnownSymbols, Tones
from .pulse import OVERSAMPLING

_WIDTH = _native.LEAK_WIDTH  # cycles a block, by which Doppler may spread it either way
_PILOTS = 16, 300  # fewer cannot show a leak, and the work grows with the cube
_KNOTS = 12  # in a block. Straight lines between them err by -50 dB.
_PILOT_NOISE = 1e-2  # of H's power, for the filter: it matters little within 10 dB either way


class Leak(NamedTuple):
    knots: Samples | None  # its waveform at even steps, if there is one
    foreign: bool  # whether anything else is left near the carrier

    @property
    def power(self) -> float:
        return 0.0 if self.knots is None else float(np.mean(power_of(self.knots)))


class LeakCanceller:
    def __init__(self, burst: Burst) -> None:
        self._burst, frame, pilot = burst, burst.frame, pilot_of(burst.frame)
        self.usable = _PILOTS[0] <= burst.num_pilots <= _PILOTS[1]
        self.half_width = _WIDTH / (OVERSAMPLING * layout_of(frame).stride)  # cycles a sample
        own = pilot.sequence[frame.guard :].sum() / burst.taps
        self._own = own * pilot.phases[-burst.num_pilots :]
        # The data between each two pilots, after the echo of the first if there is room.
        rows = layout_of(frame).stride - burst.pilot_length
        self._rows = max(rows - frame.guard, (rows + 1) // 2)
        self._first = burst.first_pilot + layout_of(frame).stride - self._rows
        self._kernel, self._known = burst.kernel(), None if burst.scrambled else KnownSymbols(burst)
        pilots = (
            burst.first_pilot
            + 1.5 * frame.guard
            + layout_of(frame).stride * np.arange(burst.num_pilots)
        )
        blocks = (
            self._first
            + (self._rows - 1) / 2
            + layout_of(frame).stride * np.arange(len(pilots) - 1)
        )
        self._step = PIECE * max(layout_of(frame).stride // (_KNOTS * PIECE), 1)
        knots = self._step * np.arange(burst.body_length // self._step + 2)
        self._times = np.append(pilots, blocks), knots

    @cached_property
    def _bases(self) -> list[NDArray[np.float64]]:
        """At the measurements and the knots, so that H = B a, with white a of H's power."""
        pilots = self._times[0][: self._burst.num_pilots]
        scale = 2 * _WIDTH / self._burst.layout.stride
        values, vectors = np.linalg.eigh(np.sinc(scale * (pilots[:, None] - pilots)))
        whitened = vectors[:, values > 1e-6] / values[values > 1e-6] ** 0.5
        return [np.sinc(scale * (times[:, None] - pilots)) @ whitened for times in self._times]

    def measure(self, body: Samples, frequency: float, blanked: Floats | None) -> Leak:
        """Return the leak in a frame's symbols, which have unit power.

        `frequency` is the carrier offset that was removed, in cycles a sample. `blanked` is the
        share of each PIECE symbols that was zeroed for impulsive interference, if any was.
        """
        if self._known:  # the data are not scrambled
            return Leak(self._from_pilots(self._known.tones_in_body(body)), False)
        middles = self._times[0][self._burst.num_pilots :]
        hit = None if blanked is None else blanked[(middles // PIECE).astype(int)] > 0
        evidence = self._kernel.leak(body, self._first, self._rows, hit)
        if isinstance(evidence, bool):  # no leak, but whether something else is near the carrier
            return Leak(None, evidence)
        knots, rest = self._fit(*evidence, frequency)
        return Leak(knots, _native.is_foreign(rest))

    def subtract(self, body: Samples, knots: Samples, blanked: Floats | None) -> None:
        """Take the leak that measure() found out of the body, in place."""
        ramp = np.arange(self._step, dtype=np.float32) / self._step
        lines = np.stack([knots[:-1], knots[1:]], 1) @ np.array([1 - ramp, ramp], np.complex64)
        waveform = lines.ravel()[: len(body)]
        if blanked is not None:
            waveform[: PIECE * len(blanked)] *= np.repeat(1 - blanked, PIECE)
            guard = self._burst.frame.guard
            erased = ~self._burst.pilot_rows(body)[:, guard:].any(axis=1)
            self._burst.pilot_rows(waveform)[erased, guard:] = 0
        body -= waveform

    def _from_pilots(self, tones: Tones) -> Samples | None:
        """Return c H at the knots, with H by Wiener's filter from the pilots that are not blank."""
        if not tones.leak:
            return None
        heard = tones.channel != 0
        basis, at_knots = self._bases[0][: len(heard)][heard], self._bases[1]
        gram = basis.T @ basis + _PILOT_NOISE * np.eye(basis.shape[1])
        fitted = np.linalg.solve(gram, tones.channel[heard] @ basis)
        return (tones.leak * (at_knots @ fitted)).astype(np.complex64)

    def _fit(
        self,
        pilots: Samples,
        blocks: Samples,
        sound: NDArray[np.bool_],
        leak: complex,
        power: float,
        frequency: float,
    ) -> tuple[Samples, NDArray[Any]]:
        """H and c in turn. Returns the leak at the knots, and what it leaves of the blocks' means.

        Near the receiver's own DC, the leak has blurred the measure of that: it is fitted too.
        """
        count, (basis, at_knots) = len(pilots), self._bases
        near = abs(frequency) < 2 * self.half_width
        dc, dc_at_knots = (
            near * np.exp(-2j * np.pi * OVERSAMPLING * frequency * times) for times in self._times
        )
        heard, known = np.append(pilots, blocks), np.append(pilots != 0, sound)
        noises = np.array([1e-2 / self._burst.taps, 1 / self._rows])
        for _ in range(3):
            gains = np.append(leak + self._own, np.full(count - 1, leak))
            weights = known / np.repeat(noises, [count, count - 1])
            # The normal equations of [gains * basis, dc], whose larger part is real.
            border = (weights * gains.conj() * dc) @ basis
            gram = np.empty((len(border) + 1,) * 2, complex)
            gram[:-1, :-1] = (basis.T * (weights * abs(gains) ** 2)) @ basis
            gram[:-1, -1], gram[-1, :-1], gram[-1, -1] = border, border.conj(), near * weights.sum()
            right = np.append(
                (weights * gains.conj() * heard) @ basis, np.vdot(dc, weights * heard)
            )
            fitted = np.linalg.solve(gram + np.eye(len(gram)) / power, right)
            H, free = basis @ fitted[:-1], heard - fitted[-1] * dc
            knots = leak * (at_knots @ fitted[:-1]) + fitted[-1] * dc_at_knots
            rest = (free - gains * H) * known
            spare = max(np.count_nonzero(known[:count]) - 2 * _WIDTH * count, 0.15 * count)
            noises[0] = max(
                np.vdot(rest[:count], rest[:count]).real / spare, 1e-4 / self._burst.taps
            )
            own = H[count:] * sound
            leak = np.vdot(own, free[count:]) / (np.vdot(own, own).real + 1e-30)
        return knots.astype(np.complex64), rest[count:]
