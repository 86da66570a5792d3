# SPDX-License-Identifier: GPL-3.0-or-later
"""The sounder's frames, whose data the receiver knows, and how it tells which one it has.

The real and the imaginary axis each carry a known sequence of levels, shifted cyclically: the real
one by the frame's number, and the imaginary one by the run's total. All modulations share the
sequence's signs, so a correlation with those finds both shifts. A lost frame thus harms no other.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .._support.checks import Samples
from .._waveform.constellation import Bits, constellation
from .._waveform.frame import Frame, variant_of
from .._waveform.known_bits import known_bits
from .._waveform.modulation import demodulate

WAVEFORMS = ("otfs", "ofdm")  # of the even frames and of the odd ones
MODULATIONS = ("qpsk", "16qam", "64qam", "256qam")
# Standard deviations. Noise passes this at one of 2^19 shifts once in 1e6 times, and on both
# axes never.
_LEAST_PEAK = 7.0


@dataclass(frozen=True)
class Label:
    """All that is needed to make a sounding frame again."""

    number: int  # modulo the frame's symbols; even frames are OTFS, and odd ones OFDM
    total: int  # frames in the run; 0 if it has no end, or more than a frame has symbols
    modulation: str
    waveform: str


class SoundingFrames:
    """Makes and identifies the sounding frames of one shape.

    Attributes:
        frames: that shape, with each of the WAVEFORMS.
        period: the frame numbers wrap here.
    """

    def __init__(self, frame: Frame) -> None:
        self.frames = {waveform: variant_of(frame, waveform=waveform) for waveform in WAVEFORMS}
        self.period = frame.num_symbols
        self._bits = known_bits("sounding", 8 * self.period).reshape(-1, 2, 4)  # symbol, axis, bit
        self._signs = scipy.fft.rfft(2.0 * self._bits[..., 0] - 1, axis=0).conj()

    def label(self, number: int, total: int, modulation: str) -> Label:
        """Return the label of a frame of a run, which has no end if its `total` is 0."""
        return Label(
            number % self.period,
            total if total < self.period else 0,
            modulation,
            WAVEFORMS[number % 2],
        )

    def bits(self, label: Label) -> Bits:
        """Return the bits that this frame carries, in the order that map_bits() takes them."""
        used = self._bits[..., : constellation(label.modulation).bits // 2]
        axes = [
            np.roll(used[:, axis], shift, axis=0)
            for axis, shift in enumerate((label.number, label.total))
        ]
        return np.stack(axes, axis=1).ravel()

    def symbols(self, label: Label) -> Samples:
        """Return the data symbols of this frame."""
        return constellation(label.modulation).map(self.bits(label))

    def identify(self, equalized: Samples) -> Label | None:
        """Return the label of M N equalized samples, or None if they are no sounding frame."""
        for waveform, frame in self.frames.items():
            symbols = demodulate(frame, equalized)
            axes = symbols.view(np.float32).reshape(-1, 2)
            match = scipy.fft.irfft(scipy.fft.rfft(axes, axis=0) * self._signs, self.period, axis=0)
            if (match.max(axis=0) > _LEAST_PEAK * np.linalg.norm(axes, axis=0)).all():
                number, total = match.argmax(axis=0).tolist()
                labels = [Label(number, total, modulation, waveform) for modulation in MODULATIONS]
                return max(labels, key=lambda label: _correlation(self.symbols(label), symbols))
        return None


def _correlation(sent: Samples, received: Samples) -> float:
    return float(np.vdot(sent, received).real / np.linalg.norm(sent))
