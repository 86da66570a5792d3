# SPDX-License-Identifier: GPL-3.0-or-later
"""What lies between the two ends of a simulated link."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from gnuradio import gr

from .._blocks.fading_channel import fading_channel
from .._blocks.impairments import impairments
from .._channel.fading import Fading
from .._channel.profiles import Profile
from .._modem.preset import Preset
from .._support import checks
from .._sync.burst import Burst
from .._sync.pulse import MEAN_POWER_DB, OVERSAMPLING

NO_FADING = Fading(Profile([0], [0], line_of_sight=True), speed_kmh=0)
TYPICAL = Fading(fractional_delay=True, fractional_doppler=True)
_BUFFER_ITEMS = 1 << 16  # eight times GNU Radio's own, so that the threads wake less often
_LEVEL_DBFS = -22.0  # at the ADC: room for the peaks of fading


@dataclass(frozen=True)
class FrontEnd:
    """The arguments of otfs.impairments. Each run draws its two offsets within +- these."""

    carrier_offset_hz: float = 100e3
    clock_offset_ppm: float = 25.0
    dc_dbc: float | None = -15.0
    iq_gain_db: float = 0.3
    iq_phase_deg: float = 2.0
    linewidth_hz: float = 0.0
    bits: int | None = 12

    def __str__(self) -> str:
        return (
            "offsets within {carrier_offset_hz:g} Hz and {clock_offset_ppm:g} ppm, "
            "DC {dc_dbc} dBc, IQ {iq_gain_db:g} dB and {iq_phase_deg:g} deg, "
            "linewidth {linewidth_hz:g} Hz, {bits} bits".format(**asdict(self))
        )

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        offsets = {
            k: getattr(self, k) * rng.uniform(-1, 1)
            for k in ("carrier_offset_hz", "clock_offset_ppm")
        }
        return asdict(self) | offsets


@dataclass(frozen=True)
class Disturbances:
    """More arguments of otfs.impairments. A step lasts a frame, and so does a burst's period
    unless its length is given."""

    leak_dbc: float | None = None
    back_off_db: float | None = None
    step_db: float = 0.0
    tones_hz: tuple[float, ...] = ()
    tone_dbc: float = 0.0
    tone_drift_hz_s: float = 0.0
    burst_dbc: float | None = None
    burst_seconds: float | None = None
    burst_duty: float = 0.05

    def described(self) -> dict[str, Any]:
        """With no word of what is absent, so that older result files still match."""
        given = {k: v for k, v in asdict(self).items() if v != getattr(Disturbances, k)}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in given.items()}

    def of_sender(self, frame_seconds: float) -> dict[str, Any]:
        keys = "leak_dbc", "back_off_db", "step_db"
        own = {key: value for key, value in self.described().items() if key in keys}
        return own and own | {"step_seconds": frame_seconds}

    def of_band(self, frame_seconds: float) -> dict[str, Any]:
        own = {k: v for k, v in asdict(self).items() if k.startswith(("tone", "burst"))}
        # A little over a frame apart, so that they hit each part of it in turn.
        one_a_frame = self.burst_duty * frame_seconds * 1.037
        return own | ({"burst_seconds": one_a_frame} if self.burst_seconds is None else {})

    @property
    def tones_db(self) -> float:
        """By which they raise the level, and an operator would lower the gain."""
        each = 10 ** (checks.real("tone_dbc", self.tone_dbc, high=100) / 10)
        return 10 * math.log10(1 + len(self.tones_hz) * each)


class Air(gr.hier_block2):
    """The SNR is each antenna's, in the symbol-rate bandwidth; with steps, that of the weaker
    frames. `silence` is the samples before the first frame."""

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
        **front_end: Any,
    ) -> None:
        from gnuradio import blocks

        rate, frame_seconds = signal.sample_rate, signal.frame_samples / signal.sample_rate
        level_db = MEAN_POWER_DB + (
            20 * math.log10(signal.gain) if isinstance(signal, Burst) else 0
        )
        chain = [blocks.tag_gate(gr.sizeof_gr_complex, False)]
        if sender := disturbances.of_sender(frame_seconds):
            chain.append(impairments(rate, signal_dbfs=level_db, **sender))
        if silence:
            chain.append(blocks.vector_insert_c([0] * silence, 2**31 - 1, 0))
        per_sample_db = snr_db + disturbances.step_db - level_db - 10 * math.log10(OVERSAMPLING)
        channel = fading_channel(fading, rate, per_sample_db, seed, antennas, correlation)
        super().__init__(
            "otfs_air", gr.io_signature(1, 1, 8), gr.io_signature(antennas, antennas, 8)
        )
        self._chain = chain
        self.connect(self, *chain, channel)
        gain_db = _LEVEL_DBFS - MEAN_POWER_DB - disturbances.tones_db
        band = disturbances.of_band(frame_seconds) | {"signal_dbfs": level_db + gain_db}
        self._radios = [impairments(rate, seed=seed, **(band | front_end)) for _ in range(antennas)]
        for port, radio in enumerate(self._radios):
            gain = blocks.multiply_const_cc(10 ** (gain_db / 20))
            for block in (gain, *radio._blocks):
                block.set_min_output_buffer(0, _BUFFER_ITEMS)
            self.connect((channel, port), gain, radio, (self, port))
