# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs ber: a Monte Carlo sweep of the bit error rate against SNR and other settings, on arrays.

It is the command line of otfs.ber. The channel is known to the detector, or estimated.
"""

import argparse
from typing import Any

from .._channel.channel_source import as_source, given_channel
from .._detection.detectors import HELP as DETECTOR_HELP
from .._sim import estimators
from .._sim.ber import ber_family
from .._sim.ber_experiment import MIN_FRAMES, BerExperiment, BerSetup
from .._sim.experiment import Family
from .._sim.parameters import by_name, waveforms_by_name
from .._sim.result_over import swept
from .._sim.results import Results
from .._waveform.frame import Frame
from .._waveform.waveform_choice import WAVEFORM_HELP, waveform_from
from . import channel_options, describe, frame_options, options, output, over_option, sweeps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs ber."""
    add = parser.add_argument
    add("--waveform", nargs="+", action="extend", help=f"any of {WAVEFORM_HELP} (default otfs)")
    add(
        "--detector",
        nargs="+",
        action="extend",
        help=f"bound, turbo, {DETECTOR_HELP}",
    )
    add(
        "--estimator",
        nargs="+",
        action="extend",
        help=f"{estimators.HELP} (default known)",
    )
    sweeps.add_link(parser)
    add(
        "--capacity", action="store_true", help="also give the outage capacity, for the code's rate"
    )
    add("--frames", type=int, default=100, help="for each point, at most (default 100)")
    add(
        "--max-errors",
        "--errors",
        type=int,
        metavar="COUNT",
        help=f"end a point at this many bit errors, once it has {MIN_FRAMES} frames",
    )
    sweeps.add_arguments(parser, "0:30:2")
    over_option.add_over(
        parser, "speed=30,120,500, paths=1:8, pilot-boost=0:20:5 or damping=0.4,0.6"
    )
    frame_options.add_grid(parser)
    options.add_streams(parser)
    channel_options.add_channel(parser, replay=True)
    channel_options.add_antennas(parser, streams=True)


def run(args: argparse.Namespace) -> int:
    """Run the sweep, print its table, save its plots, and return the exit status."""
    sweeps.run_and_show(_family_from(args), args, "frame", _heading, _print_table)
    return 0


def _family_from(args: argparse.Namespace) -> Family[BerExperiment]:
    """Return the experiments. Each case has the frame that the same options would give it alone."""
    over: dict[str, Any] = over_option.given(args)
    if "waveform" in over:
        over["waveform"] = [waveform_from(str(name)) for name in over["waveform"]]
    waveforms = sweeps.names(args.waveform, "otfs") if args.waveform else []
    detectors = sweeps.names(args.detector, "lmmse")
    if args.capacity and "capacity" not in detectors:
        detectors.append("capacity")
    methods = [options.estimator_from(name) for name in sweeps.names(args.estimator, "known")]
    only_known = all(map(estimators.is_known, methods))

    def make_frame(changes: dict[str, Any], channel: Any, own: list[estimators.Method]) -> Frame:
        changed = frame_options.with_changes(args, changes)
        return frame_options.frame_from(changed, as_source(channel), "otfs", own)

    setup = BerSetup(
        args.snr,
        Frame(),
        given_channel(over_option.frame_channel_from(args, over)),
        waveforms=waveforms_by_name(map(waveform_from, waveforms)),
        detectors=by_name(options.detector_from(name) for name in detectors),
        estimators={} if only_known else by_name(methods, "estimator"),
        continuous=args.continuous,
        modulation=args.modulation,
        fec=args.fec,
        code_rate=args.code_rate,
        antennas=args.antennas,
        correlation=args.correlation,
        tx_correlation=args.tx_correlation,
        frames=args.frames,
        max_errors=args.max_errors,
        seed=args.seed,
    )
    return ber_family(setup, over, make_frame, over_option.ALIASES)


def _heading(experiment: BerExperiment) -> list[str]:
    """Return a line on an experiment's frame, and one on its channel."""
    setup, distinct = experiment.setup, experiment.distinct_channels
    coding = describe.coding({"parameters": experiment.parameters})
    ends = experiment.antennas, setup.correlation, setup.frame.streams, setup.tx_correlation
    return [
        f"{describe.frame(setup.frame)}, {coding}, seed {setup.seed}",
        describe.channel(as_source(setup.channel), continuous=setup.continuous)
        + (", continuous" if setup.continuous else "")
        + describe.antennas(as_source(setup.channel), *ends)
        + (f", looped: the intervals rest on {distinct} distinct channels" if distinct else ""),
    ]


def _print_table(results: Results) -> None:
    parameters = results["parameters"]
    over = over_option.Columns(swept(parameters))
    waveform, detector, estimator = (
        max(least, *map(len, parameters.get(names, [""])))
        for names, least in (("waveforms", 9), ("detectors", 10), ("estimators", 9))
    )
    has_estimators = "estimators" in parameters
    output.show(
        f"{'waveform':{waveform}} {'detector':{detector}} {over.heading}"
        "SNR dB       BER  95% interval            FER  frames"
        + (f"  {'estimator':{estimator}}  NMSE dB" if has_estimators else "")
    )
    for point in results["points"]:
        line = f"{point['waveform']:{waveform}} {point['detector']:{detector}} {over.cells(point)}"
        line += (
            "{snr_db:6g} {ber:9.2e}  {ber_low:.1e} to {ber_high:.1e} {fer:8.3f} {frames:7}"
        ).format_map(point)
        if has_estimators:
            nmse = "" if point["nmse_db"] is None else f"{point['nmse_db']:8.1f}"
            line += f"  {point['estimator']:{estimator}} {nmse}".rstrip()
        output.show(line)
