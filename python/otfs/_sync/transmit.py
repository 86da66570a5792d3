# SPDX-License-Identifier: GPL-3.0-or-later
"""The one function that makes a burst: for the framer, the packet modem and the sounder."""

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._waveform import pulse
from .burst import Burst, as_sent, windows

# Data with a greater RMS amplitude are backed off to this. 200 Gaussian symbols of unit power
# exceed it once in a hundred frames, or less.
_USUAL_RMS = 1.1
_BACKED_OFF_PEAK = 0.9  # of full scale, which leaves a resampler room for peaks between samples
_HARMLESS = 1e-4  # of the data's energy: losing this to clipping costs less than backing off


def shape_burst(burst: Burst, samples: Samples, marker: Samples | None = None) -> Samples:
    """Return the burst.frame_samples that go on the air for one frame: its preamble and its body,
    with root-raised-cosine pulses, within full scale.

    `samples` is what Burst.symbols() takes. Scrambled data always go at the usual level. Any
    others are backed off if they are too strong, or if they pile up in a few samples as identical
    symbols do, since clipping would destroy them. It raises ValueError for NaN or infinity.

    The symbols of a `marker` go ahead of the preamble, and lengthen the result. Only the modem's
    bursts, which are scrambled, have one.

    Two streams have a row each, of `samples` and of the result. They share one gain, and together
    have the power of one stream.
    """
    check_finite(samples)
    layout, streams = burst.layout, burst.frame.streams
    rows, share = samples.reshape(streams, -1), streams**-0.5
    symbols = [burst.symbols(row, stream) for stream, row in enumerate(rows)]
    if marker is not None:
        symbols = [np.append(as_sent(marker, stream), row) for stream, row in enumerate(symbols)]

    def shaped_at(gain: float) -> list[_native.Shaped]:
        return [pulse.shape(row, gain * share) for row in symbols]

    if burst.scrambled:
        return _samples_of(shaped_at(1.0))
    data = [windows(r, layout.prefix, layout.data_rows, layout.stride, burst.frame.N) for r in rows]
    energy = max(float(np.einsum("ij,ij->", d.view(np.float32), d.view(np.float32))) for d in data)
    gain = min(burst.gain, _USUAL_RMS / max((energy / data[0].size) ** 0.5, 1e-30))
    shaped = shaped_at(gain)
    if sum(each.clipped_energy for each in shaped) > _HARMLESS * energy * (gain * pulse.LEVEL) ** 2:
        shaped = shaped_at(gain * _BACKED_OFF_PEAK / max(each.peak for each in shaped))
    return _samples_of(shaped)


def _samples_of(shaped: list[_native.Shaped]) -> Samples:
    """Return one stream's samples, or a row for each of two."""
    return shaped[0].samples if len(shaped) == 1 else np.array([each.samples for each in shaped])


def check_finite(samples: Samples) -> None:
    """Raise ValueError if the samples hold NaN or infinity, or are too large to square."""
    if not np.isfinite(np.vdot(samples, samples)):
        raise ValueError("non-finite samples: the frame holds NaN or infinity")
