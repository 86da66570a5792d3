# SPDX-License-Identifier: GPL-3.0-or-later
"""The link monitor: checks a running receiver, and warns its user of each fault, with a remedy.

The signal's faults are judged in link_warnings.py. This adds those whose remedy depends on the
radio's gain or on the receiver's options: clipping, a weak signal, and falling behind real time.
"""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Protocol

from .._modem.preset import Preset, fastest_within
from .._support import checks
from .._support.driver_letters import OverflowLetters
from .._support.stdio import say
from . import link_warnings
from .frame_measurements import FrameMeasurements
from .link_statistics import LinkStatistics
from .link_warnings import LinkWarning

if TYPE_CHECKING:  # it needs GNU Radio
    from .._radios import Radio

_CLIPPED_SHARE = 0.002  # of the I and Q values at full scale, above which the input is clipping
_AMPLE_DBFS = -40  # the converter's own noise is then 30 dB down, and more gain adds nothing
_SETTLE_SECONDS = 2  # from the first sample, before which only the plainest faults are judged
_LEAST_PACE = 0.8  # of the sample rate, below which the receiver is behind real time


class Meter(Protocol):
    """The measurements of a receiver's raw input."""

    samples: int  # of each antenna, so far
    overflows: int
    peak: float  # the greatest magnitude of I or Q, where full scale is 1

    @property
    def level_dbfs(self) -> float:
        """The mean power."""

    @property
    def clipped(self) -> float:
        """The share of the I and Q values at full scale."""


class MonitoredReceiver(Protocol):
    """What the monitor reads of a receiver. ReceiveChain, in _flowgraphs, is one."""

    preset: Preset
    rate: float  # samples a second
    radio: "Radio | None"  # None for a recording
    statistics: LinkStatistics
    last_frame: dict[str, Any]  # the report of the last frame that could be read, or empty

    @property
    def meter(self) -> Meter:
        """The measurements of its input."""

    @property
    def cpu_remedies(self) -> Sequence[str]:
        """What its user could change to lighten its work."""

    @property
    def has_all_samples(self) -> bool:
        """Whether its stream has reached an end that was set for it."""

    def report(self) -> dict[str, Any]:
        """Return its counts and its mean SNR and SINR, under the keys that --json prints."""


