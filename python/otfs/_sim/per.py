# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's packet error rate against SNR, through the real blocks with no side information."""

from collections.abc import Iterator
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
from .._estimation import Method
from .._modem.header import Coding
from .._modem.packets import MAX_PACKET
from .._modem.preset import Preset
from .._modem.short_frames import full_preset
from .._support import checks
from .._support.user_parts import deep_fingerprint, name_of
from . import sweep
from .air import Air
from .channel_parameters import describe_antennas, describe_channel
from .conditions import NO_FADING, Disturbances, FrontEnd, warn_beyond_search
from .estimators import warn_beyond_on_air
from .experiment import Outcome, OwnPart, own_among
from .parameters import describe_detectors
from .tally import PointKey, Tally

RUN_PACKETS = 50  # each run has a channel and offsets of its own, and starts from silence


class PerExperiment:
    """The Experiment of `otfs per`. A trial is one run of a flowgraph from the transmitter
    through the air to the receiver, with up to RUN_PACKETS random packets.

    Args:
        snr_db: of each antenna, in the symbol-rate bandwidth, and of all senders together.
        fading: None for white noise alone.
        detectors: by the names that their points have.
        packets: for each point, at most. It is rounded up so that the runs are equal.
        max_errors: a point stops once it has lost this many packets, and has two runs.
    """

    batch = 1  # a run takes long enough to be a task of its own
    distinct_channels: int | None = None

    def __init__(
        self,
        snr_db: ArrayLike,
        preset: str | Preset,
        fading: Fading | None,
        front_end: FrontEnd,
        detectors: dict[str, Detector],
        coding: Coding,
        packets: int,
        packet_bytes: int,
        max_errors: int | None,
        seed: int,
        estimator: Method = "taps",
        antennas: int = 1,
        correlation: float = 0.0,
        disturbances: Disturbances = Disturbances(),
        tx_correlation: float = 0.0,
    ) -> None:
        self.preset = Preset.named(preset)
        self.front_end, self.disturbances = front_end, disturbances
        self.fading = NO_FADING if fading is None else checks.instance("channel", fading, Fading)
        self.coding, self._signal = coding, full_preset(self.preset, coding.streams)
        self._antennas = describe_antennas(antennas, correlation, coding.streams, tx_correlation)
        if coding.streams > 1 and fading is None:
            checks.caution(
                "with no fading there is one path, which has rank one, so no receiver can separate "
                "the two streams: name a --profile"
            )
        self.detectors, self.estimator = detectors, estimator
        for detector in self.detectors.values():
            receiver(self.preset, detector, estimator=estimator)  # refuses what is wrong
        snrs = sweep.snr_list(snr_db)
        self.trials = -(-checks.whole("packets", packets, 1) // RUN_PACKETS)
        self.chances = -(-packets // self.trials)  # the packets in a run
        self.packet_bytes = checks.whole("packet_bytes", packet_bytes, 1, MAX_PACKET)
        self.max_errors = None if max_errors is None else checks.whole("max_errors", max_errors, 1)
        self.seed = checks.whole("seed", seed, 0)
        # Making the blocks once refuses a bad impairment before the sweep starts.
        Air(self.preset, self.fading, 0, 0, disturbances=disturbances, **asdict(front_end))
        warn_beyond_search(self.fading, front_end.carrier_offset_hz, self.preset.symbol_rate)
        warn_beyond_on_air(self.preset.frame, self.fading, estimator)
        self.parameters = {
            "measure": "per",
            **asdict(self.preset),
            **{k: v for k, v in coding._asdict().items() if v not in ("convolutional", 1)},
            **self._antennas,
            **(describe_channel(self.fading) if fading else {"profile": "awgn"}),
            **asdict(front_end),
            **disturbances.described(),
            **{key: value for key, value in describe_detectors(detectors).items() if value},
            **({"estimator": name_of(estimator)} if estimator != "taps" else {}),
            **({"estimator_code": [deep_fingerprint(estimator)]} if callable(estimator) else {}),
            "snr_db": snrs,
            "packets": self.trials * self.chances,
            "packet_bytes": self.packet_bytes,
            "max_errors": self.max_errors,
            "seed": self.seed,
        }

    def __call__(self, key: PointKey, trials: range) -> Iterator[Outcome]:
        """Yield the outcome of each of these runs, at one point."""
        for trial in trials:
            rng = sweep.trial_rng(self.seed, trial)
            yield Outcome(self._packets_lost(key.detector, key.snr_db, rng))

    def own_parts(self, key: PointKey) -> list[OwnPart]:
        """Return the user's own parts that take part in a point."""
        return own_among(estimator=self.estimator, detector=self.detectors[key.detector])

    def _packets_lost(self, detector: str, snr_db: float, rng: np.random.Generator) -> int:
        """Do one run, and return how many packets did not arrive. A corrupt one is a
        RuntimeError."""
        packets = [rng.bytes(self.packet_bytes) for _ in range(self.chances)]
        silence, seed = int(rng.integers(1, self.preset.frame_samples)), int(rng.integers(1 << 30))
        tx = SourcedTransmitter(self.preset, self.coding, iter(packets))
        antennas = self._antennas.get("antennas", 1)
        rx = receiver(
            self.preset,
            self.detectors[detector],
            estimator=self.estimator,
            antennas=antennas,
            live=False,
            threads=1,  # the sweep's other workers have the cores
        )
        air = Air(
            self._signal,
            self.fading,
            snr_db,
            seed,
            disturbances=self.disturbances,
            silence=silence,
            streams=self.coding.streams,
            **self._antennas,
            **self.front_end.draw(rng),
        )
        delivered = set()

        def check(message: Any) -> None:
            sequence = pmts.sequence(message)
            if [pmts.pdu_data(message).tobytes()] != packets[sequence : sequence + 1]:
                raise RuntimeError(f"packet {sequence} was delivered corrupt")
            delivered.add(sequence)

        graph = gr.top_block()
        for port in range(self.coding.streams):
            graph.connect((tx, port), (air, port))
        for port in range(antennas):
            graph.connect((air, port), (rx, port))
        endpoints.run(graph, [tx, endpoints.MessageSink(rx, graph, pdus=check)])
        return self.chances - len(delivered)

    def enough(self, tally: Tally) -> bool:
        """Return whether a point with this tally may stop early."""
        return self.max_errors is not None and tally.errors >= self.max_errors and tally.trials > 1
