# SPDX-License-Identifier: GPL-3.0-or-later
"""Qt displays of the channel, and of what the receiver publishes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._dsp import checks
from .._dsp.frame import Frame
from .._dsp.response import response
from .._modem.header import Coding
from . import pmts
from .tags import CHANNEL_TAG, channel_from_pmt

_REFRESH_MS = 100


class _Display(gr.basic_block):
    """Keeps only the newest message, and draws on Qt's thread, so it never holds up its sender."""

    def __init__(self, name: str, port: str, inputs: list[Any] | None = None) -> None:
        from PyQt5 import QtWidgets

        if QtWidgets.QApplication.instance() is None:
            raise ValueError(f"{name} needs Qt to be running: make a QApplication first")
        super().__init__(name, inputs, None)
        self._newest: Any = None
        self.drawn = 0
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
        self, widget: Any, draw: Callable[[Any], None], complain: Callable[[str], None]
    ) -> None:
        from PyQt5 import QtCore

        def refresh() -> None:
            message, self._newest = self._newest, None
            try:
                if message is not None:
                    draw(message)
                    self.drawn += 1
            except Exception:  # one that left a slot would abort the program
                complain("Unexpected message: check which port this display is connected to")

        self.widget = widget
        timer = QtCore.QTimer(widget)
        timer.timeout.connect(refresh)
        timer.start(_REFRESH_MS)


class delay_doppler_display(_Display):
    """A channel's power by delay and Doppler, in dB below its peak. Put `widget` in your window.

    It draws the messages from a receiver's port "response".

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
        plot.setTitle(title, color="k", bold=True, size="13pt")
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
                found = response(frame, channel_from_pmt(message)[0])
            else:
                found = pmts.read_response(message)
            left, right, low, high = found.edges
            image.setImage(found.decibels, autoLevels=False)
            image.setRect(left, low, right - left, high - low)

        self._show_in(widget, draw, plot.setTitle)


class link_display(_Display):
    """The receiver's "frames" as a line of text: SNR, offset, EVM and the packet counts."""

    def __init__(self) -> None:
        super().__init__("otfs_link_display", "frames")
        from PyQt5 import QtCore, QtWidgets

        label = QtWidgets.QLabel("Waiting for a frame")
        label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        label.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        label.setStyleSheet("font: 12pt monospace")

        def draw(message: Any) -> None:
            facts = pmt.to_python(message)
            coding = facts["status"].replace("_", " ").removesuffix("s")
            if coding == "ok":
                used = Coding(*(facts[name] for name in Coding._fields))
                coding = f"{used}   EVM {facts['evm_percent']:4.1f}%"
            label.setText(
                "SNR {snr_db:4.1f} dB   offset {carrier_offset_hz:+7.0f} Hz   {}\n{frames} "
                "frames   "
                "{packets} packets   {packets_missed} missed   {crc_failures} CRC failures".format(
                    coding, **facts
                )
            )

        self._show_in(label, draw, label.setText)
