# SPDX-License-Identifier: GPL-3.0-or-later
"""Times one piece of work for against_release.py, with whichever gr-otfs is on the path.

usage: timed.py RESULT.json INSTRUCTION_SET WORK [ARGUMENT ...]
"""

import ctypes
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import _native
from gnuradio.otfs._bench import equalizer, machine, modem
from gnuradio.otfs._cli import main

Figures = dict[str, float]


def command(*arguments: str) -> Figures:
    """Of `otfs`, once Python has started."""
    wall, cpu = time.perf_counter(), time.process_time()
    main(arguments)
    return {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu}


def lock_share(library: str, *arguments: str) -> Figures:
    """Of `otfs`, from the start of its flowgraph on."""
    probe, start = ctypes.CDLL(library), gr.top_block.start
    probe.stop.restype = ctypes.c_double
    gr.top_block.start = lambda graph: (probe.start(), start(graph))
    return command(*arguments) | {"lock_share": probe.stop()}


def equalize(case: str) -> Figures:
    seconds = equalizer.time_equalize(equalizer.CASES[case], np.random.default_rng(1), 100)
    return {"seconds": statistics.median(seconds)}


def idle(name: str) -> Figures:
    """The cores that a receiver and its source take on noise that arrives in real time."""
    preset, graph = otfs.Preset.named(name), gr.top_block()
    noise = 0.01 * np.random.default_rng(1).standard_normal(1 << 21).view(complex)
    chain = blocks.vector_source_c(noise, True), blocks.throttle(8, preset.sample_rate)
    graph.connect(*chain, receiver := otfs.receiver(preset))
    graph.start()
    time.sleep(0.5)
    wall, cpu = time.perf_counter(), time.process_time()
    time.sleep(2)
    cores = (time.process_time() - cpu) / (time.perf_counter() - wall)
    graph.stop()
    graph.wait()
    return {"cpu": cores, "frames": receiver.stats()["frames"]}


def latency(name: str) -> Figures:
    found = modem.measure(otfs.Preset.named(name), 5)
    return {"frames": found["latency_99th_percentile_ms"] / found["frame_ms"]}


if __name__ == "__main__":
    result, instruction_set, work, *given = sys.argv[1:]
    _native.select_instruction_set(instruction_set)
    figures = globals()[work](*given) | {"megabytes": machine.peak_memory_mb()}
    Path(result).write_text(json.dumps(figures))
