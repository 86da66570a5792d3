# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs bench: times the equalizer against LAPACK, the blocks, the decoders and the modem.

The measurements are in _bench. Each part imports its own, since they are slow to load and most
need GNU Radio.
"""

import argparse
import importlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _gnuradio, _native
from .._modem.preset import PRESETS
from .._support import stdio
from . import options, output

_Report = dict[str, Any]


class _Effort(NamedTuple):
    """How long to measure."""

    rounds: int  # of a comparison, whose median is reported
    frames: int  # in a round


class _Part(NamedTuple):
    """One of the benchmarks that --only chooses among."""

    measure: Callable[[_Effort], _Report]  # returns its entries of the report
    show: Callable[[_Report], None]  # is given the whole report
    needs_gnuradio: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs bench."""
    add = parser.add_argument
    add("--only", nargs="+", choices=list(_PARTS), help="measure just these")
    add("--quick", action="store_true", help="fewer repeats, rougher figures")
    add("--instruction-set", choices=_native.instruction_sets(), help="(default: the best)")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Measure the parts that were asked for, print their tables, and return the exit status."""
    from .._bench import machine

    names = [name for name in _PARTS if name in (args.only or _PARTS)]
    if not _gnuradio.AVAILABLE:
        left_out = [name for name in names if _PARTS[name].needs_gnuradio]
        if left_out and args.only:
            print(_gnuradio.why_missing(f"otfs bench --only {left_out[0]}"), file=sys.stderr)
            return 1
        if left_out:
            stdio.say(f"these parts need GNU Radio, and are left out: {', '.join(left_out)}")
        names = [name for name in names if name not in left_out]
    if args.instruction_set:
        _native.select_instruction_set(args.instruction_set)
    effort = _Effort(rounds=1, frames=12) if args.quick else _Effort(rounds=7, frames=300)
    importlib.import_module("scipy.linalg")  # so that the machine's description names its LAPACK
    report: _Report = {"machine": machine.describe()}
    with output.progress(len(names), "part") as bar:
        for name in names:
            report |= _PARTS[name].measure(effort)
            bar.update()
    if args.json:
        output.print_json(report)
        return 0
    output.show(
        "{cpu}, {cores} cores; {instruction_set}; LAPACK: {lapack}".format(**report["machine"])
    )
    for name in names:
        output.show()
        _PARTS[name].show(report)
    return 0


def _measure_flowgraph(effort: _Effort) -> _Report:
    from .._bench import flowgraph, machine

    return {
        "flowgraph": flowgraph.whole_link(effort.frames),
        "peak_memory_mb": machine.peak_memory_mb(),
        "blocks": flowgraph.each_block(effort.frames),
    }


def _measure_equalize(effort: _Effort) -> _Report:
    from .._bench import equalizer

    cases = equalizer.CASES.items()
    return {"equalize": {name: equalizer.measure(case, effort.rounds) for name, case in cases}}


def _measure_scaling(effort: _Effort) -> _Report:
    from .._bench import equalizer

    scaling: _Report = {"ten_times_the_frame": equalizer.ten_times_the_frame(effort.rounds)}
    if _gnuradio.AVAILABLE:
        from .._bench import flowgraph

        scaling["two_threads"] = flowgraph.gain_of_two_threads(2 * effort.frames, effort.rounds)
        scaling["small_frames"] = flowgraph.cost_of_small_frames(effort.frames // 4, effort.rounds)
    scaling["ep_over_lmmse"] = equalizer.cost_of_ep(effort.frames)
    return {"scaling": scaling}


def _measure_chain(effort: _Effort) -> _Report:
    from .._bench import chain

    return {"chain": chain.measure(2 * effort.frames)}


def _measure_ldpc(effort: _Effort) -> _Report:
    from .._bench import decoders

    return {"ldpc": decoders.measure(2 * effort.frames)}


def _measure_modem(effort: _Effort) -> _Report:
    from .._bench import modem

    seconds = effort.frames / 100
    return {"modem": {name: modem.measure(preset, seconds) for name, preset in PRESETS.items()}}


def _print_flowgraph(report: _Report) -> None:
    output.show(f"{'blocks, each alone':34}    ms  x real time")
    for name, row in report["blocks"].items():
        output.show(f"  {name:30} {row['ms']:7.2f} {row['real_time_factor']:12.2f}")
    factor, memory = report["flowgraph"]["real_time_factor"], report["peak_memory_mb"]
    output.show(f"whole flowgraph: {factor:.2f} times real time, peak memory {memory:.0f} MB")


def _print_equalize(report: _Report) -> None:
    output.show(f"{'equalize, one thread':34}    ms  LAPACK ms  x LAPACK  x real time    error")
    for row in report["equalize"].values():
        output.show(
            "  {label:30} {ms:7.2f} {lapack_ms:10.1f} {speedup:9.1f} "
            "{real_time_factor:12.2f} {worst_error:8.0e}".format(**row)
        )
    eva = report["equalize"]["eva"]
    output.show(
        f"EVA runs at {eva['share_of_peak']:.0%} of this core's peak of "
        f"{eva['peak_multiply_adds'] / 1e9:.0f} G multiply-adds a second"
    )


def _print_scaling(report: _Report) -> None:
    scaling = report["scaling"]
    output.show(
        "ten times the frame: {time_ratio:.1f} times the time, {memory_ratio:.1f} times "
        "the memory".format(**scaling["ten_times_the_frame"])
    )
    if "two_threads" in scaling:
        output.show(
            "the equalizer block on two threads: {two_threads:.2f} times as fast".format(**scaling)
        )
        output.show(
            "frames of 64 by 16: {small_frames:.2f} times the CPU for a sample".format(**scaling)
        )
    output.show(f"detector ep: {scaling['ep_over_lmmse']:.1f} times the cost of lmmse")


def _print_chain(report: _Report) -> None:
    output.show(
        "receiving chain, frame_sync to demodulator: {real_time_factor:.2f} times real time, "
        "{cores_at_real_time:.2f} cores at real time, {frames_missed} frames missed".format(
            **report["chain"]
        )
    )


def _print_ldpc(report: _Report) -> None:
    output.show(f"{'decoders, rate 1/2 at 2.5 dB':34} Mbit/s       BER")
    for row in report["ldpc"].values():
        output.show("  {label:30} {mbit_per_second:8.2f} {ber:9.1e}".format(**row))


def _print_modem(report: _Report) -> None:
    modems = report["modem"]
    rows = {
        "transmitter_real_time_factor_on_one_core": "transmitter, x real time on one core",
        "receiver_real_time_factor": "receiver, x real time",
        "receiver_cores_at_real_time": "  cores used at real time",
        "idle_cores": "  cores used on noise alone",
        "latency_median_ms": "  latency in ms, median",
        "latency_99th_percentile_ms": "  latency in ms, 99th percentile",
        "frame_ms": "ms of air in a frame",
    }
    output.show(
        f"{'modem, QPSK 1/2 LDPC, EVA at 500 km/h':40}" + "".join(f"{name:>8}" for name in modems)
    )
    for key, label in rows.items():
        output.show(f"  {label:38}" + "".join(f"{m[key]:8.2f}" for m in modems.values()))
    for stage in modems["wide"]["stage_ms"]:
        output.show(
            f"    ms in the {stage:26}"
            + "".join(f"{m['stage_ms'][stage]:8.2f}" for m in modems.values())
        )


_PARTS = {
    # The flowgraph is first, so that the peak memory is its own.
    "flowgraph": _Part(_measure_flowgraph, _print_flowgraph, needs_gnuradio=True),
    "equalize": _Part(_measure_equalize, _print_equalize, needs_gnuradio=False),
    "scaling": _Part(_measure_scaling, _print_scaling, needs_gnuradio=False),
    "chain": _Part(_measure_chain, _print_chain, needs_gnuradio=True),
    "ldpc": _Part(_measure_ldpc, _print_ldpc, needs_gnuradio=True),
    "modem": _Part(_measure_modem, _print_modem, needs_gnuradio=True),
}
