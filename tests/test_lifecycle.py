# SPDX-License-Identifier: GPL-3.0-or-later
"""Building, starting, stopping and destroying flowgraphs, over and over."""

import gc
import os
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._bench.machine import memory_mb
from support import run_python, wait

FRAME, PRESET = otfs.Frame(64, 16, 4), otfs.Preset(1e6, 64, 16, 9)


def cycle(running_seconds):
    graph = gr.top_block()
    graph.connect(
        blocks.null_source(8),
        *(otfs.modulator(FRAME), otfs.cp_insert(FRAME)),
        *(otfs.channel_emulator(FRAME, otfs.Fading(), 20), otfs.cp_remove(FRAME)),
        *(otfs.lmmse_equalizer(FRAME, threads=2), otfs.demodulator(FRAME), blocks.null_sink(8)),
    )
    rx = otfs.receiver(PRESET)
    graph.connect(blocks.null_source(1), otfs.transmitter(PRESET, packet_bytes=50), rx)
    graph.start(4096)
    time.sleep(running_seconds)
    graph.stop()
    wait(graph)
    return rx.stats()["packets"]


def resources():
    gc.collect()
    time.sleep(0.2)  # the threads that waited are on their way out
    shared = Path("/proc/self/maps").read_text().count("rw-s")  # the stream buffers
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd")), shared, memory_mb()


@pytest.mark.slow
def test_500_cycles_leak_nothing_and_never_hang():
    pauses = np.random.default_rng(0).uniform(0, 0.012, 500) * (np.arange(500) % 3 > 0)
    assert cycle(0.5) > 0
    for pause in pauses[:100]:
        cycle(pause)
    *counts, memory = resources()
    for pause in pauses[100:]:
        cycle(pause)
    *counts_after, memory_after = resources()
    assert counts_after == counts
    assert memory_after < memory + 40  # one cycle's blocks and buffers are over 10 MB


def test_blas_has_one_thread_for_as_long_as_a_block_needs_that():
    script = """
import gc, threadpoolctl
from gnuradio import blocks, gr, otfs
def show():
    gc.collect()
    print(*{i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"})
threadpoolctl.threadpool_limits(2)
graph, fading = gr.top_block(), otfs.fading_channel(otfs.Fading(), 1e6)
graph.connect(blocks.null_source(8), otfs.receiver())
del fading
show()
del graph
show()
"""
    assert run_python(script).printed.split() == ["1", "2"]
