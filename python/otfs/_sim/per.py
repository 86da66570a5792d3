# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet error rate against SNR, through the real blocks with no side information."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from .._air.burst import Burst
from .._air.pulse import MEAN_POWER_DB, OVERSAMPLING
from .._blocks import endpoints, pmts
from .._blocks.fading_channel import fading_channel
from .._blocks.impairments import impairments
from .._blocks.receiver import receiver
from .._blocks.transmitter import SourcedTransmitter
from .._detect import Detector
from .._dsp import checks
from .._dsp.fading import Fading
from .._dsp.profiles import Profile
from .._modem.header import Coding
from .._modem.packets import MAX_PACKET
from .._modem.preset import Preset
from . import sweep
from .parameters import by_name, code_of, describe_antennas, describe_channel
from .tally import Tally

RUN_PACKETS = 50  # each run has a channel and offsets of its own, and starts from silence
NO_FADING = Fading(Profile([0], [0], line_of_sight=True), speed_kmh=0)
TYPICAL = Fading(fractional_delay=True, fractional_doppler=True)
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


class Air(gr.hier_block2):
    """What lies between the two ends. The SNR is each antenna's, in the symbol-rate bandwidth."""

    def __init__(
        self,
        signal: Preset | Burst,
        fading: Fading,
        snr_db: float,
        seed: int,
        antennas: int = 1,
        correlation: float = 0.0,
        **front_end: Any,
    ) -> None:
        from gnuradio import blocks

        level_db = MEAN_POWER_DB + (
            20 * math.log10(signal.gain) if isinstance(signal, Burst) else 0
        )
        per_sample_db = snr_db - level_db - 10 * math.log10(OVERSAMPLING)
        channel = fading_channel(
            fading, signal.sample_rate, per_sample_db, seed, antennas, correlation
        )
        super().__init__(
            "otfs_air", gr.io_signature(1, 1, 8), gr.io_signature(antennas, antennas, 8)
        )
        self.connect(self, blocks.tag_gate(gr.sizeof_gr_complex, False), channel)
        level = {"signal_dbfs": _LEVEL_DBFS + level_db - MEAN_POWER_DB}
        self._radios = [
            impairments(signal.sample_rate, seed=seed, **(level | front_end))
            for _ in range(antennas)
        ]
        for port, radio in enumerate(self._radios):
            gain = blocks.multiply_const_cc(10 ** ((_LEVEL_DBFS - MEAN_POWER_DB) / 20))
            self.connect((channel, port), gain, radio, (self, port))


class PerExperiment:
    batch = 1

    def __init__(
        self,
        snr_db: ArrayLike,
        preset: str | Preset,
        fading: Fading | None,
        front_end: FrontEnd,
        detectors: Detector | Iterable[Detector],
        coding: Coding,
        packets: int,
        packet_bytes: int,
        max_errors: int | None,
        seed: int,
        estimator: str = "taps",
        antennas: int = 1,
        correlation: float = 0.0,
    ) -> None:
        self.preset, self.front_end = Preset.named(preset), front_end
        self.fading = NO_FADING if fading is None else checks.instance("channel", fading, Fading)
        self.coding, self.array = coding, describe_antennas(antennas, correlation)
        self.detectors, self.estimator = by_name(detectors), estimator
        for detector in self.detectors.values():
            receiver(self.preset, detector, estimator=estimator)  # refuses what is wrong
        snrs = sweep.snr_list(snr_db)
        self.trials = -(-checks.whole("packets", packets, 1) // RUN_PACKETS)
        self.chances = -(-packets // self.trials)  # the packets in a run
        self.packet_bytes = checks.whole("packet_bytes", packet_bytes, 1, MAX_PACKET)
        self.max_errors = None if max_errors is None else checks.whole("max_errors", max_errors, 1)
        self.seed = checks.whole("seed", seed, 0)
        Air(self.preset, self.fading, 0, 0, **asdict(front_end))  # refuses what is wrong
        self.parameters = {
            "measure": "per",
            **asdict(self.preset),
            **{k: v for k, v in coding._asdict().items() if v != "convolutional"},
            **self.array,
            **(describe_channel(self.fading) if fading else {"profile": "awgn"}),
            **asdict(front_end),
            "detectors": list(self.detectors),
            **({"detector_code": code} if (code := code_of(self.detectors)) else {}),
            **({"estimator": estimator} if estimator != "taps" else {}),
            "snr_db": snrs,
            "packets": self.trials * self.chances,
            "packet_bytes": self.packet_bytes,
            "max_errors": self.max_errors,
            "seed": self.seed,
        }

    def __call__(self, key: tuple[Any, ...], trials: range) -> list[sweep.Outcome]:
        return [(self._losses(key[0], key[1], sweep.trial_rng(self.seed, t)),) for t in trials]

    def _losses(self, detector: str, snr_db: float, rng: np.random.Generator) -> int:
        from gnuradio import blocks

        packets = [rng.bytes(self.packet_bytes) for _ in range(self.chances)]
        silence, seed = int(rng.integers(1, self.preset.frame_samples)), int(rng.integers(1 << 30))
        tx = SourcedTransmitter(self.preset, self.coding, iter(packets))
        antennas = self.array.get("antennas", 1)
        rx = receiver(
            self.preset,
            self.detectors[detector],
            estimator=self.estimator,
            antennas=antennas,
            live=False,
        )
        lead_in = blocks.vector_insert_c([0] * silence, 2**31 - 1, 0)
        between = Air(
            self.preset, self.fading, snr_db, seed, **self.array, **self.front_end.draw(rng)
        )
        right = set()

        def check(message: Any) -> None:
            sequence = pmts.sequence(message)
            if [pmts.pdu_data(message).tobytes()] != packets[sequence : sequence + 1]:
                raise RuntimeError(f"packet {sequence} was delivered corrupt")
            right.add(sequence)

        graph = gr.top_block()
        graph.connect(tx, lead_in, between)
        for port in range(antennas):
            graph.connect((between, port), (rx, port))
        endpoints.run(graph, [tx, endpoints.MessageSink(rx, graph, pdus=check)])
        return self.chances - len(right)

    def enough(self, tally: Tally) -> bool:
        return self.max_errors is not None and tally.errors >= self.max_errors and tally.trials > 1
