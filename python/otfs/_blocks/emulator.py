# SPDX-License-Identifier: GPL-3.0-or-later
"""The delay-Doppler channel emulator for streams of frames.

Each frame is convolved with its own channel, over the tail of the frame before it, and gets white
Gaussian noise. A tag then tells the receiver's blocks the true channel. Targets are echoed with
ideal delays instead, and their tag holds what lies within the guard. Of two streams, each
antenna receives the sum, each stream after its own link.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.antennas import fading_mixtures, joined, noise_variances
from .._channel.channel import AntennaChannel, links_of
from .._channel.channel_source import ChannelSource, GivenChannel, draw, given_channel, source_for
from .._channel.fading import Fading, at_time
from .._channel.noise import white_noise
from .._channel.own_channel import OwnChannel
from .._channel.propagation import propagate_after
from .._channel.target_frames import TargetFrames, taps_within_guard
from .._channel.targets import Targets, check_doppler, refuse_two_senders
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame
from .antenna_ports import antenna_ports
from .declarations import declare_frame
from .results import Batch


class _Arrival(NamedTuple):
    """One frame at one antenna, before the noise."""

    samples: Samples
    channel: AntennaChannel  # for its tag
    rest: float = 0.0  # what this channel leaves out, as a variance to add to the noise's


class _Emulation:
    """The emulator's state and function. `mixtures` correlates the links' fading."""

    def __init__(self, frame: Frame, seed: int, mixtures: NDArray[np.float64]) -> None:
        self.frame, self.mixtures = frame, mixtures
        self.antennas = len(mixtures) // frame.streams
        self.channel: ChannelSource | Targets
        self.drawn = 0  # frames, so far
        self.noise_vars: list[float]
        # Separate generators keep the draws the same however many frames a call brings.
        seeds = np.random.SeedSequence(checks.whole("seed", seed, 0)).spawn(1 + self.antennas)
        self.fading_rng, *self.noise_rngs = map(np.random.default_rng, seeds)
        self.past = [np.zeros(frame.guard, np.complex64)] * frame.streams  # echoes into the next
        self.target_frames = TargetFrames(frame)

    def __call__(self, *inputs: Samples) -> Batch:
        """Return each antenna's samples and channel tags. Each input has a frame in each row."""
        frame, source, noise_vars, size = self.frame, self.channel, self.noise_vars, inputs[0].size
        streams = [np.concatenate([past, new.reshape(-1)]) for past, new in zip(self.past, inputs)]
        self.past = [stream[size:].copy() for stream in streams]
        received = [white_noise(rng, size, v) for rng, v in zip(self.noise_rngs, noise_vars)]
        tags = []
        for start in range(0, size, frame.num_samples):
            end = start + frame.num_samples
            arrivals = self._arrivals(source, [s[start : end + frame.guard] for s in streams])
            self.drawn += 1
            for samples, arrival, noise_var in zip(received, arrivals, noise_vars):
                samples[start:end] += arrival.samples
                links = links_of(arrival.channel)
                tags.append(_native_blocks.links_to_pmt(links, noise_var + arrival.rest))
        return Batch(joined(received), tags)

    def _arrivals(self, source: ChannelSource | Targets, sent: list[Samples]) -> list[_Arrival]:
        """Return the next frame at each antenna. Each stream in `sent` starts a guard before it."""
        frame = self.frame
        seconds = self.drawn * frame.num_samples / frame.sample_rate
        if isinstance(source, Targets):
            echo = self.target_frames.echo(source, sent[0][frame.guard :], seconds)
            return [_Arrival(echo, *taps_within_guard(source, frame, seconds))] * self.antennas
        present = at_time(source, seconds) if isinstance(source, Fading) else source
        channels = draw(present, frame, self.fading_rng, self.drawn, self.mixtures)
        self.target_frames.forget()
        return [_Arrival(self._superposed(sent, channel), channel) for channel in channels]

    def _superposed(self, sent: list[Samples], channel: AntennaChannel) -> Samples:
        """Return the sum of the streams at one antenna, each after its link."""
        if not isinstance(channel, tuple):
            return propagate_after(self.frame, sent[0], channel)
        first, second = (propagate_after(self.frame, *link) for link in zip(sent, channel))
        return first + second


class channel_emulator(_native_blocks.Stage):
    """Convolves a stream of frames with a channel, adds noise, and tags each frame with both.

    A frame of two streams has an input for each. A random channel then gives each link half of the
    power, so the SNR is that of both senders together. A fixed one is channel[receiver][sender],
    and is taken as given. Targets cannot be used.

    Args:
        channel: Paths or Taps, the same for each frame. Fading, RandomPaths, a function
            draw(frame, rng) or an object with that method, drawn anew for each frame. A list of
            Paths or Taps, or the name of a file from `otfs sound --save`, played in a loop. A list
            as long as there are antennas gives each antenna its own. Targets, which move on from
            frame to frame, may lie beyond the guard, and are the same at each antenna.
        snr_db: Es/N0 for unit symbol energy and channel power. Infinity adds no noise. For several
            antennas, also a list.
        seed: the output depends on this, and not on how the scheduler cuts the stream.
        antennas: the number of outputs, 1 to 4, each with noise and tags of its own. By default
            they are as many as the frame's streams, and they cannot be fewer.
        correlation: that of any two antennas' path gains, from 0 to 1. A function or a list
            takes only 0, for another channel at each antenna, or 1, for the same.
        tx_correlation: the same for the two senders of a frame of two streams.
    """

    def __init__(
        self,
        frame: Frame,
        channel: GivenChannel | ChannelSource | Targets,
        snr_db: float | Sequence[float],
        seed: int = 0,
        antennas: int | None = None,
        correlation: float = 0.0,
        tx_correlation: float = 0.0,
    ) -> None:
        antennas = antenna_ports(frame, antennas)
        mixtures = fading_mixtures(antennas, correlation, frame.streams, tx_correlation)
        self._state = _Emulation(frame, seed, mixtures)
        super().__init__(
            "otfs_channel_emulator",
            self._state,
            input_length=frame.num_samples,
            output_length=frame.num_samples,
            inputs=frame.streams,
            outputs=antennas,
        )
        declare_frame(self, frame)
        self.set_channel(channel)
        self.set_snr_db(snr_db)
        if isinstance(self._state.channel, OwnChannel):
            # An exception costs all the frames of a call, so a user's code gets one in each.
            self.set_max_noutput_items(frame.num_samples)

    def set_snr_db(self, snr_db: float | Sequence[float]) -> None:
        """Set the SNR. Like the other setters, this takes effect at the start of a frame."""
        self._state.noise_vars = noise_variances(snr_db, self._state.antennas)

    def set_channel(self, channel: GivenChannel | ChannelSource | Targets) -> None:
        """Set the channel, in any form that the constructor takes."""
        state = self._state
        if isinstance(channel, Targets):
            refuse_two_senders(state.frame.streams)
            check_doppler(channel.speeds_m_s, channel.carrier_hz, state.frame.sample_rate)
            state.channel = channel
        else:
            state.channel = source_for(state.frame, channel, mixtures=state.mixtures)

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """Set the speed of a Fading channel, in km/h."""
        channel = given_channel(self._state.channel)
        if not isinstance(channel, Fading):
            raise ValueError("this channel has no speed: use set_channel(), or a Fading channel")
        self.set_channel(replace(channel, speed_kmh=speed_kmh))
