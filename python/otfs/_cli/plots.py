# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands' figures. Matplotlib loads only when one is asked for, and opens no window."""

from pathlib import Path
from typing import Any

import numpy as np

from .._channel.response import Response
from .._support import files
from .._support.checks import Samples
from . import describe

_FORMATS = ("png", "pdf", "svg")
_MOST_SYMBOLS = 20_000  # in a constellation; a longer run is thinned evenly


def check_name(name: str | Path | None, force: bool) -> None:
    """Raise an error unless a picture can be saved under this name. None is accepted."""
    if name is not None and Path(name).suffix[1:].lower() not in _FORMATS:
        raise ValueError(f"cannot tell the picture format of {name}: end it in .png, .pdf or .svg")
    files.check_writable(name, force)


def literal(text: str) -> str:
    """Return a user's text with its dollar signs escaped, which Matplotlib takes for TeX."""
    return text.replace("$", r"\$")


def figure(width: float, height: float) -> Any:
    """Return an empty Matplotlib figure of this size in inches."""
    from matplotlib.figure import Figure

    return Figure((width, height), constrained_layout=True)


def save(picture: Any, name: str | Path, force: bool) -> None:
    """Write a figure in the format of the name's ending. Only `force` overwrites a file."""
    with files.create(name, force) as file:
        picture.savefig(file, format=Path(name).suffix[1:].lower(), dpi=150)


def draw_constellation(axes: Any, symbols: Samples, title: str) -> None:
    """Draw symbols as a scatter plot of I against Q."""
    shown = symbols[:: 1 + len(symbols) // _MOST_SYMBOLS]
    limit = max(1.6, 2.2 * float(np.sqrt(np.mean(abs(shown) ** 2)))) if len(shown) else 1.6
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.4, rasterized=True)
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    axes.set(title=title, xlabel="In-phase", ylabel="Quadrature")
    axes.grid(alpha=0.3)


def draw_response(axes: Any, response: Response, origin: tuple[float, float] = (0, 0)) -> None:
    """Draw a delay-Doppler response as an image of its strongest 40 dB.

    `origin` is the delay in microseconds and the Doppler in hertz to call zero.
    """
    edges = np.subtract(response.edges, np.repeat(origin, 2))
    image = axes.imshow(
        response.decibels, vmin=-40, vmax=0, origin="lower", extent=edges, aspect="auto"
    )
    axes.figure.colorbar(image, ax=axes, label="dB")
    axes.set(xlabel="Delay (\u00b5s)", ylabel="Doppler (Hz)")


def draw_rates(axes: Any, curves: dict[str, list[dict[str, Any]]], key: str, label: str) -> None:
    """Draw error rates against SNR, with their confidence intervals.

    A point with no errors is a triangle on the lower edge.

    Args:
        curves: the points of each curve, by its name in the legend.
        key: the rate's key in a point, which also has KEY_low, KEY_high and snr_db.
        label: the vertical axis's label.
    """
    for index, (name, points) in enumerate(curves.items()):
        with_errors = sorted((p for p in points if p[key]), key=lambda p: p["snr_db"])
        snr, rate, low, high = (
            [p[k] for p in with_errors] for k in ("snr_db", key, f"{key}_low", f"{key}_high")
        )
        style = "osx^vD+*"[index % 8] + ("-", "--", "-.", ":")[index % 4]
        (line,) = axes.plot(snr, rate, style, fillstyle="none", label=literal(name))
        axes.fill_between(snr, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        if error_free := [p["snr_db"] for p in points if not p[key]]:
            edge = {"transform": axes.get_xaxis_transform(), "color": line.get_color()}
            axes.plot(error_free, [0.015] * len(error_free), "v", alpha=0.6, **edge)
    rates = [p[key] for points in curves.values() for p in points]
    if not all(rates):
        axes.plot([], [], "v", color="gray", label="no errors")
    rates = [rate for rate in rates if rate] or [1e-6, 1]
    axes.set_ylim(min(rates) / 3, min(1.2, 3 * max(rates)))
    axes.set(yscale="log", xlabel="SNR (dB)", ylabel=label)
    axes.grid(True, which="both", alpha=0.25)
    axes.legend(loc="best")


def draw_ber(axes: Any, results: dict[str, Any], rate: str = "ber") -> None:
    """Draw a BER sweep's results: the bit error rate, or with rate="fer" the frame error rate."""
    curves: dict[str, dict[float, dict[str, Any]]] = {}
    for point in results["points"]:
        parts = point["waveform"].upper(), point["detector"], point.get("estimator")
        is_capacity = point["detector"] == "capacity"
        name = "outage capacity" if is_capacity else ", ".join(filter(None, parts))
        curves.setdefault(name, {})[point["snr_db"]] = point  # all waveforms have one capacity
    label = f"{'Bit' if rate == 'ber' else 'Frame'} error rate, with 95% interval"
    draw_rates(axes, {name: list(points.values()) for name, points in curves.items()}, rate, label)
    parameters = results["parameters"]
    title = "M={M}, N={N}, {kind}, ".format(**parameters) + describe.coding(results)
    if "speed_kmh" in parameters:
        title += f", {parameters['profile'].upper()} at {parameters['speed_kmh']:g} km/h"
    if "antennas" in parameters:
        title += (
            f",\n{parameters['antennas']} antennas with correlation {parameters['correlation']:g}"
        )
    axes.set_title(literal(title), fontsize=10)
