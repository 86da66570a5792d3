# SPDX-License-Identifier: GPL-3.0-or-later
"""Qt displays of the delay-Doppler response, and of the receiver's link statistics.

The scheduler's thread only keeps the newest message, and a Qt timer draws it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._channel.response import response
from .._modem.header import Coding
from .._support import checks
from .._waveform.frame import Frame
from . import pmts
from .tags import CHANNEL_TAG, channel_from_pmt

_REFRESH_MS = 100
_STALE_SECONDS = 1.0  # over 50 frames of any named preset, so a fade of a few does not flicker
_RED = "#b00020"
TEXT_STYLE = "font: 12pt monospace"
OUTAGE_STYLE = f"{TEXT_STYLE}; color: white; background: {_RED}"


class Display(gr.basic_block):
    """Keeps only the newest message, and draws on Qt's thread, so it never holds up its sender.

    If it has a stream input, the channel tags there count as messages.
    """

    def __init__(self, name: str, port: str, inputs: list[Any] | None = None) -> None:
        from PyQt5 import QtWidgets

        if QtWidgets.QApplication.instance() is None:
            raise ValueError(f"{name} needs Qt to be running: make a QApplication first")
        super().__init__(name, inputs, None)
        self._newest: Any = None
        self.drawn = 0  # messages, so far
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), self._keep)

    def _keep(self, message: Any) -> None:
        self._newest = message

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [1] * inputs

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        for tag in self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern(CHANNEL_TAG))[-1:]:
            self._keep(tag.value)
        self.consume_each(len(inputs[0]))
        return 0

    def _show_in(
        self,
        widget: Any,
        draw: Callable[[Any], None],
        mark_stale: Callable[[float], None],
        complain: Callable[[str], None],
    ) -> None:
        """Start the timer. It calls `draw` with each new message, `mark_stale` with the seconds
        since the last one, and `complain` with a text if either raises."""
        from PyQt5 import QtCore

        drawn_at = math.inf

        def refresh() -> None:
            nonlocal drawn_at
            message, self._newest = self._newest, None
            try:
                if message is not None:
                    draw(message)
                    self.drawn, drawn_at = self.drawn + 1, time.monotonic()
                elif (age := time.monotonic() - drawn_at) > _STALE_SECONDS:
                    mark_stale(age)
            except Exception:  # one that left a slot would abort the program
                drawn_at = math.inf
                complain("Unexpected message: check which port this display is connected to")

        self.widget = widget
        timer = QtCore.QTimer(widget)
        timer.timeout.connect(refresh)
        timer.start(_REFRESH_MS)


class delay_doppler_display(Display):
    """Shows a channel's power by delay and Doppler, in dB below its peak.

    Put `widget` in your window. It draws the messages from a receiver's port "response". After a
    second with none, the picture fades and its title says so.

    Args:
        frame: if given, it has a stream input too, and draws the otfs_channel tags there.
    """

    def __init__(
        self,
        title: str = "Delay-Doppler response",
        range_db: float = 40.0,
        frame: Frame | None = None,
    ) -> None:
        if frame is not None:
            checks.instance("frame", frame, Frame)
        inputs = [np.complex64] if frame else None
        super().__init__("otfs_delay_doppler_display", "response", inputs)
        import pyqtgraph

        widget = pyqtgraph.PlotWidget(background="w")
        plot = widget.getPlotItem()
        image = pyqtgraph.ImageItem(np.full((1, 1), -range_db), axisOrder="row-major")
        plot.addItem(image)

        def set_title(text: str, color: str = "k") -> None:
            plot.setTitle(text, color=color, bold=True, size="13pt")

        set_title(title)
        bar = pyqtgraph.ColorBarItem(
            (-range_db, 0), colorMap=pyqtgraph.colormap.get("viridis"), interactive=False
        )
        bar.setImageItem(image, insert_in=plot)
        for axis, label in (
            (plot.getAxis("bottom"), "Delay (\u00b5s)"),
            (plot.getAxis("left"), "Doppler (Hz)"),
            (bar.getAxis("right"), "dB"),
        ):
            axis.setLabel(label)
            axis.setTextPen("k")
            axis.enableAutoSIPrefix(False)
        plot.getViewBox().setDefaultPadding(0)

        def draw(message: Any) -> None:
            if frame and not pmt.is_uniform_vector(pmt.cdr(message)):
                picture = response(frame, channel_from_pmt(message)[0])
            else:
                picture = pmts.read_response(message)
            left, right, low, high = picture.edges
            image.setImage(picture.decibels, autoLevels=False)
            image.setRect(left, low, right - left, high - low)
            if plot.titleLabel.text != title:
                image.setOpacity(1)
                set_title(title)

        def mark_stale(age: float) -> None:
            image.setOpacity(0.2)
            set_title(f"No frames for {age:.0f} s", _RED)

        self._show_in(widget, draw, mark_stale, set_title)


class link_display(Display):
    """Shows the receiver's "frames" as text: SNR, offset, coding, streams, EVM and packet counts.

    After a second with no frame, or with no packet, it says so in red.
    """

    def __init__(self) -> None:
        super().__init__("otfs_link_display", "frames")
        from PyQt5 import QtCore, QtWidgets

        label = QtWidgets.QLabel("Waiting for a frame")
        label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        label.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        label.setStyleSheet(TEXT_STYLE)
        self._facts: dict[str, Any] = {"packets": None}
        self._last_packet_at = 0.0
        self._show_in(label, self._draw, self._mark_stale, label.setText)

    def _draw(self, message: Any) -> None:
        facts = pmt.to_python(message)
        if facts["packets"] != self._facts["packets"]:
            self._last_packet_at = time.monotonic()
        self._facts = facts
        state = facts["status"].replace("_", " ").removesuffix("s")
        if state == "ok":
            coding = Coding(**{name: facts[name] for name in Coding._fields if name in facts})
            state = f"{coding}   EVM {facts['evm_percent']:4.1f}%"
        elif facts.get("streams", 1) > 1 and "antenna_snr_db" not in facts:
            state = "2 streams need 2 antennas"
        line = f"SNR {facts['snr_db']:4.1f} dB   offset {facts['carrier_offset_hz']:+7.0f} Hz"
        age = time.monotonic() - self._last_packet_at
        outage = f"No packets for {age:.0f} s   " if age > _STALE_SECONDS else ""
        if "stream_sinr_db" in facts:
            state += "\neach stream's SINR {:4.1f}, {:4.1f} dB".format(*facts["stream_sinr_db"])
        self._write(f"{outage}{line}   {state}", outage=bool(outage))

    def _mark_stale(self, age: float) -> None:
        self._write(f"No frames for {age:.0f} s", outage=True)

    def _write(self, quality: str, *, outage: bool) -> None:
        # Missed packets are counted from the gap in their numbers, so only once the next arrives.
        missed = "?" if outage else self._facts["packets_missed"]
        counts = "{frames} frames   {packets} packets   {} missed   {crc_failures} CRC failures"
        self.widget.setText(f"{quality}\n{counts.format(missed, **self._facts)}")
        if self.widget.styleSheet() != (style := OUTAGE_STYLE if outage else TEXT_STYLE):
            self.widget.setStyleSheet(style)
