# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing the paper's link in GNU Radio: each block alone, and the whole flowgraph."""

import itertools
import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr

from .._blocks.emulator import channel_emulator
from .._blocks.endpoints import IteratorSource
from .._blocks.equalizer import lmmse_equalizer
from .._channel.fading import Fading
from .._sim.loopback import Loopback, link_blocks
from .._sim.payload import random_frames
from .._support.checks import Samples
from .._waveform.constellation import constellation, random_bits
from .._waveform.frame import Frame

_DISTINCT_FRAMES = 4  # that are replayed into a block


class Seconds(NamedTuple):
    """What a flowgraph took."""

    wall: float
    cpu: float  # of all threads together


class _Stage(NamedTuple):
    """A block of the link, with what the blocks before it made of a few frames."""

    block: Any
    data: Samples
    tags: list[Any]


def time_graph(*chain: Any) -> Seconds:
    """Connect the blocks in a row, run them until the source ends, and return the time taken."""
    graph = gr.top_block()
    graph.connect(*chain)
    wall, cpu = time.perf_counter(), time.process_time()
    graph.run()
    return Seconds(time.perf_counter() - wall, time.process_time() - cpu)


def _six_blocks(frame: Frame) -> list[Any]:
    """Return the blocks from the modulator to the demodulator, around EVA at 20 dB."""
    return link_blocks(frame, [channel_emulator(frame, Fading(), 20, 1)])


def _stages(frame: Frame) -> Iterator[_Stage]:
    """Yield each block of the link with its input."""
    bits = random_bits(np.random.default_rng(1), 2 * _DISTINCT_FRAMES * frame.num_symbols)
    data = constellation("qpsk").map(bits)
    tags: list[Any] = []
    for block in _six_blocks(frame):
        sink = blocks.vector_sink_c()
        time_graph(blocks.vector_source_c(data, tags=tags), block, sink)
        yield _Stage(block, data, tags)
        data, tags = np.array(sink.data(), np.complex64), sink.tags()


class _Replay(gr.sync_block):
    """A source that repeats some frames with their tags, until it has given `count`.

    GNU Radio's vector source and head would take a fifth as long as the equalizer, on one of the
    cores that are being measured.
    """

    def __init__(self, data: Samples, tags: list[Any], count: int) -> None:
        super().__init__("otfs_replay", None, [np.complex64])
        self._frames, self._left = data.reshape(_DISTINCT_FRAMES, -1), count
        length = self._frames.shape[1]
        self._tags = [[t for t in tags if t.offset == i * length] for i in range(_DISTINCT_FRAMES)]
        self.set_output_multiple(length)

    def work(self, _: object, outputs: list[Samples]) -> int:
        slots = outputs[0].reshape(-1, self._frames.shape[1])[: self._left]
        for i, slot in enumerate(slots):
            self._left -= 1
            frame = self._frames[self._left % _DISTINCT_FRAMES]
            if slot[:32].tobytes() != frame[:32].tobytes():  # the ring may still hold it
                slot[:] = frame
            for tag in self._tags[self._left % _DISTINCT_FRAMES]:
                self.add_item_tag(0, self.nitems_written(0) + i * len(slot), tag.key, tag.value)
        return slots.size or -1


def _seconds_a_frame(block: Any, data: Samples, tags: list[Any], frames: int) -> float:
    """Return the wall time for each frame, with the block alone in a flowgraph."""
    source = _Replay(data, tags, frames)
    return time_graph(source, block, blocks.null_sink(gr.sizeof_gr_complex)).wall / frames


def each_block(frames: int) -> dict[str, dict[str, float]]:
    """Return each block's milliseconds a frame and its speed over real time, by its name."""
    frame, results = Frame(), {}
    for block, data, tags in _stages(frame):
        seconds = _seconds_a_frame(block, data, tags, frames)
        factor = frame.num_samples / frame.sample_rate / seconds
        results[type(block).__name__] = {"ms": 1e3 * seconds, "real_time_factor": factor}
    return results


def gain_of_two_threads(frames: int, rounds: int) -> float:
    """Return how many times as fast the equalizer block is on two threads as on one."""
    _, data, tags = next(s for s in _stages(Frame()) if isinstance(s.block, lmmse_equalizer))
    one, two = (lmmse_equalizer(Frame(), threads=threads) for threads in (1, 2))
    return statistics.median(
        _seconds_a_frame(one, data, tags, frames) / _seconds_a_frame(two, data, tags, frames)
        for _ in range(rounds)
    )


def cost_of_small_frames(frames: int, rounds: int) -> float:
    """Return the six blocks' CPU time for a sample at M=64, N=16, over that at the paper's size."""
    symbols = constellation("qpsk").map(
        random_bits(np.random.default_rng(1), 2 * Frame().num_symbols)
    )

    def cpu(frame: Frame) -> float:
        source = IteratorSource(itertools.repeat(symbols, frames))
        return time_graph(source, *_six_blocks(frame), blocks.null_sink(gr.sizeof_gr_complex)).cpu

    return statistics.median(cpu(Frame(64, 16, 2)) / cpu(Frame()) for _ in range(rounds))


def whole_link(frames: int) -> dict[str, Any]:
    """Return the report of a loopback of so many frames, through EVA at 20 dB."""
    link = Loopback(Frame(), Fading(), 20, 1)
    link.run(random_frames(link.frame_bits, frames, 1))
    return link.report()
