# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawing one frame of a simulated link: its channels, its bits, and what each antenna receives.

The order of the draws is fixed, since every seeded result depends on it.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._channel.channel import AntennaChannel
from .._channel.channel_source import ChannelSource, draw
from .._channel.noise import white_noise
from .._channel.propagation import pass_symbols
from .._fec.codewords import Codewords
from .._support.checks import Samples
from .._waveform.constellation import Bits, constellation, random_bits
from .._waveform.frame import Frame, total_symbols


class Trial(NamedTuple):
    """One frame, from its bits to its received samples."""

    channels: Sequence[AntennaChannel]  # one for each antenna
    bits: Bits  # the messages' bits, if there is a code
    symbols: Samples  # those that were sent, stream after stream
    received: list[Samples]  # each antenna's frame.num_received samples, without their guard


@functools.lru_cache(16)
def filling_codewords(symbols: int, modulation: str, code_rate: str) -> Codewords:
    """Return the LDPC codewords that fill so many symbols, interleaved over all of them."""
    return Codewords(np.arange(symbols), symbols, modulation, code_rate)


def bits_in_frame(frame: Frame, modulation: str, codewords: Codewords | None = None) -> int:
    """Return the number of bits in all of a frame's streams: with a code, those of its messages."""
    if codewords:
        return codewords.count * codewords.code.k
    return total_symbols(frame) * constellation(modulation).bits


def draw_trial(
    frame: Frame,
    source: ChannelSource,
    rng: np.random.Generator,
    index: int,
    *,
    noise_var: float,
    modulation: str,
    mixtures: NDArray[np.float64],
    codewords: Codewords | None = None,
) -> Trial:
    """Return frame number `index` of a link, with random bits, channels and noise.

    Args:
        source: from source_for().
        rng: sweep.trial_rng(seed, index) gives the frame that otfs.ber has for that seed.
        noise_var: of each complex sample, at each antenna.
        mixtures: from fading_mixtures(), with a row for each link.
        codewords: from filling_codewords(), or None for no code.
    """
    channels = draw(source, frame, rng, index, mixtures)
    bits = random_bits(rng, bits_in_frame(frame, modulation, codewords))
    symbols = codewords.encode(bits) if codewords else constellation(modulation).map(bits)
    received = [white_noise(rng, frame.num_received, noise_var) for _ in channels]
    for samples, channel in zip(received, channels):
        samples += pass_symbols(frame, symbols, channel)
    return Trial(channels, bits, symbols, received)
