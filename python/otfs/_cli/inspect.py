# SPDX-License-Identifier: GPL-3.0-or-later
"""draw a recording's delay-Doppler response, constellation, spectrum and SNR"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gnuradio import gr

from .._blocks import ends, pmts
from .._io.listening import Listener
from . import options, output, plots, radio_options

_MOST_POINTS = 4000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help=radio_options.RECORDINGS)
    parser.add_argument(
        "--out", "--output", "--plot", metavar="FILE", help="(default: its name, as .png, here)"
    )
    radio_options.add_signal(parser)
    options.add_preset(parser, "the one that the recording names, or else narrow")
    options.add_force(parser)
    radio_options.add_recording(parser)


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
    views_of: dict[Listener, _Views] = {}

    def listen(source: Any, tuner: Any) -> Listener:
        views, graph = _Views(), gr.top_block()
        listener = Listener(
            graph,
            source,
            playback.rate,
            playback.preset,
            tuner=tuner,
            whole_spectrum=True,
            frames=views.add_frame,
            response=lambda message: views.latest.update(response=message),
            constellation=lambda message: views.latest.update(constellation=message),
        )
        views_of[listener] = views
        with output.progress(None, "frame") as bar:
            ends.run(
                graph,
                [source, *listener.ends],
                lambda: output.advance(bar, listener.receiver.stats()["frames"]),
            )
        return listener

    with ExitStack() as stack:
        playback = radio_options.playback_from(args.recording, args, stack)
        listener = playback.play(listen)
    for remark in playback.remarks(listener):
        output.say(remark)
    used = radio_options.settings(playback.preset, playback.rate, playback.offset)
    quality = radio_options.quality(listener.report())
    title = f"{Path(args.recording).name}: {used}\n{quality}"
    plots.save(_draw(title, views_of[listener], listener), name, args.force)
    output.show(f"{used}\n{quality}\nThe picture is {name}")
    return 0


def _draw(title: str, views: _Views, listener: Listener) -> Any:
    picture = plots.figure(11, 7.5)
    (response, points), (spectrum, snr) = picture.subplots(2, 2)
    picture.suptitle(title.replace("$", r"\$"), fontsize=11)
    if views.latest:
        decibels, edges = pmts.read_response(views.latest["response"])
        image = response.imshow(
            decibels, vmin=-40, vmax=0, origin="lower", extent=edges, aspect="auto"
        )
        picture.colorbar(image, ax=response, label="dB")
        plots.draw_constellation(
            points,
            pmts.pdu_data(views.latest["constellation"]),
            "Equalized symbols of a late frame",
        )
    response.set(
        title="Delay-Doppler response of a late frame",
        xlabel="Delay (\u00b5s)",
        ylabel="Doppler (Hz)",
    )
    spectrum.plot(listener.spectrum.frequencies / 1e6, listener.spectrum.decibels)
    spectrum.set(
        title="Mean spectrum",
        xlabel="Frequency (MHz)",
        ylabel=f"dBFS in {listener.rate / listener.spectrum.bins / 1e3:.3g} kHz",
    )
    times = [facts["sample"] / listener.preset.sample_rate for facts in views.history]
    snr.plot(times, [facts["snr_db"] for facts in views.history], ".-")
    snr.set(title="SNR of each frame", xlabel="Time (s)", ylabel="dB")
    for axes in (spectrum, snr):
        axes.grid(alpha=0.3)
        axes.locator_params("x", nbins=6)
    return picture
