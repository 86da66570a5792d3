# SPDX-License-Identifier: GPL-3.0-or-later
"""draw a recording's delay-Doppler response, constellation, spectrum and SNR"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._blocks import pmts
from .._flowgraphs.receive_chains import Feed
from .._flowgraphs.receiving import Source, listen_to
from .._flowgraphs.sounder import Inspector
from . import options, output, plots, radio_options, recording_options

_MOST_POINTS = 4000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help=recording_options.RECORDINGS)
    parser.add_argument(
        "--out", "--output", "--plot", metavar="FILE", help="(default: its name, as .png, here)"
    )
    radio_options.add_signal(parser)
    options.add_preset(parser, "the one that the recording names, or else narrow")
    radio_options.add_antennas(parser)
    options.add_force(parser)
    recording_options.add_recording(parser)


class _Views:
    """Its memory does not grow with the recording."""

    def __init__(self) -> None:
        self.history: list[dict[str, Any]] = []
        self.latest: dict[str, Any] = {}
        self._every, self._frames = 1, 0

    def add_frame(self, facts: dict[str, Any]) -> None:
        if self._frames % self._every == 0:
            self.history.append(facts)
        self._frames += 1
        if len(self.history) > _MOST_POINTS:
            self.history, self._every = self.history[::2], 2 * self._every


def run(args: argparse.Namespace) -> int:
    name = args.out or Path(args.recording).with_suffix(".png").name
    plots.check_name(name, args.force)
    views_of: dict[Inspector, _Views] = {}

    def attach(feed: Feed, _: ExitStack) -> Inspector:
        views = _Views()
        listener = Inspector(
            feed,
            frames=views.add_frame,
            response=lambda message: views.latest.update(response=message),
            constellation=lambda message: views.latest.update(constellation=message),
        )
        views_of[listener] = views
        return listener

    source = Source(radio_options.request_from(args.recording, args))
    with output.progress(None, "frame") as bar:
        heard = listen_to(
            source, attach, lambda at: output.advance(bar, at.receiver.stats()["frames"])
        )
    listener = heard.monitor
    used = radio_options.settings(listener.preset, listener.rate, heard.offset)
    quality = _quality(listener.report())
    title = f"{Path(args.recording).name}: {used}\n{quality}"
    title += f"\ntroubles: {', '.join(heard.warnings)}" * bool(heard.warnings)
    plots.save(_draw(title, views_of[listener], listener), name, args.force)
    output.show(f"{used}\n{quality}\nThe picture is {name}")
    return 0


def _quality(report: dict[str, Any]) -> str:
    if "sounding_frames" not in report:
        return radio_options.quality(report)
    return (
        f"a sounding of {report['sounding_frames']} frames, which otfs sound --from analyses\n"
        f"SNR {report['snr_db']:.1f} dB, {radio_options.offsets(report)}"
    )


def _draw(title: str, views: _Views, listener: Inspector) -> Any:
    picture = plots.figure(11, 7.5)
    (response, points), (spectrum, snr) = picture.subplots(2, 2)
    picture.suptitle(title.replace("$", r"\$"), fontsize=11, wrap=True)
    # The packet receiver takes a sounding's OFDM frames for OTFS, so its symbols and its SINR
    # would be false.
    sounding = "sounding_frames" in listener.report()
    if views.latest:
        plots.draw_response(response, pmts.read_response(views.latest["response"]))
        symbols = pmts.pdu_data(views.latest["constellation"])
        plots.draw_constellation(
            points,
            listener.sounding_symbols() if sounding else symbols,
            "Equalized symbols of a late frame",
        )
    response.set_title("Delay-Doppler response of a late frame")
    spectrum.plot(listener.spectrum.frequencies / 1e6, listener.spectrum.decibels)
    spectrum.set(
        title="Mean spectrum",
        xlabel="Frequency (MHz)",
        ylabel=f"dBFS in {listener.rate / listener.spectrum.bins / 1e3:.3g} kHz",
    )
    times = [facts["sample"] / listener.rate for facts in views.history]
    curves = {"snr_db": "by the pilots"} | (
        {} if sounding else {"sinr_db": "SINR after equalizing"}
    )
    for key, label in curves.items():
        snr.plot(times, [facts[key] for facts in views.history], ".-", label=label)
    snr.legend()
    snr.set(title="SNR of each frame", xlabel="Time (s)", ylabel="dB")
    for axes in (spectrum, snr):
        axes.grid(alpha=0.3)
        axes.locator_params("x", nbins=6)
    return picture
