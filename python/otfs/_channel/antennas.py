# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive diversity: each antenna's samples, channel and noise, and their correlated fading.

Users give single values for one antenna, and lists for several. Inside the package, a received
frame is always a list of Antenna. With two streams, each antenna's channel has a link from each
sender.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._support import checks
from .._support.batches import as_batch
from .._support.checks import Samples
from .._waveform.frame import Frame
from .channel import (
    AntennaChannel,
    Channel,
    Links,
    channel_from_arrays,
    checked_links,
    from_links,
    links_of,
    mean_power,
)

Channels = Channel | Sequence[Channel] | Sequence[Sequence[Channel]]
Variances = float | Sequence[float]
ONE_ANTENNA = np.ones((1, 1))  # its fading_mixtures()
FULL_CORRELATION = 1 - 1e-14  # at exactly 1 the correlation matrix is singular


@dataclass(frozen=True)
class Antenna:
    """One antenna's samples of a frame, with the channel and the noise that they have met."""

    received: Samples  # the frame.num_received samples, with the pilot's echo still in them
    channel: AntennaChannel
    noise_var: float  # of each complex sample
    snr: float = math.nan  # the channel's power over the noise alone, if pilots have measured it

    @property
    def links(self) -> Links:
        """Return the channel from each sender."""
        return links_of(self.channel)

    @property
    def floored_noise_var(self) -> float:
        """Return the noise variance, raised to the solver's floor for a channel of this power."""
        return max(self.noise_var, _native.NOISE_FLOOR * mean_power(self.channel), 1e-200)


class AntennaChannels(NamedTuple):
    """A channel and a noise variance for each antenna."""

    channels: list[AntennaChannel]
    noise_vars: list[float]


class Arguments(NamedTuple):
    """The arguments of equalize(): single values for one antenna, and lists for several."""

    samples: Any
    paths: Any
    noise_var: Any


def antenna_count(antennas: Any) -> int:
    """Return a user's number of antennas, checked."""
    return checks.whole("antennas", antennas, 1, _native.MAX_ANTENNAS)


def antennas_for(antennas: Any, streams: int) -> int:
    """Return a user's number of receive antennas, checked. None gives one for each stream."""
    return streams if antennas is None else antenna_count(antennas)


def fading_mixtures(
    antennas: Any, correlation: Any, streams: int = 1, tx_correlation: Any = 0.0
) -> NDArray[np.float64]:
    """Return the square matrix whose rows mix independent fading into each link's.

    The links are the first sender's to each antenna, and then the second's. Every pair of receive
    antennas has `correlation`, and the senders `tx_correlation`. By the Kronecker model, two links
    that differ at both ends have the product. The matrix is the Cholesky factor of the links'
    correlation matrix, which leaves the first link's fading as it is.
    """
    count, rho = antenna_count(antennas), checks.real("correlation", correlation, 0, 1)
    tx_rho = checks.real("tx_correlation", tx_correlation, 0, 1)
    return np.asarray(np.kron(_mixtures(streams, tx_rho), _mixtures(count, rho)), float)


def _mixtures(count: int, rho: float) -> NDArray[np.float64]:
    """Return fading_mixtures() for the antennas of one end."""
    rho = min(rho, FULL_CORRELATION)
    return np.linalg.cholesky(rho + (1 - rho) * np.eye(count))


def noise_variances(snr_db: Any, antennas: int) -> list[float]:
    """Return each antenna's noise variance, from one SNR in dB for all antennas or one for each."""
    if _is_list(snr_db) and len(snr_db) != antennas:
        raise ValueError(
            f"{len(snr_db)} SNRs do not match antennas={antennas}: give one, or one for each"
        )
    snrs_db = snr_db if _is_list(snr_db) else [snr_db] * antennas
    return [checks.noise_variance(snr) for snr in snrs_db]


def joined(arrays: Sequence[Samples]) -> Samples:
    """Return the antennas' samples end to end, which is how a block's function returns them."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def channels_of(paths: Channels, noise_var: Any, streams: int = 1) -> AntennaChannels:
    """Return a user's channels and noise variances, checked. One variance may serve them all."""
    if not isinstance(paths, (list, tuple)):
        only = checked_links(paths, streams)
        return AntennaChannels([only], [checks.real("noise_var", noise_var, 0)])
    channels = [checked_links(channel, streams) for channel in paths]
    variances = noise_var if _is_list(noise_var) else [noise_var] * len(channels)
    if len(variances) != antenna_count(len(channels)):
        raise ValueError(
            f"{len(variances)} noise variances do not match {len(channels)} channels: give one, "
            "or one for each antenna"
        )
    check_separable(streams, len(channels))
    return AntennaChannels(channels, [checks.real("noise_var", value, 0) for value in variances])


def check_separable(streams: int, antennas: int) -> None:
    """Raise ValueError if so many receive antennas are too few to separate the streams."""
    if antennas < streams:
        raise ValueError(
            f"{antennas} receive antenna cannot separate {streams} streams: use "
            f"{streams} to {_native.MAX_ANTENNAS} antennas"
        )


def is_by_antenna(frame: Frame, samples: Any) -> bool:
    """Return whether `samples` has a row for each antenna.

    One antenna's samples may come as a list, a single row or a single column.
    """
    if isinstance(samples, np.ndarray):
        return samples.ndim == 2 and len(samples) > 1 and samples.shape[1] == frame.num_received > 1
    if not (_is_list(samples) and len(samples) and _is_list(samples[0])):
        return False
    return len(samples) != frame.num_received or len(samples[0]) > 1


def paths_by_frame(frame: Frame, samples: ArrayLike, paths: Any) -> Any:
    """Return a batch's channels, with one frame's links of two streams repeated for each frame.

    Any other value is returned as it is: a list then has an item for each frame.
    """
    depth, first = 0, paths
    while isinstance(first, (list, tuple)) and first:
        depth, first = depth + 1, first[0]
    if depth in (1, 2) and checks.instance("frame", frame, Frame).streams > 1:
        return [paths] * len(as_batch("samples", samples, np.complex64))
    return paths


def antennas_of(
    frame: Frame, samples: ArrayLike, paths: Channels, noise_var: Variances
) -> list[Antenna]:
    """Return the checked antennas for the arguments that a user gave to equalize() or detect()."""
    checks.instance("frame", frame, Frame)
    rows: Any = samples if is_by_antenna(frame, samples) else [samples]
    channels, variances = channels_of(paths, noise_var, frame.streams)
    if len(rows) != len(channels):
        raise ValueError(
            f"samples for {len(rows)} antennas do not match {len(channels)} channels: give two "
            f"lists of one length, with {frame.num_received} samples for each antenna, or "
            "batch=True if the rows are frames"
        )
    received = [checks.samples("samples", row, frame.num_received) for row in rows]
    return list(map(Antenna, received, channels, variances))


def from_inputs(
    inputs: "list[tuple[Samples, list[_native._ChannelArrays], float]]",
) -> list[Antenna]:
    """Return the antennas for a C++ block's inputs, each (samples, links, noise variance)."""
    return [
        Antenna(received, from_links(map(channel_from_arrays, links)), noise_var)
        for received, links, noise_var in inputs
    ]


def as_arguments(antennas: Sequence[Antenna]) -> Arguments:
    """Return the antennas in the form that users give them: the inverse of antennas_of()."""
    received, variances = [a.received for a in antennas], [a.noise_var for a in antennas]
    channels = [list(a.links) if len(a.links) > 1 else a.channel for a in antennas]
    if len(antennas) == 1:
        return Arguments(received[0], channels[0], variances[0])
    return Arguments(received, channels, variances)
