# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures. Matplotlib loads only when one is asked for, and never opens a window."""

from pathlib import Path
from typing import Any

import numpy as np

from .._dsp.checks import Samples
from . import output

_FORMATS = ("png", "pdf", "svg")


def check_name(name: str | Path | None, force: bool) -> None:
    if name is not None and Path(name).suffix[1:].lower() not in _FORMATS:
        raise ValueError(f"cannot tell the picture format of {name}: end it in .png, .pdf or .svg")
    output.check_writable(name, force)


def figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), constrained_layout=True)


def save(picture: Any, name: str | Path, force: bool) -> None:
    with output.create(name, force) as file:
        picture.savefig(file, format=Path(name).suffix[1:].lower(), dpi=150)


def draw_constellation(axes: Any, symbols: Samples, title: str) -> None:
    shown = symbols[:: 1 + len(symbols) // 20_000]
    limit = max(1.6, 2.2 * float(np.sqrt(np.mean(abs(shown) ** 2)))) if len(shown) else 1.6
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.4, rasterized=True)
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    axes.set(title=title, xlabel="In-phase", ylabel="Quadrature")
    axes.grid(alpha=0.3)
