# SPDX-License-Identifier: GPL-3.0-or-later
"""Each block alone, and the whole link."""

import time
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .._dsp.constellation import constellation, random_bits
from .._dsp.fading import Fading
from .._dsp.frame import Frame
from .._sim.loopback import Loopback, link_blocks
from .._sim.payload import random_frames

_DISTINCT_FRAMES = 4


def time_graph(*chain: Any) -> tuple[float, float]:
    """Wall and CPU seconds for a finite chain of blocks."""
    graph = gr.top_block()
    graph.connect(*chain)
    wall, cpu = time.perf_counter(), time.process_time()
    graph.run()
    return time.perf_counter() - wall, time.process_time() - cpu


def each_block(frames: int) -> dict[str, dict[str, float]]:
    """Each is fed, over and over, what the blocks before it made of a few frames."""
    frame = Frame()
    bits = random_bits(np.random.default_rng(1), 2 * _DISTINCT_FRAMES * frame.num_symbols)
    data = constellation("qpsk").map(bits)
    tags: list[Any] = []
    results = {}
    for block in link_blocks(frame, Fading(), 20, 1):
        sink = blocks.vector_sink_c()
        time_graph(blocks.vector_source_c(data, False, 1, tags), block, sink)
        wall, _ = time_graph(
            blocks.vector_source_c(data, True, 1, tags),
            blocks.head(gr.sizeof_gr_complex, frames * len(data) // _DISTINCT_FRAMES),
            block,
            blocks.null_sink(gr.sizeof_gr_complex),
        )
        results[type(block).__name__] = {
            "ms": 1e3 * wall / frames,
            "real_time_factor": frames * frame.num_samples / frame.sample_rate / wall,
        }
        data, tags = sink.data(), sink.tags()
    return results


def whole_link(frames: int) -> dict[str, Any]:
    link = Loopback(Frame(), Fading(), 20, 1)
    link.run(random_frames(link.frame_bits, frames, 1))
    return link.report()
