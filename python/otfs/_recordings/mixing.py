# SPDX-License-Identifier: GPL-3.0-or-later
"""Digital down- and upconversion, for a signal that lies off the centre of a recording.

Each multiplies by a complex exponential whose phase runs on from one call to the next.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._modem.preset import Preset
from .._support import checks
from .._support.checks import Samples
from .._waveform.pulse import ROLL_OFF

# The DC is a mean over this many samples, so that the signal leaks into it at -60 dB.
_DC_MEMORY = 1 << 20
_PIECE = 1 << 14  # samples that one table of phasors covers

# A function from a sample's number to two values: the signal's offset there, in cycles a sample, or
# None if the recording does not hold the signal; and for how many samples that stays so.
Offsets = Callable[[int], tuple[float | None, float]]


def _phasors(offset: float | None) -> Samples:
    """Return exp(-j 2 pi offset n) for one piece, or zeros where there is no signal."""
    if offset is None:
        return np.zeros(_PIECE, np.complex64)
    return np.exp(-2j * np.pi * offset * np.arange(_PIECE)).astype(np.complex64)


class Downconverter:
    """Mixes a signal down to zero frequency: y[n] = (x[n] - dc) exp(-j 2 pi offset n).

    The radio's DC offset is removed first, since it would be a tone once shifted. It is estimated
    by a running mean, which starts again at each retuning.
    """

    def __init__(self, offsets: Offsets) -> None:
        self._offsets, self._position, self._phase_cycles = offsets, 0, 0.0
        self._dc, self._averaged = 0j, 0
        self._offset: float | None = None
        self._phasors = _phasors(None)

    def __call__(self, samples: Samples) -> Samples:
        """Return the stream's next samples mixed down, with zeros where it lacks the signal."""
        out, done = np.empty_like(samples), 0
        while done < len(samples):
            offset, duration = self._offsets(self._position)
            if offset != self._offset:
                self._offset, self._averaged = offset, 0
                self._phasors = _phasors(offset)
            segment = samples[done : done + int(min(duration, len(samples)))]
            if np.isfinite(mean := complex(segment.mean())):
                self._averaged = min(self._averaged, _DC_MEMORY) + len(segment)
                self._dc += (mean - self._dc) * len(segment) / self._averaged
            for start in range(0, len(segment), _PIECE):
                piece = segment[start : start + _PIECE] - np.complex64(self._dc)
                piece *= np.complex64(np.exp(-2j * np.pi * self._phase_cycles))
                out[done + start :][: len(piece)] = piece * self._phasors[: len(piece)]
                self._phase_cycles = (self._phase_cycles + (offset or 0) * len(piece)) % 1
            done, self._position = done + len(segment), self._position + len(segment)
        return out


class Upconverter:
    """Mixes a signal up on its way into a recording: y[n] = x[n] exp(j 2 pi offset n / rate).

    Args:
        offset: in hertz above the centre.
        rate: of the recording, in samples a second.
        preset: gives the signal's bandwidth, which must fit.
        real: only the real part will be kept, which has a mirror image at -offset.
    """

    def __init__(self, offset: float, rate: float, preset: Preset, real: bool) -> None:
        half_width = (1 + ROLL_OFF) * preset.symbol_rate / 2
        low, high = half_width if real else 0.0, rate / 2 - half_width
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
        self._step, self._phase_cycles = offset / rate, 0.0

    def __call__(self, channels: Sequence[Samples]) -> Sequence[Samples]:
        """Return each channel's next samples mixed up, all by one oscillator."""
        if not self._step:
            return channels
        count = len(channels[0])
        cycles = self._phase_cycles + self._step * np.arange(count)
        self._phase_cycles = (self._phase_cycles + self._step * count) % 1
        carrier = np.exp(2j * np.pi * cycles).astype(np.complex64)
        return [samples * carrier for samples in channels]
