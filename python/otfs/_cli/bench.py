# SPDX-License-Identifier: GPL-3.0-or-later
"""time the equalizer against LAPACK, each block, and the whole flowgraph"""

import argparse
from typing import Any

from .. import _native
from .._bench import equalizer, flowgraph, machine
from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fewer repeats, rougher figures")
    parser.add_argument(
        "--instruction-set",
        choices=_native.instruction_sets(),
        help="use this one instead of the best",
    )
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.instruction_set:
        _native.select_instruction_set(args.instruction_set)
    rounds, frames = (1, 12) if args.quick else (7, 300)
    report: dict[str, Any] = {"machine": machine.describe()}
    # First, so that the peak memory is the flowgraph's and not the baseline's.
    report["flowgraph"] = flowgraph.whole_link(frames)
    report["peak_memory_mb"] = machine.peak_memory_mb()
    report["blocks"] = flowgraph.each_block(frames)
    report["equalize"] = {k: equalizer.measure(c, rounds) for k, c in equalizer.CASES.items()}
    if args.json:
        output.print_json(report)
    else:
        _print(report)
    return 0


def _print(report: dict[str, Any]) -> None:
    print("{cpu}, {cores} cores; {instruction_set}; LAPACK: {lapack}".format(**report["machine"]))
    print(f"\n{'equalize, one thread':34}    ms  LAPACK ms  x LAPACK  x real time    error")
    for row in report["equalize"].values():
        print(
            "  {label:30} {ms:7.2f} {lapack_ms:10.1f} {speedup:9.1f} "
            "{real_time_factor:12.2f} {worst_error:8.0e}".format(**row)
        )
    print(f"\n{'blocks, each alone':34}    ms  x real time")
    for name, row in report["blocks"].items():
        print(f"  {name:30} {row['ms']:7.2f} {row['real_time_factor']:12.2f}")
    print(
        f"\nwhole flowgraph: {report['flowgraph']['real_time_factor']:.2f} times real time, "
        f"peak memory {report['peak_memory_mb']:.0f} MB"
    )