class LinkMonitor:
    """Warns once of each kind of fault. Its advice leaves out whatever is in use already.

    If the radio's driver prints its overflows and does not tag them, they are counted from the
    process's output until `stack` closes.
    """

    def __init__(self, receiver: MonitoredReceiver, stack: ExitStack) -> None:
        self._receiver, self._radio = receiver, receiver.radio
        prints_overflows = self._radio and not self._radio.overflow_tag
        self._letters = stack.enter_context(OverflowLetters()) if prints_overflows else None
        self._start: float | None = None  # the time of the first check that saw samples
        self._kinds: list[str] = []  # of the warnings so far
        self._said_idle = False

    def check(self, *, final: bool = False) -> None:
        """Warn of any fault that has newly shown. Call it several times a second."""
        receiver, meter = self._receiver, self._receiver.meter
        if self._letters:
            meter.overflows = self._letters.count
        if self._start is None and meter.samples:
            self._start = time.monotonic()
        elapsed = time.monotonic() - (self._start or time.monotonic())
        settled = final or elapsed > _SETTLE_SECONDS

        self._check_signal(settled=settled, final=final)
        if settled and self._radio and not receiver.statistics.frames and not self._said_idle:
            # Idle air and a sender that is too weak look alike, so neither is claimed.
            self._said_idle = True
            say(
                f"no frame has been heard so far, and the input is at {meter.level_dbfs:.0f} dBFS. "
                "If a sender is on, check the frequency, the preset, the antenna and the gains"
            )
        # Once the stream has its last sample, the time goes into draining and closing the radio.
        streaming = not (final or receiver.has_all_samples)
        late = settled and streaming and meter.samples < _LEAST_PACE * elapsed * receiver.rate
        if self._radio and (late or meter.overflows):
            text = f"falling behind real time, and samples are lost: {self._cpu_remedy()}"
            self._warn(LinkWarning("behind", text))

    def conclude(self) -> list[str]:
        """Check once more, after the stream has ended, and return the kinds of all warnings."""
        self.check(final=True)
        return self._kinds

    def _warn(self, *warnings: LinkWarning) -> None:
        for warning in warnings:
            if warning.kind not in self._kinds:
                self._kinds.append(warning.kind)
                checks.caution(warning.text)

    def _check_signal(self, *, settled: bool, final: bool) -> None:
        statistics = self._receiver.statistics
        # Frames are measured even before they are judged, so that none is left to do at the end.
        measured = statistics.measurements(final=final)
        measured = measured if settled else None
        if self._is_clipping(settled=settled) or (measured and measured.at_rails):
            self._warn(LinkWarning("clipping", f"the input is clipping: {self._clipping_remedy()}"))
        if any(lags := statistics.lags(final=final)):
            self._warn(link_warnings.lag(lags))
        if statistics.frames_short_of_antennas:
            self._warn(link_warnings.ONE_ANTENNA)
        if measured and statistics.has_iq_skew(final=final):
            self._warn(link_warnings.IQ_SKEW)
            return  # since it would pass for each of the faults below
        if settled:
            self._warn(*link_warnings.interference(statistics, measured))
        if measured:
            self._check_distortion_and_noise(measured)

    def _is_clipping(self, *, settled: bool) -> bool:
        statistics, meter = self._receiver.statistics, self._receiver.meter
        # Impulsive interference may clip and do no harm, so the frames count once there are any.
        if statistics.frames:
            share = statistics.clipped
        elif settled:
            share = meter.clipped
        else:
            return False
        # A float recording has no full scale: only a level that never passes it shows clipping.
        return share > _CLIPPED_SHARE and (self._radio is not None or meter.peak < 1.01)

    def _check_distortion_and_noise(self, measured: FrameMeasurements) -> None:
        receiver, statistics = self._receiver, self._receiver.statistics
        clipping, last_frame = "clipping" in self._kinds, receiver.last_frame
        distortions = list(link_warnings.distortion(measured, receiver.preset, clipping=clipping))
        self._warn(*distortions)
        often_blanked = statistics.frames_blanked >= statistics.frames / 4
        distorted, report = bool(clipping or distortions or often_blanked), receiver.report()
        if not distorted and link_warnings.are_streams_alike(measured, report):
            self._warn(link_warnings.STREAMS_ALIKE)
        distorted = distorted or "streams" in self._kinds
        how = link_warnings.weakness(measured, report, last_frame, distorted=distorted)
        if how:
            remedy = self._weakness_remedy()
            self._warn(LinkWarning("weak", f"the signal is too weak{how}: {remedy}"))

    def _clipping_remedy(self) -> str:
        at_limit = self._radio and self._radio.at_least_gain
        return "add an attenuator" if at_limit else "lower the gain, or add an attenuator"

    def _weakness_remedy(self) -> str:
        at_limit = self._radio and self._radio.at_most_gain
        ample = self._receiver.meter.level_dbfs > _AMPLE_DBFS
        remedy = "raise the transmitter's gain" if at_limit or ample else "raise a gain"
        last_frame = self._receiver.last_frame
        if "modulation" in last_frame:
            remedy += ", or use a lower modulation"
            if last_frame.get("fec") != "ldpc":
                remedy += " or --fec ldpc"
        return remedy

    def _cpu_remedy(self) -> str:
        receiver = self._receiver
        slower = fastest_within(0.99 * receiver.preset.symbol_rate)
        remedies = [f"use --preset {slower} at both ends"] if slower else []
        return ", or ".join([*remedies, *receiver.cpu_remedies, "free the CPU and the USB bus"])
