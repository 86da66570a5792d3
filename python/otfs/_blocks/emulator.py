# SPDX-License-Identifier: GPL-3.0-or-later
"""The delay-Doppler channel emulator for streams of frames."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _native
from .._dsp import checks
from .._dsp.channel import propagate_after, white_noise
from .._dsp.channel_source import ChannelSource, GivenChannel, draw, source_for
from .._dsp.checks import Samples
from .._dsp.fading import Fading
from .._dsp.frame import Frame
from .._dsp.measured import Measured
from .settings import declare_frame


class _Emulation:
    def __init__(self, frame: Frame, seed: int) -> None:
        self.frame = frame
        self.channel: ChannelSource
        self.drawn = 0
        self.noise_var: float
        # Separate generators keep the draws the same however many frames a call brings.
        seeds = np.random.SeedSequence(checks.whole("seed", seed, 0)).spawn(2)
        self.fading_rng, self.noise_rng = map(np.random.default_rng, seeds)
        self.past = np.zeros(frame.guard, np.complex64)

    def __call__(self, frames: Samples) -> tuple[Samples, list[Any]]:
        frame, channel, noise_var = self.frame, self.channel, self.noise_var
        stream = np.concatenate([self.past, frames.reshape(-1)])
        self.past = stream[frames.size :].copy()
        received = white_noise(self.noise_rng, frames.size, noise_var)
        tags = []
        for start in range(0, frames.size, frame.num_samples):
            paths = draw(channel, frame, self.fading_rng, self.drawn)
            self.drawn += 1
            end = start + frame.num_samples
            received[start:end] += propagate_after(frame, stream[start : end + frame.guard], paths)
            tags.append(_native.channel_to_pmt(paths, noise_var))
        return received, tags


class channel_emulator(_native.Stage):
    """Convolves a stream of frames with a channel, adds noise, and tags each frame with both.

    Args:
        channel: Paths or Taps, the same for each frame; Fading, drawn anew for each frame; or
            the name of a file from `otfs sound --save`, whose frames are played in a loop.
        snr_db: Es/N0 for unit symbol energy and channel power. Infinity adds no noise.
        seed: the output depends on this, and not on how the scheduler cuts the stream.
    """

    def __init__(
        self, frame: Frame, channel: GivenChannel | Measured, snr_db: float, seed: int = 0
    ) -> None:
        self._state = _Emulation(checks.instance("frame", frame, Frame), seed)
        layout = frame.num_samples, frame.num_samples, 1, 0
        super().__init__("otfs_channel_emulator", layout, self._state)
        declare_frame(self, frame)
        self.set_channel(channel)
        self.set_snr_db(snr_db)

    def set_snr_db(self, snr_db: float) -> None:
        """Takes effect at the start of a frame, as do the other setters."""
        self._state.noise_var = checks.noise_variance(snr_db)

    def set_channel(self, channel: GivenChannel | Measured) -> None:
        """Takes what the constructor does."""
        self._state.channel = source_for(self._state.frame, channel)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """For a Fading channel."""
        channel = self._state.channel
        if not isinstance(channel, Fading):
            raise ValueError("fixed Paths have no speed: use set_channel(), or a Fading channel")
        self.set_channel(replace(channel, speed_kmh=speed_kmh))
