# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs inspect: draws a recording's delay-Doppler response, constellation, spectrum and SNR."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .. import _figures
from .._blocks import pmts
from .._flowgraphs.input_stream import InputStream
from .._flowgraphs.run_receiver import run_receiver
from .._flowgraphs.sounder import InspectionChain
from . import describe, options, output, radio_options, recording_options

_MOST_POINTS = 4000  # in the plot of each frame's SNR


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of otfs inspect."""
    parser.add_argument("recording", help=recording_options.RECORDINGS)
    parser.add_argument(
        "--out", "--output", "--plot", metavar="FILE", help="(default: its name, as .png, here)"
    )
    radio_options.add_signal(parser)
    options.add_preset(parser, "the one that the recording names, or else narrow")
    radio_options.add_antennas(parser)
    options.add_force(parser)
    recording_options.add_recording(parser)


class _PlotData:
    """What the receiver's messages give the picture. Its memory does not grow with the
    recording."""

    def __init__(self) -> None:
        self.history: list[dict[str, Any]] = []  # the reports of evenly spaced frames
        self.latest: dict[str, Any] = {}  # the last "response" and "constellation" messages
        self._stride, self._frames = 1, 0

    def add_frame(self, frame_report: dict[str, Any]) -> None:
        """Keep one report in every `_stride`, which doubles whenever there are too many."""
        if self._frames % self._stride == 0:
            self.history.append(frame_report)
        self._frames += 1
        if len(self.history) > _MOST_POINTS:
            self.history, self._stride = self.history[::2], 2 * self._stride


def run(args: argparse.Namespace) -> int:
    """Receive the recording, save the picture, print a summary, and return the exit status."""
    name = args.out or Path(args.recording).with_suffix(".png").name
    _figures.check_name(name, args.force)
    data_of: dict[InspectionChain, _PlotData] = {}

    def make_chain(stream: InputStream, _: ExitStack) -> InspectionChain:
        data = _PlotData()
        chain = InspectionChain(
            stream,
            frames=data.add_frame,
            response=lambda message: data.latest.update(response=message),
            constellation=lambda message: data.latest.update(constellation=message),
        )
        data_of[chain] = data
        return chain

    source = radio_options.recording_from(args.recording, args)
    with output.progress(None, "frame") as bar:
        received = run_receiver(
            source, make_chain, lambda chain: output.advance(bar, chain.receiver.stats()["frames"])
        )
    chain = received.chain
    settings = describe.signal(chain.preset, chain.rate, received.offset)
    quality = _quality(chain.report())
    title = f"{Path(args.recording).name}: {settings}\n{quality}"
    if received.warnings:
        title += f"\ntroubles: {', '.join(received.warnings)}"
    _figures.save(_draw(title, data_of[chain], chain), name, args.force)
    output.show(f"{settings}\n{quality}\nThe picture is {name}")
    return 0


def _quality(report: dict[str, Any]) -> str:
    """Return a few lines on the packets' quality, or on the sounding's."""
    if "sounding_frames" not in report:
        return describe.quality(report)
    return (
        f"a sounding of {report['sounding_frames']} frames, which otfs sound --from analyses\n"
        f"SNR {report['snr_db']:.1f} dB, {describe.offsets(report)}"
    )


def _draw(title: str, data: _PlotData, chain: InspectionChain) -> Any:
    """Return the figure of four panels."""
    picture = _figures.figure(11, 7.5)
    (response, points), (spectrum, snr) = picture.subplots(2, 2)
    picture.suptitle(_figures.literal(title), fontsize=11, wrap=True)
    # The packet receiver takes a sounding's OFDM frames for OTFS, so its symbols and its SINR
    # would be false.
    sounding = "sounding_frames" in chain.report()
    if "response" in data.latest:
        _figures.draw_response(response, pmts.read_response(data.latest["response"]))
    if "constellation" in data.latest:
        symbols = pmts.pdu_data(data.latest["constellation"])
        _figures.draw_constellation(
            points,
            chain.sounding_symbols() if sounding else symbols,
            "Equalized symbols of a late frame",
        )
    response.set_title("Delay-Doppler response of a late frame")
    spectrum.plot(chain.spectrum.frequencies / 1e6, chain.spectrum.decibels)
    spectrum.set(
        title="Mean spectrum",
        xlabel="Frequency (MHz)",
        ylabel=f"dBFS in {chain.rate / chain.spectrum.bins / 1e3:.3g} kHz",
    )
    times = [frame_report["sample"] / chain.rate for frame_report in data.history]
    curves = {"snr_db": "by the pilots"}
    if not sounding:
        curves["sinr_db"] = "SINR after equalizing"
    for key, label in curves.items():
        snr.plot(times, [frame_report[key] for frame_report in data.history], ".-", label=label)
    if two := [n for n, each in enumerate(data.history) if "stream_sinr_db" in each]:
        sinrs_db = [data.history[n]["stream_sinr_db"] for n in two]
        labels = ["SINR of stream 0", "SINR of stream 1"]
        snr.plot([times[n] for n in two], sinrs_db, ".:", markersize=3, label=labels)
    snr.legend()
    snr.set(title="SNR of each frame", xlabel="Time (s)", ylabel="dB")
    for axes in (spectrum, snr):
        axes.grid(alpha=0.3)
        axes.locator_params("x", nbins=6)
    return picture
