# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated air between a transmitter and a receiver: fading, noise, interference and
radios."""

import math
from typing import Any

from gnuradio import gr

from .._blocks.fading_channel import fading_channel
from .._blocks.impairments import impairments, plain_blocks_of
from .._channel.fading import Fading
from .._modem.preset import Preset
from .._sync.burst import Burst
from .._waveform.pulse import MEAN_POWER_DB
from .conditions import Disturbances

_BUFFER_ITEMS = 1 << 16  # eight times GNU Radio's own, so that the threads wake less often
_LONGEST_PERIOD = 2**31 - 1  # samples, of the block that inserts the silence periodically
_LEVEL_DBFS = -22.0  # at the ADC: room for the peaks of fading


class Air(gr.hier_block2):
    """The blocks from a transmitter's output to a receiver's inputs, at the signal's sample rate.

    In order: the transmitter's faults, silence, continuous fading with noise, and for each antenna
    a gain, the interference and a radio's front end. No tag passes. Two transmit antennas are of one
    radio: they share its carrier and its clock, and each has an amplifier and LO leakage of its own.

    Args:
        signal: gives the sample rate, the length of a frame and the transmitted power.
        snr_db: of each antenna, in the symbol-rate bandwidth; with level steps, that of the weaker
            frames.
        antennas, correlation: as for otfs.fading_channel. There is an output for each antenna.
        silence: the number of samples before the first frame.
        streams, tx_correlation: as for otfs.fading_channel. There is an input for each stream.
        front_end: arguments of otfs.impairments, such as FrontEnd.draw() returns.
    """

    def __init__(
        self,
        signal: Preset | Burst,
        fading: Fading,
        snr_db: float,
        seed: int,
        antennas: int = 1,
        correlation: float = 0.0,
        disturbances: Disturbances = Disturbances(),
        silence: int = 0,
        streams: int = 1,
        tx_correlation: float = 0.0,
        **front_end: Any,
    ) -> None:
        from gnuradio import blocks

        rate, frame_seconds = signal.sample_rate, signal.frame_samples / signal.sample_rate
        level_db = MEAN_POWER_DB
        if isinstance(signal, Burst):
            level_db += 20 * math.log10(signal.gain)
        # Each sender has this share of the power, and each receive antenna gets as much of both.
        share_db = -10 * math.log10(streams)

        def sender() -> list[Any]:
            chain = [blocks.tag_gate(gr.sizeof_gr_complex, propagate_tags=False)]
            if faults := disturbances.transmitter_faults(frame_seconds):
                chain.append(impairments(rate, signal_dbfs=level_db + share_db, **faults))
            if silence:
                chain.append(blocks.vector_insert_c([0] * silence, _LONGEST_PERIOD, 0))
            return chain

        self._senders = [sender() for _ in range(streams)]
        channel = fading_channel(
            fading,
            rate,
            seed=seed,
            antennas=antennas,
            correlation=correlation,
            esn0_db=snr_db + disturbances.step_db,
            frame=signal.frame,
            streams=streams,
            tx_correlation=tx_correlation,
        )
        size = gr.sizeof_gr_complex
        super().__init__(
            "otfs_air", gr.io_signature(streams, streams, size), gr.io_signature(antennas, antennas, size)
        )
        for port, chain in enumerate(self._senders):
            self.connect((self, port), *chain, (channel, port))
        gain_db = _LEVEL_DBFS - MEAN_POWER_DB - disturbances.tones_db
        band = disturbances.interference(frame_seconds) | {"signal_dbfs": level_db + gain_db}
        self._radios = [impairments(rate, seed=seed, **(band | front_end)) for _ in range(antennas)]
        for port, radio in enumerate(self._radios):
            gain = blocks.multiply_const_cc(10 ** ((gain_db - share_db) / 20))
            for block in (gain, *plain_blocks_of(radio)):
                block.set_min_output_buffer(0, _BUFFER_ITEMS)
            self.connect((channel, port), gain, radio, (self, port))
