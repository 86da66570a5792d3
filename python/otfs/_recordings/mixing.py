# SPDX-License-Identifier: GPL-3.0-or-later
"""Mixing a signal between zero frequency and a place off the centre of a recording."""

from collections.abc import Callable

import numpy as np

from .._modem.preset import Preset
from .._support import checks
from .._support.checks import Samples
from .._sync.pulse import ROLL_OFF

# The DC is a mean over this many samples, so that the signal leaks into it at -60 dB.
_DC_MEMORY = 1 << 20
_PIECE = 1 << 14

# For a sample's number: the signal's offset there, in cycles a sample, or None if the recording
# does not hold it; and for how many samples that stays so.
Offsets = Callable[[int], tuple[float | None, float]]


class Downconverter:
    """y[n] = (x[n] - dc) exp(-j 2 pi offset n). Once shifted, the radio's DC would be a tone."""

    def __init__(self, offsets: Offsets) -> None:
        self._offsets, self._position, self._turns = offsets, 0, 0.0
        self._dc, self._averaged = 0j, 0
        self._offset: float | None = None
        self._phasors = np.zeros(_PIECE, np.complex64)

    def __call__(self, samples: Samples) -> Samples:
        out, done = np.empty_like(samples), 0
        while done < len(samples):
            offset, lasting = self._offsets(self._position)
            if offset != self._offset:
                self._offset, self._averaged = offset, 0
                tone = np.exp(-2j * np.pi * (offset or 0) * np.arange(_PIECE))
                self._phasors = (tone * (offset is not None)).astype(np.complex64)
            ahead = samples[done : done + int(min(lasting, len(samples)))]
            if np.isfinite(mean := complex(ahead.mean())):
                self._averaged = min(self._averaged, _DC_MEMORY) + len(ahead)
                self._dc += (mean - self._dc) * len(ahead) / self._averaged
            for start in range(0, len(ahead), _PIECE):
                piece = ahead[start : start + _PIECE] - np.complex64(self._dc)
                piece *= np.complex64(np.exp(-2j * np.pi * self._turns))
                out[done + start :][: len(piece)] = piece * self._phasors[: len(piece)]
                self._turns = (self._turns + (offset or 0) * len(piece)) % 1
            done, self._position = done + len(ahead), self._position + len(ahead)
        return out


class Upconverter:
    """y[n] = x[n] exp(j 2 pi offset n / rate), for a signal on its way into a recording.

    Args:
        offset: in hertz above the centre.
        real: only the real part will be kept, which has a mirror image at -offset.
    """

    def __init__(self, offset: float, rate: float, preset: Preset, real: bool) -> None:
        half_width = (1 + ROLL_OFF) * preset.symbol_rate / 2
        low, high = half_width * real, rate / 2 - half_width
        if low > high:
            raise ValueError(
                f"real samples at {rate:g} S/s cannot hold a signal {2 * half_width:g} Hz wide: "
                f"give a --rate of {4 * half_width:g} or more, or a slower --preset"
            )
        if not low <= abs(checks.real("--offset", offset)) <= high:
            harm = "overlap its mirror image" if abs(offset) < low else "pass half the sample rate"
            raise ValueError(
                f"at {offset:g} Hz from the centre the signal would {harm}: give an --offset from "
                f"{low if real else -high:g} to {high:g} Hz"
            )
        self._step, self._turns = offset / rate, 0.0

    def __call__(self, samples: Samples) -> Samples:
        if not self._step:
            return samples
        turns = self._turns + self._step * np.arange(len(samples))
        self._turns = (self._turns + self._step * len(samples)) % 1
        return samples * np.exp(2j * np.pi * turns).astype(np.complex64)
