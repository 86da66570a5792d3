# SPDX-License-Identifier: GPL-3.0-or-later
"""What each receive antenna has heard of a frame, from the forms in which users give it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .._waveform.frame import Frame
from .channel import Channel, channel_from_arrays, checked, mean_power

Channels = Channel | Sequence[Channel]
Variances = float | Sequence[float]


@dataclass(frozen=True)
class Antenna:
    received: Samples  # with the pilot's echo
    channel: Channel
    noise_var: float
    snr: float = math.nan  # the channel's power over the noise alone, if pilots have measured it

    @property
    def floored_noise_var(self) -> float:
        return max(self.noise_var, _native.NOISE_FLOOR * mean_power(self.channel), 1e-200)


def antenna_count(antennas: Any) -> int:
    return checks.whole("antennas", antennas, 1, _native.MAX_ANTENNAS)


def fading_mixtures(antennas: Any, correlation: Any) -> NDArray[np.float64]:
    """Rows that mix independent fading into each antenna's, so that every pair has this
    correlation. They are Cholesky's factor of that, which leaves the first antenna's as it is."""
    count, rho = antenna_count(antennas), checks.real("correlation", correlation, 0, 1)
    rho = min(rho, 1 - 1e-14)
    return np.linalg.cholesky(rho + (1 - rho) * np.eye(count))


def noise_variances(snr_db: Any, antennas: int) -> list[float]:
    """From one SNR for all antennas, or one for each."""
    if _is_list(snr_db) and len(snr_db) != antennas:
        raise ValueError(
            f"{len(snr_db)} SNRs do not match antennas={antennas}: give one, or one for each"
        )
    return [checks.noise_variance(s) for s in (snr_db if _is_list(snr_db) else [snr_db] * antennas)]


def joined(arrays: Sequence[Samples]) -> Samples:
    """One antenna's after another's, as a block's function returns them."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def channels_of(paths: Channels, noise_var: Any) -> tuple[list[Channel], list[float]]:
    """Of each antenna. One noise variance serves all."""
    if not isinstance(paths, (list, tuple)):
        return [checked(paths)], [checks.real("noise_var", noise_var, 0)]
    channels = [checked(channel) for channel in paths]
    variances = noise_var if _is_list(noise_var) else [noise_var] * len(channels)
    if len(variances) != antenna_count(len(channels)):
        raise ValueError(
            f"{len(variances)} noise variances do not match {len(channels)} channels: give one, "
            "or one for each antenna"
        )
    return channels, [checks.real("noise_var", variance, 0) for variance in variances]


def is_by_antenna(frame: Frame, samples: Any) -> bool:
    """Whether these are rows of samples, and not a frame's own in a list, a row or a column."""
    if isinstance(samples, np.ndarray):
        return samples.ndim == 2 and len(samples) > 1 and samples.shape[1] == frame.num_received > 1
    if not (_is_list(samples) and len(samples) and _is_list(samples[0])):
        return False
    return len(samples) != frame.num_received or len(samples[0]) > 1


def antennas_of(
    frame: Frame, samples: ArrayLike, paths: Channels, noise_var: Variances
) -> list[Antenna]:
    rows: Any = (
        samples if is_by_antenna(checks.instance("frame", frame, Frame), samples) else [samples]
    )
    channels, variances = channels_of(paths, noise_var)
    if len(rows) != len(channels):
        raise ValueError(
            f"samples for {len(rows)} antennas do not match {len(channels)} channels: give two "
            f"lists of one length, with {frame.num_received} samples for each antenna"
        )
    received = [checks.samples("samples", row, frame.num_received) for row in rows]
    return list(map(Antenna, received, channels, variances))


def from_inputs(inputs: "list[tuple[Samples, _native._ChannelArrays, float]]") -> list[Antenna]:
    """From what a block is given."""
    return [Antenna(r, channel_from_arrays(arrays), noise_var) for r, arrays, noise_var in inputs]


def as_arguments(antennas: Sequence[Antenna]) -> tuple[Any, Any, Any]:
    """The samples, the channel and the noise variance as users give them: lists if for several."""
    received, channels, variances = zip(*((a.received, a.channel, a.noise_var) for a in antennas))
    if len(antennas) == 1:
        return received[0], channels[0], variances[0]
    return list(received), list(channels), list(variances)
