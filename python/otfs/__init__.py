# SPDX-License-Identifier: GPL-3.0-or-later
"""OTFS, the delay-Doppler waveform, for GNU Radio: blocks and the same stages on arrays."""

from . import prototype
from ._blocks.emulator import channel_emulator
from ._blocks.equalizer import lmmse_equalizer
from ._blocks.stages import cp_insert, cp_remove, demodulator, modulator
from ._blocks.tags import CHANNEL_TAG, FAULT_TAG, channel_from_pmt, channel_to_pmt
from ._dsp.channel import Paths, propagate
from ._dsp.equalizer import equalize
from ._dsp.fading import Fading
from ._dsp.frame import Frame
from ._dsp.waveform import add_guard, demodulate, modulate, remove_guard

__version__ = "1.0.0"

__all__ = [
    "CHANNEL_TAG",
    "FAULT_TAG",
    "Fading",
    "Frame",
    "Paths",
    "add_guard",
    "channel_emulator",
    "channel_from_pmt",
    "channel_to_pmt",
    "cp_insert",
    "cp_remove",
    "demodulate",
    "demodulator",
    "equalize",
    "lmmse_equalizer",
    "modulate",
    "modulator",
    "propagate",
    "prototype",
    "remove_guard",
]
