# SPDX-License-Identifier: GPL-3.0-or-later
"""Fading that evolves without a break, on streams with no frames, from each sender to each antenna.

Antenna r receives the sum over the senders s of h[r][s] * x[s] / sqrt(streams), and noise. Each
h[r][s] is a FadingLink of unit mean power.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of, stream_count
from .._waveform.levels import burst_energy_db, full_scale_snr_db
from .antennas import antennas_for, fading_mixtures
from .channel import Paths, Taps
from .fading import Fading, draw_antenna_paths, profile_of, warn_of_shared_rays
from .fading_link import FadingLink
from .noise import white_noise
from .profiles import Rays


class ContinuousFading:
    """Each path of a Fading is a sum of rays, spread in angle so as to give the Jakes spectrum.

    Dopplers are never rounded here. The output depends on the seed, and not on the lengths in
    which propagate() is given the stream. A file of rays gives those rays, whatever the seed.

    Args:
        sample_rate: hertz.
        esn0_db: adds the noise that gives otfs.transmit()'s or otfs.make_burst()'s samples this
            SNR, as `otfs per` defines it. Infinity adds none.
        frame: for `esn0_db`, that of make_burst(), whose pilot sets the level. transmit() needs
            none, unless it resamples: then give its preset's `frame`.
        streams: the senders, 1 or 2; by default as many as `frame` has. Each link then has a mean
            power of 1 / streams, and `esn0_db` is that of both senders together.
        tx_correlation: that of the two senders' fading, from 0 to 1.
        antennas: the receive antennas, 1 to 4; by default one for each stream.
        correlation: that of any two receive antennas' fading, from 0 to 1.
    """

    def __init__(
        self,
        fading: Fading,
        sample_rate: float,
        seed: int = 0,
        esn0_db: float = np.inf,
        frame: Frame | None = None,
        streams: int | None = None,
        tx_correlation: float = 0.0,
        antennas: int | None = None,
        correlation: float = 0.0,
    ) -> None:
        streams = sender_count(streams, frame)
        count = antennas_for(antennas, streams)
        mixtures = fading_mixtures(count, correlation, streams, tx_correlation)
        links = fading_links(fading, sample_rate, seed, mixtures, streams)
        self._links = [links[antenna::count] for antenna in range(count)]  # [receiver][sender]
        snr_db = full_scale_snr_db(esn0_db, received_energy_db(frame, float(sample_rate), streams))
        self._noise_var = checks.noise_variance(snr_db)
        self._noise_rngs = noise_generators(seed, count)

    def set_fading(self, fading: Fading) -> None:
        """Change the fading, within 32,768 samples. The phases stay continuous.

        That holds for a new speed, Doppler shift or Doppler rate. The drift so far is kept.
        """
        for links in self._links:
            for link in links:
                link.set_fading(fading)

    def propagate(self, samples: ArrayLike) -> Samples:
        """Return the next stretch of the stream after the channel, with any noise.

        Two senders' samples have a row each, and so have those of several receive antennas.
        """
        sent = _sender_rows(samples, len(self._links[0]))
        received = [_superposed(links, sent) for links in self._links]
        if self._noise_var:
            for output, rng in zip(received, self._noise_rngs):
                output += white_noise(rng, len(output), self._noise_var)
        return received[0] if len(received) == 1 else np.array(received)


def _sender_rows(samples: ArrayLike, streams: int) -> list[Samples]:
    """Return a user's samples of each sender, checked."""
    if streams == 1:
        return [checks.sequence("samples", samples, np.complex64)]
    rows = samples if isinstance(samples, (list, tuple)) else np.atleast_1d(samples)
    if len(rows) != streams or any(np.ndim(row) != 1 for row in rows):
        raise ValueError(
            f"samples is not {streams} rows, and the channel has {streams} senders: give the "
            f"shape ({streams}, samples), with zeros for a sender that is silent"
        )
    sent = [checks.sequence("samples", row, np.complex64) for row in rows]
    if len(sent[0]) != len(sent[1]):
        raise ValueError(
            f"the senders have {len(sent[0])} and {len(sent[1])} samples: give each as many"
        )
    return sent


def _superposed(links: list[FadingLink], sent: list[Samples]) -> Samples:
    """Return what one antenna receives through its links, with no noise."""
    received, *others = (link.propagate(row) for link, row in zip(links, sent))
    if others:
        received += sum(others)
        received *= np.float32(len(links) ** -0.5)
    return received


def sender_count(streams: int | None, frame: Frame | None) -> int:
    """Return a user's number of senders, checked. None takes the frame's streams, or 1."""
    needed = 1 if frame is None else checks.instance("frame", frame, Frame).streams
    if (count := needed if streams is None else stream_count(streams)) < needed:
        raise ValueError(
            f"streams={count} cannot carry a frame of {needed} streams: leave streams out"
        )
    return count


def received_energy_db(frame: Frame | None, sample_rate: float, streams: int) -> float:
    """Return burst_energy_db() at a receive antenna, for all the senders together.

    They send the power of one between them, and each link passes 1 / streams of what it is given.
    """
    return burst_energy_db(frame, sample_rate) - 10 * math.log10(streams)


def noise_generators(seed: int, antennas: int) -> list[np.random.Generator]:
    """Return the source of each antenna's noise. Odd keys keep them apart from the fading's."""
    seed = checks.whole("seed", seed, 0)
    return [np.random.default_rng([seed, 1 + 2 * antenna]) for antenna in range(antennas)]


def fading_of(channel: ContinuousFading) -> Fading:
    """Return the Fading that the channel was last given, which may not have taken effect yet."""
    return channel._links[0][0].requested


def fading_links(
    fading: Fading, sample_rate: float, seed: int, mixtures: NDArray[np.float64], streams: int
) -> list[FadingLink]:
    """Return the links for `mixtures` from fading_mixtures(), in their order."""
    indices = range(len(mixtures))
    links = [FadingLink(fading, sample_rate, seed, mixtures, streams, index) for index in indices]
    warn_of_shared_rays(fading, mixtures, streams)
    return links


def at_antennas(channel: ContinuousFading) -> list[ContinuousFading]:
    """Return a channel of one receive antenna for each of this one's, which they replace."""
    parts = [copy.copy(channel) for _ in channel._links]
    for part, links, rng in zip(parts, channel._links, channel._noise_rngs):
        part._links, part._noise_rngs = [links], [rng]
    return parts


def frame_taps(
    fading: Fading, frame: Frame, seed: int, mixtures: NDArray[np.float64]
) -> list[Taps] | list[Paths]:
    """Return each link's taps for one frame, at the start of this seed's continuous fading.

    A file of rays evolves within a frame in any case, and gives its paths.
    """
    if isinstance(profile_of(fading), Rays):
        return draw_antenna_paths(fading, frame, np.random.default_rng(seed), mixtures)
    layout = layout_of(frame)
    links = fading_links(fading, frame.sample_rate, seed, mixtures, frame.streams)
    return [link.initial_taps(layout.duration, layout.stride) for link in links]
