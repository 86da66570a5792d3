# SPDX-License-Identifier: GPL-3.0-or-later
"""OTFS, the delay-Doppler waveform, for GNU Radio: blocks and the same stages on arrays."""

try:
    from . import _native  # noqa: F401
except ImportError as error:
    from ._doctor import explain

    raise ImportError(explain(error)) from error

from . import _companion, _gnuradio, prototype  # noqa: F401
from ._channel.channel import Paths, Taps
from ._channel.continuous import ContinuousFading
from ._channel.effective import effective_channel
from ._channel.fading import Fading
from ._channel.matrix import channel_matrix
from ._channel.profiles import Profile
from ._channel.propagation import propagate
from ._channel.random_paths import RandomPaths
from ._channel.targets import Targets
from ._detection import Detection, detect
from ._detection.equalizer import equalize
from ._estimation import estimate
from ._fec.ldpc import Ldpc
from ._figures import plot
from ._modem.arrays import Packet, receive, transmit
from ._modem.preset import Preset
from ._sensing.scene import Scene, Target, sense
from ._sim.ber import ber
from ._sim.dataset import dataset
from ._sim.papr import measure_waveform
from ._sim.results import load_results
from ._sim.sensing import sensing_sweep
from ._sync.arrays import FoundFrame, find_frames, make_burst
from ._waveform.chirps import Afdm
from ._waveform.constellation import map_bits
from ._waveform.frame import Frame
from ._waveform.grid import to_grid
from ._waveform.modulation import add_guard, demodulate, modulate, remove_guard
from ._waveform.own_pilot import Pilot
from ._waveform.own_waveform import Waveform

__all__ = [
    "CHANNEL_TAG",
    "FAULT_TAG",
    "Afdm",
    "ContinuousFading",
    "Detection",
    "Fading",
    "FoundFrame",
    "Frame",
    "Ldpc",
    "Packet",
    "Paths",
    "Pilot",
    "Preset",
    "Profile",
    "RandomPaths",
    "Scene",
    "Taps",
    "Target",
    "Targets",
    "Waveform",
    "add_guard",
    "ber",
    "channel_emulator",
    "channel_estimator",
    "channel_from_pmt",
    "channel_matrix",
    "channel_to_pmt",
    "constellation",
    "cp_insert",
    "cp_remove",
    "dataset",
    "delay_doppler_display",
    "demapper",
    "demodulate",
    "demodulator",
    "detect",
    "detector",
    "effective_channel",
    "equalize",
    "error_counter",
    "estimate",
    "estimator",
    "fading_channel",
    "find_frames",
    "frame_sync",
    "framer",
    "impairments",
    "ldpc_decoder",
    "ldpc_encoder",
    "link_display",
    "lmmse_equalizer",
    "load_results",
    "make_burst",
    "map_bits",
    "mapper",
    "measure_waveform",
    "modulate",
    "modulator",
    "net",
    "net_display",
    "packet_decoder",
    "packet_encoder",
    "packet_equalizer",
    "packet_modulator",
    "passive_radar",
    "plot",
    "prbs_source",
    "propagate",
    "prototype",
    "radar",
    "radar_display",
    "receive",
    "receiver",
    "remove_guard",
    "sense",
    "sensing_sweep",
    "sim_sink",
    "sim_source",
    "synchronizer",
    "to_grid",
    "transmit",
    "transmitter",
]

# The keys of two stream tags. The C++ headers have them too, and a test compares the two.
CHANNEL_TAG, FAULT_TAG = "otfs_channel", "otfs_fault"

if _gnuradio.AVAILABLE:
    from ._blocks.bit_errors import error_counter, prbs_source
    from ._blocks.detector import detector
    from ._blocks.displays import delay_doppler_display, link_display
    from ._blocks.emulator import channel_emulator
    from ._blocks.equalizer import lmmse_equalizer
    from ._blocks.estimator import estimator
    from ._blocks.fading_channel import fading_channel
    from ._blocks.framing import frame_sync, framer
    from ._blocks.impairments import impairments
    from ._blocks.ldpc import ldpc_decoder, ldpc_encoder
    from ._blocks.mapping import constellation, demapper, mapper
    from ._blocks.modulation import cp_insert, cp_remove, demodulator, modulator
    from ._blocks.net import net
    from ._blocks.net_display import net_display
    from ._blocks.passive_radar import passive_radar
    from ._blocks.radar import radar
    from ._blocks.radar_display import radar_display
    from ._blocks.receiver import receiver
    from ._blocks.receiver_stages import (
        channel_estimator,
        packet_decoder,
        packet_equalizer,
        synchronizer,
    )
    from ._blocks.tags import channel_from_pmt, channel_to_pmt
    from ._blocks.transmitter import packet_encoder, packet_modulator, transmitter
    from ._blocks.virtual_radio import sim_sink, sim_source
else:
    globals().update({name: _gnuradio.stand_in(name) for name in __all__ if name not in globals()})

__version__ = "1.1.1"
