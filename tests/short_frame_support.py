# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams in which a test chooses each frame's length and place."""

from types import SimpleNamespace

import numpy as np
from gnuradio import otfs
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.packets import Packer
from gnuradio.otfs._modem.short_frames import FrameCodecs, burst_of_length
from reference import gaussian

NARROW = otfs.Preset.named("narrow")
MARKER = 512  # samples, on narrow and slim
QPSK = Coding("qpsk", "1/2", "ldpc")


def frames_of(lengths, gaps=0, preset=NARROW, coding=QPSK, size=None):
    """One packet in each frame, after each gap. Without a `size`, the packets fill the frames."""
    codecs, packer, rng = FrameCodecs(preset), Packer(), np.random.default_rng(1)
    packets, starts, parts = [], [], []
    for blocks, gap in zip(lengths, np.broadcast_to(gaps, len(lengths))):
        packets.append(rng.bytes(size or codecs.room(blocks, coding) - 10))
        packer.add(packets[-1])
        starts.append(sum(map(len, parts)) + gap)
        burst = burst_of_length(preset, blocks, codecs.next_grid(packer, blocks, coding))
        parts.append(np.pad(burst, (gap, 0)))
    return SimpleNamespace(samples=np.concatenate(parts), packets=packets, starts=starts)


def on_air(samples, snr_db, seed=0, radians=0.07):
    """The samples with a carrier offset and noise, whose level does not depend on the gaps."""
    noise = gaussian(np.random.default_rng(seed), len(samples), 2 * 10 ** (-1.1 - snr_db / 10))
    return (samples * np.exp(1j * radians * np.arange(len(samples))) + noise).astype(np.complex64)


def data_of(packets):
    return [packet.data for packet in packets]
