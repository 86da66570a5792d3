# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's link as a flowgraph, with its errors counted.

A frame of two streams has two receive antennas, so every block has a port for each stream.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from .._blocks import endpoints, pmts
from .._blocks.detector import detector as detector_block
from .._blocks.emulator import channel_emulator
from .._blocks.equalizer import lmmse_equalizer
from .._blocks.estimator import estimator as estimator_block
from .._blocks.framing import frame_sync, framer
from .._blocks.modulation import cp_insert, cp_remove, demodulator, modulator
from .._blocks.sync_tags import SYNC_TAG
from .._channel.channel_source import FrameSource
from .._channel.fading import Fading
from .._detection import Detector
from .._estimation import Method
from .._estimation.imperfect import is_imperfect
from .._support.checks import Samples
from .._sync.preamble import PULL_IN
from .._sync.trained_burst import burst_for
from .._waveform.constellation import Bits, constellation, random_bits
from .._waveform.frame import Frame, total_symbols
from .air import Air
from .conditions import NO_FADING, FrontEnd, warn_beyond_clock, warn_beyond_search
from .estimators import is_known, warn_beyond_on_air

_BATCH_SYMBOLS = 1 << 16  # small frames are handled this many symbols at a time
_MAX_IN_FLIGHT = 1 << 24  # samples; several times what all the buffers of the link hold


class _SentFrame(NamedTuple):
    """A frame that is on its way through the link."""

    bits: Bits
    symbols: Samples


def receiving_blocks(frame: Frame, estimator: Method = "known") -> list[Any]:
    """Return the blocks from received frames to symbols: cp_remove, any estimator, the equalizer
    and the demodulator."""
    estimating = [] if is_known(estimator) else [estimator_block(frame, estimator)]
    return [cp_remove(frame), *estimating, lmmse_equalizer(frame), demodulator(frame)]


def link_blocks(frame: Frame, between: list[Any], estimator: Method = "known") -> list[Any]:
    """Return the blocks from symbols to symbols, with `between` as the channel."""
    return [modulator(frame), cp_insert(frame), *between, *receiving_blocks(frame, estimator)]


def air_between(frame: Frame, channel: FrameSource, snr_db: float, seed: int) -> list[Any]:
    """Return the blocks between a framer and frame_sync: continuous fading, and the worst front end
    of `otfs per`. No tag crosses them."""
    fading = channel if isinstance(channel, Fading) else NO_FADING
    offset = min(FrontEnd.carrier_offset_hz, 0.9 * PULL_IN * frame.sample_rate)
    warn_beyond_search(fading, offset, frame.sample_rate)
    warn_beyond_clock(burst_for(frame), FrontEnd.clock_offset_ppm, "use a smaller M or N")
    ends = {"streams": frame.streams, "antennas": frame.streams}
    return [Air(burst_for(frame), fading, snr_db, seed, **ends | asdict(FrontEnd(offset)))]


