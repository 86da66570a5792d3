# SPDX-License-Identifier: GPL-3.0-or-later
"""Fits a preset to a channel's width and to a latency, and gives the figures of a link on it."""

import math
from contextlib import suppress

from .._waveform.pulse import ROLL_OFF
from .header import Coding
from .preset import PRESETS, Preset, block_sizes, max_symbol_rate, taps_for
from .short_frames import FrameCodecs, air_samples, full_preset, presets_by_blocks

_NAMED_WITHIN = 0.9  # a named preset's rate is worth giving up a tenth of the width for
_BLOCKS = (16, 24, 32, 48, 64, 96, 128, 192)  # values of N that an FFT likes


def width_hz(symbol_rate: float) -> float:
    """Return the width that the signal occupies, from one end of its roll-off to the other."""
    return (1 + ROLL_OFF) * symbol_rate


def symbol_rate_within(bandwidth_hz: float, max_delay_us: float) -> float:
    """Return the highest round symbol rate whose signal fits a width, and whose pilots can span
    these echoes. It is a named preset's if one is near, and never above the fastest of those."""
    named = [preset.symbol_rate for preset in PRESETS.values()]
    most = min(bandwidth_hz / width_hz(1), max_symbol_rate(max_delay_us), max(named))
    most *= 1 + 1e-12  # so that a signal of just this width fits
    step = 10.0 ** (math.floor(math.log10(most)) - 1)  # two significant digits
    near = [rate for rate in named if _NAMED_WITHIN * most <= rate <= most]
    return max(near, default=step * math.floor(most / step))


def frame_seconds(preset: Preset) -> float:
    """Return how long a full frame lasts on the air."""
    return preset.frame_samples / preset.sample_rate


def shortest_frame_seconds(preset: Preset) -> float:
    """Return how long the shortest of a preset's frames lasts, with its length marker."""
    return air_samples(preset, min(presets_by_blocks(preset))) / preset.sample_rate


def shorter_presets(preset: Preset, max_delay_us: float) -> list[Preset]:
    """Return a preset, and those of its rate with no longer blocks that span these echoes too. All
    follow at least its Doppler."""
    taps, presets = taps_for(max_delay_us, preset.symbol_rate), [preset]
    for M in (size for size in block_sizes(taps) if size <= preset.M):
        for N in _BLOCKS:
            with suppress(ValueError):  # in few blocks, the header may take all the rows
                presets.append(Preset(preset.symbol_rate, M, N, taps))
    return presets


def bit_rate(preset: Preset, coding: Coding) -> float:
    """Return the bits a second that full frames carry, in packets and those packets' heads."""
    seconds = frame_seconds(full_preset(preset, coding.streams))
    return 8 * FrameCodecs(preset).room(preset.N, coding) / seconds
