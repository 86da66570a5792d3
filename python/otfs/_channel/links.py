# SPDX-License-Identifier: GPL-3.0-or-later
"""What the sources of channels share in giving each link, from a sender to an antenna, its own.

`mixtures` comes from fading_mixtures(). It has a row for each link: the first sender's to each
antenna, and then the second's.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._support import checks
from .antennas import FULL_CORRELATION
from .channel import AntennaChannel, Channel, from_links, scaled


def correlations_of(mixtures: NDArray[np.float64], streams: int = 1) -> dict[str, float]:
    """Return the correlation at each end that has several antennas, by its argument's name."""
    by_sender = mixtures[:, 0].reshape(streams, -1)  # each link's correlation with the first
    ends = {"correlation": by_sender[0], "tx_correlation": by_sender[:, 0]}
    return {name: float(end[1]) for name, end in ends.items() if len(end) > 1}


def are_alike(mixtures: NDArray[np.float64]) -> bool:
    """Return whether these mixtures give all links one channel: correlations of 1 do."""
    return bool(mixtures[-1, 0] >= FULL_CORRELATION * FULL_CORRELATION)


def warn_of_one_channel_for_all(mixtures: NDArray[np.float64], streams: int = 1) -> None:
    """Warn that a fixed channel does not have the correlation of these mixtures."""
    if streams > 1:
        warn_of_rank_one("a fixed channel")
        return
    checks.caution(
        f"a fixed channel is the same at all {len(mixtures)} antennas, and not of correlation "
        f"{mixtures[-1, 0]:g}: give a list with one for each antenna, or correlation=1"
    )


def warn_of_rank_one(what: str) -> None:
    """Warn that one channel, which `what` names, stands for the links of both senders."""
    checks.caution(
        f"{what} is the same on every link, which has rank one, so no receiver can separate the "
        "two streams: use a fading profile, or give the links as h[receiver][sender], or set "
        "correlation and tx_correlation to 1 to say so"
    )


def refuse_partial_correlation(mixtures: NDArray[np.float64], streams: int = 1) -> None:
    """Raise ValueError for a correlation between 0 and 1.

    Only Gaussian gains can be mixed and keep their distribution, which a user's may not be.
    """
    for name, rho in correlations_of(mixtures, streams).items():
        if 0 < rho < FULL_CORRELATION:
            raise ValueError(
                f"{name}={rho:g} cannot be given to a channel of your own: use 0 for "
                "another channel at each antenna, or 1 for the same"
            )


def independent_draws(mixtures: NDArray[np.float64]) -> list[int]:
    """Return the number of the draw that each link takes, if the correlations are all 0 or 1."""
    return [int(draw) for draw in np.unique(mixtures.argmax(axis=1), return_inverse=True)[1]]


def as_plane_wave(gains: NDArray[np.complex128], streams: int) -> NDArray[np.complex128]:
    """Return the links' gains on a line of sight, in the order of fading_mixtures().

    One plane wave has one direction at each end, so h[r][s] = h[r][0] h[0][s] / h[0][0], which has
    rank one. The first sender's gains, and the first antenna's, stay as they are.
    """
    by_sender = gains.reshape(streams, -1).copy()
    by_sender[1:] = by_sender[1:, :1] / by_sender[0, 0] * by_sender[0]
    return by_sender.reshape(-1)


def by_antenna(links: Sequence[Channel], streams: int) -> list[AntennaChannel]:
    """Return h[receiver][sender], from the links in the order of fading_mixtures()."""
    antennas = len(links) // streams
    return [from_links(links[antenna::antennas]) for antenna in range(antennas)]


def sharing_power(links: Sequence[Channel], streams: int) -> Sequence[Channel]:
    """Return links of unit mean power scaled to 1 / streams, so that an antenna receives 1."""
    return links if streams == 1 else [scaled(link, streams**-0.5) for link in links]