class Loopback:
    """Sends frames of bits through the blocks. Its memory does not grow with their number.

    Args:
        snr_db: Es/N0.
        air: send through the framer, continuous fading, a radio and frame_sync, and not through the
            channel emulator. Frames may then be missed.

    Attributes:
        frame_bits: the bits in all streams of a frame.
        frames, bits, bit_errors: the counts so far. Missed frames count only in `frames`.
        first_frame: the equalized symbols of the first frame that was received, for a plot.
    """

    def __init__(
        self,
        frame: Frame,
        channel: FrameSource,
        snr_db: float,
        seed: int,
        modulation: str = "qpsk",
        detector: Detector = "lmmse",
        estimator: Method = "known",
        air: bool = False,
    ) -> None:
        self.frame, self._burst_samples = frame, burst_for(frame).frame_samples if air else 0
        self.points = constellation(modulation)
        self._frame_symbols = total_symbols(frame)
        self.frame_bits = self._frame_symbols * self.points.bits
        if air:
            if is_known(estimator) or is_imperfect(estimator):
                raise ValueError("nothing on the air knows the channel: use another estimator")
            between = [framer(frame), *air_between(frame, channel, snr_db, seed), frame_sync(frame)]
        else:
            between = [channel_emulator(frame, channel, snr_db, seed)]
        self.blocks = link_blocks(frame, between, estimator)
        # After the emulator, the estimator block has the true channel, and gives its own warning.
        if air and isinstance(channel, Fading):
            warn_beyond_on_air(frame, channel, estimator)
        # The equalizer's bias changes no decision between two levels, but does between more.
        if detector != "lmmse" or len(self.points.levels) > 2:
            self.blocks[-2:] = [detector_block(frame, modulation, detector)]
        self.frames = self.bits = self.bit_errors = self._missed = 0
        self._last_number, self._last_sample = 0, 0.0  # of the last frame that frame_sync found
        self._lock = threading.Lock()
        self._deliver: Callable[[Bits], None]
        self.seconds = self._squared_error = 0.0
        self.first_frame: Samples | None = None
        self._in_flight: deque[_SentFrame] = deque()

    def run(
        self,
        payload: Iterator[Bits],
        deliver: Callable[[Bits], None] = lambda bits: None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """Send the payload, and return when all of it has been received or missed.

        Args:
            payload: gives frame_bits at a time; its last piece may be shorter.
            deliver: is given the received bits in order, with zeros for a missed frame.
            tick: is called now and then, to show progress.
        """
        streams, length = self.frame.streams, self.frame.num_symbols
        source = endpoints.IteratorSource(map(self._by_port, self._send(payload)), outputs=streams)
        self._deliver = deliver
        sink = (
            endpoints.FrameSink(self._receive_synced, length, SYNC_TAG, streams)
            if self._burst_samples
            else endpoints.FunctionSink(self._receive_ports, length, inputs=streams)
        )
        graph = gr.top_block("otfs_loopback")
        for port in range(streams):
            graph.connect(*((block, port) for block in (source, *self.blocks, sink)))
        start = time.perf_counter()
        try:
            endpoints.run(graph, [source, sink], tick)
            self._count_missed(len(self._in_flight))
        finally:
            self.seconds = time.perf_counter() - start

    def report(self) -> dict[str, Any]:
        """Return the counts, the bit error rate, the EVM and the speed, as `otfs loopback` prints
        them."""
        symbols = (self.frames - self._missed) * self._frame_symbols
        rate = self.frames * self.frame.num_samples / self.seconds if self.seconds else 0.0
        return {
            "frames": self.frames,
            "lost_frames": self._missed
            + sum(block.faults() for block in self.blocks if hasattr(block, "faults")),
            "bits": self.bits,
            "bit_errors": self.bit_errors,
            "ber": self.bit_errors / self.bits if self.bits else None,
            "evm_percent": 100 * (self._squared_error / symbols) ** 0.5 if symbols else None,
            "seconds": self.seconds,
            "samples_per_second": rate,
            "real_time_factor": rate / self.frame.sample_rate,
        }

    def _send(self, payload: Iterator[Bits]) -> Iterator[Samples]:
        """Yield the payload's symbols in batches of whole frames, and keep each frame to
        compare."""
        batch: list[Samples] = []
        for bits in payload:
            padded = bits
            if len(bits) < self.frame_bits:
                filler = random_bits(np.random.default_rng(0), self.frame_bits - len(bits))
                padded = np.concatenate([bits, filler])
            batch.append(self.points.map(padded))
            self._in_flight.append(_SentFrame(bits, batch[-1]))
            with self._lock:
                self._count_missed(len(self._in_flight) - self._max_in_flight)
            if len(batch) * self._frame_symbols >= _BATCH_SYMBOLS:
                yield np.concatenate(batch)
                batch = []
        if batch:
            yield np.concatenate(batch)

    def _by_port(self, symbols: Samples) -> Samples:
        """Return whole frames of symbols with a column for each stream."""
        frames = symbols.reshape(-1, self.frame.streams, self.frame.num_symbols)
        return frames.swapaxes(0, 1).reshape(self.frame.streams, -1).T

    def _receive_ports(self, *ports: Samples) -> None:
        """Take the same number of whole frames of each stream."""
        rows = [port.reshape(-1, self.frame.num_symbols) for port in ports]
        self._receive(ports[0] if len(ports) == 1 else np.hstack(rows).reshape(-1))

    @property
    def _max_in_flight(self) -> int:
        """The number of frames on their way, past which the oldest must have been missed."""
        return 100 + _MAX_IN_FLIGHT // self.frame.num_samples if self._burst_samples else 2**62

    def _count_missed(self, count: int) -> None:
        """Count the oldest frames on their way as lost, and not towards the BER."""
        for _ in range(count):
            self._deliver(np.zeros_like(self._in_flight.popleft().bits))
            self.frames, self._missed = self.frames + 1, self._missed + 1

    def _receive_synced(self, symbols: Samples, sync: Any) -> None:
        """Take a frame that frame_sync has found. Its place in the stream shows which one it is."""
        sample = pmts.number(sync, "sample")
        number = self._last_number + round((sample - self._last_sample) / self._burst_samples)
        self._last_number, self._last_sample = number, sample
        with self._lock:
            if 0 <= number - self.frames < len(self._in_flight):
                self._count_missed(number - self.frames)
                self._receive(symbols)

    def _receive(self, symbols: Samples) -> None:
        """Compare whole frames of symbols with the oldest that were sent, and deliver their
        bits."""
        count = len(symbols) // self._frame_symbols
        sent = [self._in_flight.popleft() for _ in range(count)]
        bits = np.concatenate([frame.bits for frame in sent])
        points = np.concatenate([frame.symbols for frame in sent])
        decided = self.points.slice(symbols)[: len(bits)]
        self._deliver(decided)
        if self.first_frame is None:
            self.first_frame = symbols[: self._frame_symbols].copy()
        error = (symbols - points).view(np.float32)
        self._squared_error += float(np.einsum("i,i", error, error))
        self.bit_errors += int(np.count_nonzero(decided != bits))
        self.bits += len(bits)
        self.frames += count
