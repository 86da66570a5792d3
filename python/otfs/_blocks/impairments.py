# SPDX-License-Identifier: GPL-3.0-or-later
"""What a real receiver's front end does to a signal, from GNU Radio's own blocks."""

from __future__ import annotations

import math

from gnuradio import gr

from .._air.pulse import MEAN_POWER_DB
from .._dsp import checks


class impairments(gr.hier_block2):
    """In this order: clock offset, carrier offset, phase noise, IQ imbalance, DC, and the ADC.

    Args:
        sample_rate: hertz.
        clock_offset_ppm: how much faster the transmitter's sample clock runs.
        linewidth_hz: of an oscillator whose phase is a random walk.
        iq_gain_db, iq_phase_deg: of the in-phase arm, against the quadrature one.
        dc_dbc: relative to a signal of signal_dbfs, which by default is the transmitter's.
        clip: the limit on each of I and Q, and the ADC's full scale; 1 if only `bits` is given.
        bits: of the ADC, from 2 to 16.
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        carrier_offset_hz: float = 0.0,
        clock_offset_ppm: float = 0.0,
        linewidth_hz: float = 0.0,
        iq_gain_db: float = 0.0,
        iq_phase_deg: float = 0.0,
        dc_dbc: float | None = None,
        signal_dbfs: float = MEAN_POWER_DB,
        clip: float | None = None,
        bits: int | None = None,
        seed: int = 0,
    ) -> None:
        from gnuradio import analog, blocks, channels, filter  # slow to load

        super().__init__("otfs_impairments", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 8))
        self._sample_rate = checks.positive("sample_rate", sample_rate)
        self._rotator = blocks.rotator_cc(0)
        self.set_carrier_offset_hz(carrier_offset_hz)
        chain = [self._rotator]
        if ppm := checks.real("clock_offset_ppm", clock_offset_ppm, -1e4, 1e4):
            chain.insert(0, filter.mmse_resampler_cc(0, 1 + ppm * 1e-6))
        if linewidth := checks.real("linewidth_hz", linewidth_hz, 0):
            # A seed of zero would mean the time of day.
            steps = analog.noise_source_f(
                analog.GR_GAUSSIAN, 1, 1 + checks.whole("seed", seed, 0, 2**31 - 2)
            )
            walk = analog.frequency_modulator_fc(math.sqrt(2 * math.pi * linewidth / sample_rate))
            chain.append(blocks.multiply_cc())
            self.connect(steps, walk, (chain[-1], 1))
        gain = checks.real("iq_gain_db", iq_gain_db, -20, 20)
        phase = checks.real("iq_phase_deg", iq_phase_deg, -45, 45)
        if gain or phase:
            chain.append(channels.iqbal_gen(gain, phase, 1))
        if dc_dbc is not None and dc_dbc != -math.inf:
            level_db = checks.real("dc_dbc", dc_dbc, high=100) + checks.real(
                "signal_dbfs", signal_dbfs, high=300
            )
            chain.append(blocks.add_const_cc(10 ** (level_db / 20) * (1 + 1j) / math.sqrt(2)))
        if clip is not None or bits is not None:
            limit = 1.0 if clip is None else checks.positive("clip", clip)
            levels = 2 ** (checks.whole("bits", bits, 2, 16) - 1) if bits is not None else math.inf
            chain += [
                blocks.vector_to_stream(4, 2),
                analog.rail_ff(-limit, limit * (1 - 1 / levels)),
            ]
            if bits is not None:
                chain += [
                    blocks.float_to_short(1, levels / limit),
                    blocks.short_to_float(1, levels / limit),
                ]
            chain.append(blocks.stream_to_vector(4, 2))
        self.connect(self, *chain, self)

    def set_carrier_offset_hz(self, carrier_offset_hz: float) -> None:
        turns = checks.real("carrier_offset_hz", carrier_offset_hz) / self._sample_rate
        self._rotator.set_phase_inc(2 * math.pi * turns)
