# SPDX-License-Identifier: GPL-3.0-or-later
"""Detectors: from a received frame and its channel to unbiased symbols and their reliability.

This module has otfs.detect(). The detectors are listed in detectors.py, and frame_receiver.py puts
one between an estimator and a decoder.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._channel.antennas import Channels, Variances, antennas_of, paths_by_frame
from .._support import batches, checks
from .._waveform.frame import Frame, by_stream
from .decoders import Detection, SoftDemapper, stacked
from .detectors import Detector, SymbolDetector, is_turbo, resolve
from .frame_receiver import FrameReceiver, KnownChannel

__all__ = ["Detection", "Detector", "detect", "is_turbo", "resolve"]


def detect(
    frame: Frame,
    samples: ArrayLike,
    paths: Channels,
    noise_var: Variances,
    modulation: str = "qpsk",
    detector: Detector = "lmmse",
    *,
    batch: bool = False,
) -> Detection:
    """Return a frame's symbols, their error variance and their bits' LLRs.

    For several antennas, give lists as for equalize(). Your own function is then given lists. A
    frame of two streams takes paths[receiver][sender], and each array of the result has a row for
    each stream.

    Args:
        samples: as remove_guard() gives them.
        paths: the channel, as Paths or Taps.
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam".
        detector: "lmmse", "ep", "one-tap", "mrc", "mp", or your own
            function(frame, samples, paths, noise_var) that returns unbiased symbols, or a tuple
            of those and their variance. It is also given `modulation` if it has that parameter.
            For two streams it returns a row of symbols for each.
            Settings follow a name: "ep:passes=3", "mrc:damping=0.5,iterations=50", or
            "mp:damping=0.6,iterations=200".
        batch: as for equalize(). Each array of the result then has a row for each frame.
    """
    function = resolve(detector, checks.instance("frame", frame, Frame))
    if batch:
        detect_one = partial(detect, frame, modulation=modulation, detector=detector)
        paths = paths_by_frame(frame, samples, paths)
        return stacked(
            batches.for_each_frame(detect_one, samples, paths=paths, noise_var=noise_var)
        )
    antennas = antennas_of(frame, samples, paths, noise_var)
    for antenna in antennas:
        if not np.isfinite(antenna.received).all():
            raise ValueError("non-finite samples: the frame holds NaN or infinity")
        for link in antenna.links:
            _native.check_channel(frame, link, antenna.noise_var)
    receiver = FrameReceiver(
        KnownChannel([a.channel for a in antennas], [a.noise_var for a in antennas]),
        SymbolDetector(frame, modulation, function),
        SoftDemapper(modulation),
    )
    flat = receiver([antenna.received for antenna in antennas]).decoded
    if frame.streams == 1:
        return flat
    return Detection(
        *(by_stream(frame, part) for part in (flat.symbols, flat.noise_var, flat.llrs))
    )
