# SPDX-License-Identifier: GPL-3.0-or-later
"""A Qt display of one end of the two-way link: its state, its counters, and their recent past."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from .._link.status import bit_rates, state_in_words
from . import pmts
from .displays import OUTAGE_STYLE, TEXT_STYLE, Display

_SECONDS_SHOWN = 30
_RATE_SECONDS = 1.0  # over which each bit rate is averaged
_BLUE, _ORANGE = "#0072b2", "#d55e00"
_COUNTS = (
    "sent {packets_confirmed}   dropped {lost}   frames sent again {frames_lost}\n"
    "received {packets_delivered}   missed {packets_missed}   queue {queue_ms:3.0f} ms"
)


class net_display(Display):
    """Shows the port "status" of otfs.net: the state and the counters as text, and the last 30 s of
    the bit rates and the SNRs. The text turns red while the link is down.

    Put `widget` in your window.
    """

    def __init__(self, title: str = "") -> None:
        super().__init__("otfs_net_display", "status")
        from PyQt5 import QtCore, QtWidgets

        self._title = f"{title}: " if title else ""
        self._recent: deque[dict[str, Any]] = deque()  # the statuses of the last _RATE_SECONDS
        self._history: deque[tuple[float, ...]] = deque()  # a time, and a value for each curve
        self._label = QtWidgets.QLabel(f"{self._title}waiting for the radio")
        self._label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._label.setWordWrap(True)
        self._label.setStyleSheet(TEXT_STYLE)
        widget = QtWidgets.QWidget()
        grows = QtWidgets.QSizePolicy.Policy.Expanding
        widget.setSizePolicy(grows, grows)
        layout = QtWidgets.QVBoxLayout(widget)
        layout.addWidget(self._label)
        self._curves = [
            *_add_plot(layout, "Bit rate (Mbit/s)", ("sent", "received"), 0.01),
            *_add_plot(layout, "SNR (dB)", ("there", "here"), 30),
        ]
        self._show_in(widget, self._draw, self._mark_stale, self._label.setText)

    def _draw(self, message: Any) -> None:
        stats = pmts.from_dict(message)
        now = stats["seconds"]
        self._recent.append(stats)
        while len(self._recent) > 2 and self._recent[1]["seconds"] < now - _RATE_SECONDS:
            self._recent.popleft()
        rates = (rate / 1e6 for rate in bit_rates(self._recent[0], stats))
        snrs = (stats.get(key, math.nan) for key in ("peer_snr_db", "snr_db"))
        self._history.append((now, *rates, *snrs))
        while self._history[0][0] < now - _SECONDS_SHOWN:
            self._history.popleft()
        times, *columns = np.array(self._history).T
        for curve, values in zip(self._curves, columns):
            known = np.isfinite(values)  # Qt is given no NaN, and leaves a gap there
            curve.setData(times - now, np.nan_to_num(values), connect=known & np.roll(known, -1))
        lost = stats["packets_dropped"] + stats["packets_paced"] + stats["packets_expired"]
        counts = _COUNTS.format(lost=lost, queue_ms=1e3 * stats["queue_seconds"], **stats)
        state = state_in_words(stats).replace(", sending", "\nsending")
        self._write(f"{state}\n{counts}", outage=stats["state"] != "up")

    def _mark_stale(self, age: float) -> None:
        self._write(f"no samples from the radio for {age:.0f} s", outage=True)

    def _write(self, text: str, *, outage: bool) -> None:
        self._label.setText(self._title + text)
        if self._label.styleSheet() != (style := OUTAGE_STYLE if outage else TEXT_STYLE):
            self._label.setStyleSheet(style)


def _add_plot(layout: Any, label: str, names: tuple[str, str], least_span: float) -> list[Any]:
    """Add a plot against time to a Qt layout, and return its two curves."""
    import pyqtgraph
    from PyQt5.QtCore import QSize

    widget = pyqtgraph.PlotWidget(background="w")
    # Its own wish, 600 by 480, would make GNU Radio's window scroll.
    widget.sizeHint = lambda: QSize(400, 190)
    widget.setMinimumHeight(190)
    layout.addWidget(widget, stretch=1)
    plot = widget.getPlotItem()
    plot.setXRange(-_SECONDS_SHOWN, 0, padding=0.01)
    plot.setLimits(minYRange=least_span)
    plot.setMouseEnabled(x=False, y=False)
    colors = dict(zip(names, (_BLUE, _ORANGE)))
    legend = (f'<span style="color: {color}">{name}</span>' for name, color in colors.items())
    plot.setTitle(" and ".join(legend), color="k")
    for side, text in (("bottom", "Time (s)"), ("left", label)):
        axis = plot.getAxis(side)
        axis.setLabel(text)
        axis.setTextPen("k")
        axis.enableAutoSIPrefix(False)
    # Wider pens would make Qt draw far more slowly.
    return [plot.plot(pen=color) for color in colors.values()]
