# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs per: a Monte Carlo sweep of the modem's packet error rate against SNR.

The packets go through the transmitter and receiver blocks, with fading and impaired radios between
them.
"""

import argparse
from dataclasses import asdict
from typing import Any

from .._channel.antennas import antennas_for
from .._channel.fading import Fading
from .._modem.preset import burst_of, preset_name
from .._sim.conditions import NO_FADING, Disturbances, warn_beyond_clock
from .._sim.experiment import Family
from .._sim.over import Over
from .._sim.per import PerExperiment
from .._sim.result_over import Value, swept
from .._sim.results import Results
from . import air_options, channel_options, describe, options, output, over_option, sweeps

# The options that --over may sweep, beside the settings of the channel, the radios and detectors.
_LINK = """preset modulation code_rate fec streams estimator packet_bytes antennas correlation
tx_correlation seed"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs per."""
    add = parser.add_argument
    options.add_preset(parser)
    options.add_coding(parser)
    options.add_streams(parser)
    add("--detector", nargs="+", action="extend", help="any that otfs rx takes (default lmmse)")
    options.add_modem_estimator(parser)
    add("--packets", type=int, default=500, help="for each point, at most (default 500)")
    add("--packet-bytes", type=int, default=1500, metavar="BYTES", help="(default 1500)")
    add("--max-errors", "--errors", type=int, metavar="COUNT", help="end a point at this many")
    sweeps.add_arguments(parser, "6:18:2")
    over_option.add_over(parser, "speed=30,120,500, back-off=2:10:2 or code-rate=1/2,3/4")
    channel_options.add_channel(parser, whole_bins=False)
    channel_options.add_antennas(parser, streams=True)
    air_options.add_front_end(parser)
    air_options.add_disturbances(parser)


def run(args: argparse.Namespace) -> int:
    """Run the sweep, print its table, save its plots, and return the exit status."""
    sweeps.run_and_show(_family_from(args), args, "run", _heading, _print_table)
    return 0


def _family_from(args: argparse.Namespace) -> Family[PerExperiment]:
    """Return an experiment for each case of --over."""
    channel = channel_options.channel_from(args)
    fading = channel if isinstance(channel, Fading) else None
    front_end, disturbances = air_options.front_end_from(args), air_options.disturbances_from(args)
    detectors = [options.detector_from(name) for name in sweeps.names(args.detector, "lmmse")]
    link = {name: getattr(args, name) for name in _LINK.split()}
    link["estimator"] = options.estimator_from(args.estimator)
    parts = [
        ("link", link),
        ("channel", over_option.stream_settings(fading)),
        ("front end", front_end),
        ("disturbances", _active_settings(disturbances)),
        ("estimator", link["estimator"]),
        *(("detector", detector) for detector in detectors),
    ]
    given = over_option.given(args)
    over_option.check_profiles(given, fading)
    over = Over(given, parts, "per", over_option.ALIASES)

    def experiment(case: dict[str, Value]) -> PerExperiment:
        own = argparse.Namespace(**over.applied(case, "link", link))
        coding = options.coding_from(own)
        antennas = antennas_for(own.antennas, coding.streams)
        # A correlation is that of the other cases' antennas, where this one has only one.
        only_here = case.get("antennas") == 1 or (case.get("streams") == 1 == antennas)
        made = PerExperiment(
            args.snr,
            own.preset,
            over.applied(case, "channel", fading),
            over.applied(case, "front end", front_end),
            over.by_label(case, "detector", detectors),
            coding,
            args.packets,
            own.packet_bytes,
            args.max_errors,
            own.seed,
            over.applied(case, "estimator", own.estimator),
            antennas,
            0.0 if only_here else own.correlation,
            over.applied(case, "disturbances", disturbances),
            0.0 if case.get("streams") == 1 else own.tx_correlation,
        )
        remedy = "give --clock-offset {} or less"
        warn_beyond_clock(burst_of(made.preset), made.front_end.clock_offset_ppm, remedy)
        return made

    return Family(experiment, over.axes)


def _active_settings(disturbances: Disturbances) -> dict[str, Any]:
    """Return the disturbances' settings, without those of tones or impulses that are not there."""
    idle = ["tones_hz"]  # each of its values would be a list
    if not disturbances.tones_hz:
        idle += ["tone_dbc", "tone_drift_hz_s"]
    if disturbances.burst_dbc is None:
        idle += ["burst_seconds", "burst_duty"]
    return {name: value for name, value in asdict(disturbances).items() if name not in idle}


def _heading(experiment: PerExperiment) -> list[str]:
    """Return a line each on an experiment's modem, channel, radios and any disturbances."""
    has_fading, front_end = experiment.fading is not NO_FADING, experiment.front_end
    antennas = experiment.parameters.get("antennas", 1)
    correlation = experiment.parameters.get("correlation", 0.0)
    senders = experiment.coding.streams, experiment.parameters.get("tx_correlation", 0.0)
    return [
        f"preset {preset_name(experiment.preset)}, {experiment.coding}, packets of "
        f"{experiment.packet_bytes} bytes, seed {experiment.seed}",
        (describe.channel(experiment.fading) if has_fading else "no fading")
        + describe.antennas(experiment.fading, antennas, correlation, *senders),
        str(front_end) if any(asdict(front_end).values()) else "an ideal front end",
        ", ".join(f"{key} {value}" for key, value in experiment.disturbances.described().items()),
    ]


def _print_table(results: Results) -> None:
    over = over_option.Columns(swept(results["parameters"]))
    width = max(9, *map(len, results["parameters"]["detectors"]))
    output.show(
        f"{'detector':{width}} {over.heading}SNR dB       PER  95% interval           lost  packets"
    )
    for point in results["points"]:
        output.show(
            f"{point['detector']:{width}} {over.cells(point)}"
            + "{snr_db:6g} {per:9.2e}  {per_low:.1e} to {per_high:.1e} {packet_errors:8} "
            "{packets:8}".format_map(point)
        )
