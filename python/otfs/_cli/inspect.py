# SPDX-License-Identifier: GPL-3.0-or-later
"""draw a recording's delay-Doppler response, constellation, spectrum and SNR"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from gnuradio import gr

from .._blocks import ends, pmts
from .._dsp.checks import Samples
from .._io.listening import Listener, Meter
from . import options, output, plots, radio_options

_BINS, _MOST_POINTS = 512, 4000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="SigMF, WAV or a raw file")
    parser.add_argument(
        "--out", "--output", "--plot", metavar="FILE", help="(default: its name, as .png, here)"
    )
    options.add_preset(parser)
    options.add_force(parser)
    radio_options.add_recording(parser)


class _Views:
    """Its memory does not grow with the recording."""

    def __init__(self) -> None:
        self.spectrum, self.segments = np.zeros(_BINS), 0
        self.history: list[dict[str, Any]] = []
        self.latest: dict[str, Any] = {}
        self._every, self._frames = 1, 0

    def add_samples(self, samples: Samples) -> None:
        rows = samples[: min(len(samples) // _BINS, 16) * _BINS].reshape(-1, _BINS)
        with np.errstate(all="ignore"):
            power = abs(scipy.fft.fft(rows * np.hanning(_BINS))) ** 2
        finite = np.isfinite(power).all(axis=1)
        self.spectrum += power[finite].sum(axis=0)
        self.segments += int(finite.sum())

    def add_frame(self, facts: dict[str, Any]) -> None:
        if self._frames % self._every == 0:
            self.history.append(facts)
        self._frames += 1
        if len(self.history) > _MOST_POINTS:
            self.history, self._every = self.history[::2], 2 * self._every


def run(args: argparse.Namespace) -> int:
    name = args.out or Path(args.recording).with_suffix(".png").name
    plots.check_name(name, args.force)
    views, graph = _Views(), gr.top_block()
    with ExitStack() as stack:
        recording, rate = radio_options.recording_from(args.recording, args, stack)
        source = ends.IteratorSource(recording.chunks())
        listener = Listener(
            graph,
            source,
            rate,
            args.preset,
            Meter(None, views.add_samples),
            frames=views.add_frame,
            response=lambda message: views.latest.update(response=message),
            constellation=lambda message: views.latest.update(constellation=message),
        )
        with output.progress(None, "frame") as bar:
            ends.run(
                graph,
                [source, *listener.ends],
                lambda: output.advance(bar, listener.receiver.stats()["frames"]),
            )
    report = listener.report()
    radio_options.comment_on(args.recording, recording, rate, args, report)

    picture = plots.figure(11, 7.5)
    (response, points), (spectrum, snr) = picture.subplots(2, 2)
    picture.suptitle(
        f"{Path(args.recording).name}\n{radio_options.quality(report)}".replace("$", r"\$"),
        fontsize=11,
    )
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
    density = np.fft.fftshift(views.spectrum) / (
        max(views.segments, 1) * _BINS * np.sum(np.hanning(_BINS) ** 2)
    )
    spectrum.plot((np.arange(_BINS) / _BINS - 0.5) * rate / 1e6, 10 * np.log10(density + 1e-20))
    spectrum.set(
        title="Mean spectrum",
        xlabel="Frequency (MHz)",
        ylabel=f"dBFS in {rate / _BINS / 1e3:.3g} kHz",
    )
    times = [facts["sample"] / args.preset.sample_rate for facts in views.history]
    snr.plot(times, [facts["snr_db"] for facts in views.history], ".-")
    snr.set(title="SNR of each frame", xlabel="Time (s)", ylabel="dB")
    for axes in (spectrum, snr):
        axes.grid(alpha=0.3)
        axes.locator_params("x", nbins=6)
    plots.save(picture, name, args.force)
    print(f"{radio_options.quality(report)}\nThe picture is {name}")
    return 0
