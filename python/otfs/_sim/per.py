# SPDX-License-Identifier: GPL-3.0-or-later
"""Packet error rate against SNR, through the real blocks with no side information."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from .._blocks import endpoints, pmts
from .._blocks.receiver import receiver
from .._blocks.transmitter import SourcedTransmitter
from .._channel.fading import Fading
from .._detection import Detector
from .._modem.header import Coding
from .._modem.packets import MAX_PACKET
from .._modem.preset import Preset
from .._support import checks
from . import sweep
from .air import Air
from .conditions import NO_FADING, Disturbances, FrontEnd
from .parameters import by_name, code_of, describe_antennas, describe_channel
from .tally import Tally

RUN_PACKETS = 50  # each run has a channel and offsets of its own, and starts from silence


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
        disturbances: Disturbances = Disturbances(),
    ) -> None:
        self.preset, self.front_end, self.disturbances = (
            Preset.named(preset),
            front_end,
            disturbances,
        )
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
        Air(
            self.preset, self.fading, 0, 0, disturbances=disturbances, **asdict(front_end)
        )  # or refuses
        self.parameters = {
            "measure": "per",
            **asdict(self.preset),
            **{k: v for k, v in coding._asdict().items() if v != "convolutional"},
            **self.array,
            **(describe_channel(self.fading) if fading else {"profile": "awgn"}),
            **asdict(front_end),
            **disturbances.described(),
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
            threads=1,  # the sweep's other workers have the cores
        )
        between = Air(
            self.preset,
            self.fading,
            snr_db,
            seed,
            disturbances=self.disturbances,
            silence=silence,
            **self.array,
            **self.front_end.draw(rng),
        )
        right = set()

        def check(message: Any) -> None:
            sequence = pmts.sequence(message)
            if [pmts.pdu_data(message).tobytes()] != packets[sequence : sequence + 1]:
                raise RuntimeError(f"packet {sequence} was delivered corrupt")
            right.add(sequence)

        graph = gr.top_block()
        graph.connect(tx, between)
        for port in range(antennas):
            graph.connect((between, port), (rx, port))
        endpoints.run(graph, [tx, endpoints.MessageSink(rx, graph, pdus=check)])
        return self.chances - len(right)

    def enough(self, tally: Tally) -> bool:
        return self.max_errors is not None and tally.errors >= self.max_errors and tally.trials > 1
