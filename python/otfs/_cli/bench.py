# SPDX-License-Identifier: GPL-3.0-or-later
"""time the equalizer against LAPACK, each block, the flowgraphs, the decoders and the modem"""

import argparse
from typing import Any

from .. import _native
from .._modem.preset import PRESETS
from . import options, output

_PARTS = ("flowgraph", "equalize", "scaling", "chain", "ldpc", "modem")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", nargs="+", choices=_PARTS, default=_PARTS, help="measure just these")
    add("--quick", action="store_true", help="fewer repeats, rougher figures")
    add("--instruction-set", choices=_native.instruction_sets(), help="(default: the best)")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from .._bench import chain, decoders, equalizer, flowgraph, machine, modem  # slow to load

    if args.instruction_set:
        _native.select_instruction_set(args.instruction_set)
    rounds, frames = (1, 12) if args.quick else (7, 300)
    report: dict[str, Any] = {"machine": machine.describe()}
    with output.progress(len(set(args.only)), "part") as bar:
        if "flowgraph" in args.only:  # first, so that the peak memory is its own
            report["flowgraph"] = flowgraph.whole_link(frames)
            report["peak_memory_mb"] = machine.peak_memory_mb()
            report["blocks"] = flowgraph.each_block(frames)
            bar.update()
        if "equalize" in args.only:
            report["equalize"] = {
                k: equalizer.measure(c, rounds) for k, c in equalizer.CASES.items()
            }
            bar.update()
        if "scaling" in args.only:
            report["scaling"] = {
                "ten_times_the_frame": equalizer.ten_times_the_frame(rounds),
                "two_threads": flowgraph.gain_of_two_threads(2 * frames, rounds),
                "small_frames": flowgraph.cost_of_small_frames(frames // 4, rounds),
                "ep_over_lmmse": equalizer.cost_of_ep(frames),
            }
            bar.update()
        if "chain" in args.only:
            report["chain"] = chain.measure(2 * frames)
            bar.update()
        if "ldpc" in args.only:
            report["ldpc"] = decoders.measure(2 * frames)
            bar.update()
        if "modem" in args.only:
            report["modem"] = {k: modem.measure(p, frames / 100) for k, p in PRESETS.items()}
            bar.update()
    if args.json:
        output.print_json(report)
        return 0
    output.show(
        "{cpu}, {cores} cores; {instruction_set}; LAPACK: {lapack}".format(**report["machine"])
    )
    for part, show in zip(
        _PARTS,
        (
            _print_flowgraph,
            _print_equalize,
            _print_scaling,
            _print_chain,
            _print_ldpc,
            _print_modem,
        ),
    ):
        if part in report:
            output.show()
            show(report)
    return 0


def _print_flowgraph(report: dict[str, Any]) -> None:
    output.show(f"{'blocks, each alone':34}    ms  x real time")
    for name, row in report["blocks"].items():
        output.show(f"  {name:30} {row['ms']:7.2f} {row['real_time_factor']:12.2f}")
    factor, memory = report["flowgraph"]["real_time_factor"], report["peak_memory_mb"]
    output.show(f"whole flowgraph: {factor:.2f} times real time, peak memory {memory:.0f} MB")


def _print_equalize(report: dict[str, Any]) -> None:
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


def _print_scaling(report: dict[str, Any]) -> None:
    scaling = report["scaling"]
    output.show(
        "ten times the frame: {time_ratio:.1f} times the time, {memory_ratio:.1f} times "
        "the memory".format(**scaling["ten_times_the_frame"])
    )
    output.show(f"the equalizer block on two threads: {scaling['two_threads']:.2f} times as fast")
    output.show(f"frames of 64 by 16: {scaling['small_frames']:.2f} times the CPU for a sample")
    output.show(f"detector ep: {scaling['ep_over_lmmse']:.1f} times the cost of lmmse")


def _print_chain(report: dict[str, Any]) -> None:
    output.show(
        "receiving chain, frame_sync to demodulator: {real_time_factor:.2f} times real time, "
        "{cores_at_real_time:.2f} cores at real time, {frames_missed} frames missed".format(
            **report["chain"]
        )
    )


def _print_ldpc(report: dict[str, Any]) -> None:
    output.show(f"{'decoders, rate 1/2 at 2.5 dB':34} Mbit/s       BER")
    for row in report["ldpc"].values():
        output.show("  {label:30} {mbit_per_second:8.2f} {ber:9.1e}".format(**row))


def _print_modem(report: dict[str, Any]) -> None:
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
