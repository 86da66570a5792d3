# SPDX-License-Identifier: GPL-3.0-or-later
"""The one function that makes a burst: for the framer, the packet modem and the sounder."""

import numpy as np

from .._support.checks import Samples
from .._waveform import pulse
from .burst import Burst, windows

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
    """
    check_finite(samples)
    symbols, layout = burst.symbols(samples), burst.layout
    if burst.scrambled:
        return pulse.shape(symbols if marker is None else np.append(marker, symbols)).samples
    data = windows(samples, layout.prefix, layout.data_rows, layout.stride, burst.frame.N)
    energy = float(np.einsum("ij,ij->", data.view(np.float32), data.view(np.float32)))
    gain = min(burst.gain, _USUAL_RMS / max((energy / data.size) ** 0.5, 1e-30))
    shaped = pulse.shape(symbols, gain)
    if shaped.clipped_energy <= _HARMLESS * energy * (gain * pulse.LEVEL) ** 2:
        return shaped.samples
    return pulse.shape(symbols, gain * _BACKED_OFF_PEAK / shaped.peak).samples


def check_finite(samples: Samples) -> None:
    """Raise ValueError if the samples hold NaN or infinity, or are too large to square."""
    if not np.isfinite(np.vdot(samples, samples)):
        raise ValueError("non-finite samples: the frame holds NaN or infinity")
