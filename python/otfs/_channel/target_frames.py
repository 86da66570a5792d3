# SPDX-License-Identifier: GPL-3.0-or-later
"""Targets on a stream of frames: each frame's echo, and the channel that an equalizer can use.

The echo has ideal delays, whose sinc never ends. An equalizer takes only the delays from 0 to the
guard. So it is told the sinc's taps at those, and the power of all the others as noise.
"""

import math

import numpy as np

from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of
from .channel import Taps
from .fading_link import tap_step
from .targets import Targets, delays_at, dopplers_hz, echo_after, gains_at

# Samples from before the longest delay that still reach a frame. Those before them would add
# ln(n / _TAIL) / pi^2 of one sample's energy to a frame of n samples, at most.
_TAIL = 1024
# A cut sinc has a notch at the band's edge, and that is where its lost tails have their power. An
# equalizer that took them for white noise would amplify them. For QPSK through one echo at 10.5
# samples in a guard of 20, this weight takes the bit error rate from 1e-3 to under 1e-5.
_TAIL_WEIGHT = 4


class TargetFrames:
    """Echoes one frame after another. It keeps as much of those before as the targets reach."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._past = frame, np.empty(0, np.complex64)

    def forget(self) -> None:
        """Drop the frames so far, since one that is not echoed has followed them."""
        self._past = self._past[:0]

    def echo(self, targets: Targets, sent: Samples, start_s: float) -> Samples:
        """Return the echo during the next frame, which starts at `start_s`.

        A sample that is not finite makes its own frame's echo NaN, and no other's.
        """
        rate, past, finite = self._frame.sample_rate, len(self._past), np.isfinite(sent)
        stream = np.concatenate([self._past, np.where(finite, sent, np.complex64(0))])
        next_delays = delays_at(targets, start_s + 1.5 * len(sent) / rate, rate)
        self._past = stream[-(math.ceil(next_delays.max(initial=0)) + _TAIL) :]
        if not finite.all():
            return np.full_like(sent, np.nan)
        return echo_after(targets, stream, past, rate, start_s)


def taps_within_guard(targets: Targets, frame: Frame, start_s: float) -> tuple[Taps, float]:
    """Return the channel at the guard's delays, in the frame that starts at `start_s`, and the
    noise variance that stands for the other delays.

    g_l(t) = sum over the targets of gain(t) sinc(l - delay).
    """
    layout, rate = layout_of(frame), frame.sample_rate
    fastest = abs(dopplers_hz(targets.speeds_m_s, targets.carrier_hz)).max(initial=0) / rate
    step = tap_step(fastest, layout.stride)
    rows = math.ceil(layout.duration / step) + 1
    delays = delays_at(targets, start_s + (frame.num_samples - 1) / 2 / rate, rate)
    sincs = np.sinc(np.arange(frame.guard + 1) - delays[:, None])
    values = np.zeros((rows, frame.guard + 1), complex)
    for index, sinc in enumerate(sincs):
        gains = gains_at(targets, index, start_s + layout.prefix / rate, step / rate, rows)
        values += np.outer(gains, sinc)
    # The squares of a whole sinc add up to one.
    outside = 10 ** (targets.gains_db / 10) * np.maximum(1 - np.sum(sincs**2, axis=1), 0)
    return Taps(values, step), float(outside @ np.where(delays <= frame.guard, _TAIL_WEIGHT, 1))
