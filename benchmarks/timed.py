# SPDX-License-Identifier: GPL-3.0-or-later
"""Times one piece of work for against_release.py, with whichever gr-otfs is on the path.

usage: timed.py RESULT.json INSTRUCTION_SET WORK [ARGUMENT ...]

It runs under the release as well as under this tree. So of the private names it uses only those
that both have: _native.select_instruction_set, _cli.main, _bench.machine and _bench.modem.measure.
"""

import ctypes
import json
import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr, otfs
from gnuradio.otfs import _native
from gnuradio.otfs._bench import machine
from gnuradio.otfs._cli import main

Figures = dict[str, float]  # "wall" and "cpu" are in seconds

_EQUALIZED_FRAMES = 100
_SETTLING_SECONDS = 0.5  # for a flowgraph's start, before it is measured


def _cpu_seconds() -> float:
    """Return the CPU time of this process, and of the workers that it has waited for."""
    workers = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + workers.ru_utime + workers.ru_stime


def command(*arguments: str) -> Figures:
    """Return the times and the exit status of `otfs`, once Python has started."""
    wall, cpu = time.perf_counter(), _cpu_seconds()
    status = main(arguments)
    return {"wall": time.perf_counter() - wall, "cpu": _cpu_seconds() - cpu, "status": status}


def lock_share(library: str, *arguments: str) -> Figures:
    """Return the figures of `otfs`, with the share of its CPU time that holds Python's lock from
    the start of its flowgraph on. `library` is the compiled lock_probe.cc."""
    probe, start_graph = ctypes.CDLL(library), gr.top_block.start
    probe.stop.restype = ctypes.c_double

    def start_both(*given: Any) -> None:
        probe.start()
        start_graph(*given)

    gr.top_block.start = start_both
    return command(*arguments) | {"lock_share": probe.stop()}


def equalize(case: str) -> Figures:
    """Return the median times of otfs.equalize for one frame of the paper's size, on EVA at 20 dB.

    The case "fractional" has fractional delays and Dopplers.
    """
    fractional, rng, noise_var = case == "fractional", np.random.default_rng(1), 0.01
    fading = otfs.Fading(fractional_delay=fractional, fractional_doppler=fractional)
    frame = otfs.Frame(guard=max(otfs.Frame().guard, fading.min_guard(otfs.Frame())))
    symbols = otfs.map_bits(rng.integers(0, 2, 2 * frame.num_symbols))
    sent = otfs.add_guard(frame, otfs.modulate(frame, symbols))
    noise = (noise_var / 2) ** 0.5 * rng.standard_normal(2 * len(sent)).view(complex)
    walls, cpus = [], []
    for _ in range(_EQUALIZED_FRAMES):
        paths = fading.draw(frame, rng)
        received = otfs.remove_guard(frame, otfs.propagate(frame, sent, paths) + noise)
        wall, cpu = time.perf_counter(), time.process_time()
        otfs.equalize(frame, received, paths, noise_var)
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return {"wall": statistics.median(walls), "cpu": statistics.median(cpus)}


def idle(name: str, seconds: str) -> Figures:
    """Return the cores that a receiver and its source take on noise that arrives in real time."""
    preset, graph = otfs.Preset.named(name), gr.top_block()
    noise = 0.01 * np.random.default_rng(1).standard_normal(1 << 21).view(complex)
    source, receiver = blocks.vector_source_c(noise, repeat=True), otfs.receiver(preset)
    graph.connect(source, blocks.throttle(gr.sizeof_gr_complex, preset.sample_rate), receiver)
    graph.start()
    time.sleep(_SETTLING_SECONDS)
    wall, cpu = time.perf_counter(), time.process_time()
    time.sleep(float(seconds))
    cores = (time.process_time() - cpu) / (time.perf_counter() - wall)
    graph.stop()
    graph.wait()
    return {"cores": cores}


def latency(name: str, seconds: str) -> Figures:
    """Return the time from a frame's last sample to its packets, in frames, as in `otfs bench`."""
    from gnuradio.otfs._bench import modem  # the other works' memory should not include it

    report = modem.measure(otfs.Preset.named(name), float(seconds))
    return {
        "median": report["latency_median_ms"] / report["frame_ms"],
        "99th percentile": report["latency_99th_percentile_ms"] / report["frame_ms"],
    }


WORKS: dict[str, Callable[..., Figures]] = {
    work.__name__: work for work in (command, lock_share, equalize, idle, latency)
}

if __name__ == "__main__":
    result, instruction_set, name, *arguments = sys.argv[1:]
    _native.select_instruction_set(instruction_set)
    figures = WORKS[name](*arguments) | {"megabytes": machine.peak_memory_mb()}
    Path(result).write_text(json.dumps({"package": otfs.__file__, "figures": figures}))
