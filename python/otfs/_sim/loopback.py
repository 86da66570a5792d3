# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link as a flowgraph, with its errors counted."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from .._blocks import ends
from .._blocks.detector import detector as detector_block
from .._blocks.emulator import channel_emulator
from .._blocks.equalizer import lmmse_equalizer
from .._blocks.stages import cp_insert, cp_remove, demodulator, modulator
from .._detect import Detector
from .._dsp.channel import Paths
from .._dsp.checks import Samples
from .._dsp.constellation import Bits, constellation, random_bits
from .._dsp.fading import Fading
from .._dsp.frame import Frame

_BATCH_SYMBOLS = 1 << 16  # small frames are handled this many symbols at a time


def link_blocks(frame: Frame, channel: Paths | Fading, snr_db: float, seed: int) -> list[Any]:
    return [
        modulator(frame),
        cp_insert(frame),
        channel_emulator(frame, channel, snr_db, seed),
        cp_remove(frame),
        lmmse_equalizer(frame),
        demodulator(frame),
    ]


class Loopback:
    """Sends frames of bits through the six blocks. Its memory does not grow with their number."""

    def __init__(
        self,
        frame: Frame,
        channel: Paths | Fading,
        snr_db: float,
        seed: int,
        modulation: str = "qpsk",
        detector: Detector = "lmmse",
    ) -> None:
        self.frame, self.channel = frame, channel
        self.points = constellation(modulation)
        self.frame_bits = frame.num_symbols * self.points.bits
        self.blocks = link_blocks(frame, channel, snr_db, seed)
        # The equalizer's bias changes no decision between two levels, but does between more.
        if detector != "lmmse" or len(self.points.levels) > 2:
            self.blocks[-2:] = [detector_block(frame, modulation, detector)]
        self.frames = self.bits = self.bit_errors = 0
        self.seconds = self._squared_error = 0.0
        self.first_frame: Samples | None = None
        self._in_flight: deque[tuple[Bits, Samples]] = deque()

    def run(
        self,
        payload: Iterator[Bits],
        deliver: Callable[[Bits], None] = lambda bits: None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`payload` gives frame_bits at a time; its last piece may be shorter."""
        source = ends.IteratorSource(self._send(payload))
        sink = ends.FunctionSink(lambda s: self._receive(s, deliver), self.frame.num_symbols)
        graph = gr.top_block("otfs_loopback")
        graph.connect(source, *self.blocks, sink)
        start = time.perf_counter()
        try:
            ends.run(graph, [source, sink], tick)
        finally:
            self.seconds = time.perf_counter() - start

    def report(self) -> dict[str, Any]:
        symbols = self.frames * self.frame.num_symbols
        rate = self.frames * self.frame.num_samples / self.seconds if self.seconds else 0.0
        return {
            "frames": self.frames,
            "lost_frames": sum(block.faults() for block in self.blocks),
            "bits": self.bits,
            "bit_errors": self.bit_errors,
            "ber": self.bit_errors / self.bits if self.bits else None,
            "evm_percent": 100 * (self._squared_error / symbols) ** 0.5 if symbols else None,
            "seconds": self.seconds,
            "samples_per_second": rate,
            "real_time_factor": rate / self.frame.sample_rate,
        }

    def _send(self, payload: Iterator[Bits]) -> Iterator[Samples]:
        batch: list[Samples] = []
        for bits in payload:
            padded = bits
            if len(bits) < self.frame_bits:
                filler = random_bits(np.random.default_rng(0), self.frame_bits - len(bits))
                padded = np.concatenate([bits, filler])
            batch.append(self.points.map(padded))
            self._in_flight.append((bits, batch[-1]))
            if len(batch) * self.frame.num_symbols >= _BATCH_SYMBOLS:
                yield np.concatenate(batch)
                batch = []
        if batch:
            yield np.concatenate(batch)

    def _receive(self, symbols: Samples, deliver: Callable[[Bits], None]) -> None:
        count = len(symbols) // self.frame.num_symbols
        sent = [self._in_flight.popleft() for _ in range(count)]
        bits, points = (np.concatenate(column) for column in zip(*sent))
        decided = self.points.slice(symbols)[: len(bits)]
        deliver(decided)
        if self.first_frame is None:
            self.first_frame = symbols[: self.frame.num_symbols].copy()
        error = (symbols - points).view(np.float32)
        self._squared_error += float(np.einsum("i,i", error, error))
        self.bit_errors += int(np.count_nonzero(decided != bits))
        self.bits += len(bits)
        self.frames += count
