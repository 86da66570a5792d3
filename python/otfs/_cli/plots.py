# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures. Matplotlib loads only when one is asked for, and never opens a window."""

from pathlib import Path
from typing import Any

import numpy as np

from .._channel.response import Response
from .._support import files
from .._support.checks import Samples

_FORMATS = ("png", "pdf", "svg")


def check_name(name: str | Path | None, force: bool) -> None:
    if name is not None and Path(name).suffix[1:].lower() not in _FORMATS:
        raise ValueError(f"cannot tell the picture format of {name}: end it in .png, .pdf or .svg")
    files.check_writable(name, force)


def figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), constrained_layout=True)


def save(picture: Any, name: str | Path, force: bool) -> None:
    with files.create(name, force) as file:
        picture.savefig(file, format=Path(name).suffix[1:].lower(), dpi=150)


def draw_constellation(axes: Any, symbols: Samples, title: str) -> None:
    shown = symbols[:: 1 + len(symbols) // 20_000]
    limit = max(1.6, 2.2 * float(np.sqrt(np.mean(abs(shown) ** 2)))) if len(shown) else 1.6
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.4, rasterized=True)
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    axes.set(title=title, xlabel="In-phase", ylabel="Quadrature")
    axes.grid(alpha=0.3)


def draw_response(axes: Any, response: Response, origin: tuple[float, float] = (0, 0)) -> None:
    """`origin` is the delay in microseconds and the Doppler in hertz to call zero."""
    edges = np.subtract(response.edges, np.repeat(origin, 2))
    image = axes.imshow(
        response.decibels, vmin=-40, vmax=0, origin="lower", extent=edges, aspect="auto"
    )
    axes.figure.colorbar(image, ax=axes, label="dB")
    axes.set(xlabel="Delay (\u00b5s)", ylabel="Doppler (Hz)")


def draw_rates(axes: Any, curves: dict[str, list[dict[str, Any]]], key: str, label: str) -> None:
    """Error rates with their intervals. A point with no errors is a triangle on the lower edge."""
    for index, (name, points) in enumerate(curves.items()):
        seen = sorted((p for p in points if p[key]), key=lambda p: p["snr_db"])
        snr, rate, low, high = (
            [p[k] for p in seen] for k in ("snr_db", key, f"{key}_low", f"{key}_high")
        )
        style = "osx^vD+*"[index % 8] + ("-", "--", "-.", ":")[index % 4]
        (line,) = axes.plot(snr, rate, style, fillstyle="none", label=name.replace("$", r"\$"))
        axes.fill_between(snr, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        if clean := [p["snr_db"] for p in points if not p[key]]:
            edge = {"transform": axes.get_xaxis_transform(), "color": line.get_color()}
            axes.plot(clean, [0.015] * len(clean), "v", alpha=0.6, **edge)
    rates = [p[key] for points in curves.values() for p in points]
    if not all(rates):
        axes.plot([], [], "v", color="gray", label="no errors")
    rates = [rate for rate in rates if rate] or [1e-6, 1]
    axes.set_ylim(min(rates) / 3, min(1.2, 3 * max(rates)))
    axes.set(yscale="log", xlabel="SNR (dB)", ylabel=label)
    axes.grid(True, which="both", alpha=0.25)
    axes.legend(loc="best")


def coding_of(results: dict[str, Any]) -> str:
    given = results["parameters"]
    return given["modulation"].upper() + (f" {given['code_rate']} LDPC" if "fec" in given else "")


def draw_ber(axes: Any, results: dict[str, Any], rate: str = "ber") -> None:
    """`rate` is "ber" or "fer"."""
    curves: dict[str, dict[float, dict[str, Any]]] = {}
    for point in results["points"]:
        parts = point["waveform"].upper(), point["detector"], point.get("estimator")
        name = "outage capacity" if parts[1] == "capacity" else ", ".join(filter(None, parts))
        curves.setdefault(name, {})[point["snr_db"]] = point  # all waveforms have one capacity
    label = f"{'Bit' if rate == 'ber' else 'Frame'} error rate, with 95% interval"
    draw_rates(axes, {name: list(points.values()) for name, points in curves.items()}, rate, label)
    given = results["parameters"]
    title = "M={M}, N={N}, {kind}, ".format(**given) + coding_of(results)
    if "speed_kmh" in given:
        title += f", {given['profile'].upper()} at {given['speed_kmh']:g} km/h"
    if "antennas" in given:
        title += f",\n{given['antennas']} antennas with correlation {given['correlation']:g}"
    axes.set_title(title.replace("$", r"\$"), fontsize=10)
