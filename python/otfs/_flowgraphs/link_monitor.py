# SPDX-License-Identifier: GPL-3.0-or-later
"""What is wrong with reception, and what would help."""

import time
from contextlib import ExitStack

from .._diagnosis import link_warnings
from .._modem.preset import fastest_within
from .._support import checks
from .._support.stdio import OverflowLetters, say
from .receive_chains import Monitor

_CLIPPED = 0.002
_AMPLE_DBFS = -40  # the converter's own noise is then 30 dB down, and more gain adds nothing
_SETTLE_SECONDS = 2


class LinkMonitor:
    """Warns once of each trouble. Its advice leaves out whatever is in use already."""

    def __init__(self, listener: Monitor, stack: ExitStack) -> None:
        self._listener, self._radio = listener, listener.feed.radio
        prints = (
            self._radio and not self._radio.overflow_tag
        )  # its overflows, and does not tag them
        self._letters = stack.enter_context(OverflowLetters()) if prints else None
        self._start: float | None = None
        self._warnings: list[str] = []
        self._said_idle = False

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warnings:
            self._warnings.append(kind)
            checks.caution(text)

    def _less_level(self) -> str:
        spent = self._radio and self._radio.at_least_gain
        return "add an attenuator" if spent else "lower the gain, or add an attenuator"

    def _more_level(self) -> str:
        spent = self._radio and self._radio.at_most_gain
        spent = spent or self._listener.meter.level_dbfs > _AMPLE_DBFS
        return "raise the transmitter's gain" if spent else "raise a gain"

    def _less_work(self) -> str:
        listener = self._listener
        slower = fastest_within(0.99 * listener.preset.symbol_rate)
        remedies = [f"use --preset {slower} at both ends"] if slower else []
        return ", or ".join([*remedies, *listener.savings, "free the CPU and the USB bus"])

    def conclude(self) -> list[str]:
        """A last check, once the stream has ended. Returns the kinds of trouble that were seen."""
        self.check(final=True)
        return self._warnings

    def _check_signal(self, settled: bool, final: bool) -> None:
        listener, meter, witness = self._listener, self._listener.meter, self._listener.witness
        seen = witness.symptoms(final)  # so that none is left to examine at the end
        seen = seen if settled else None
        # Bursts may clip and do no harm. A float recording has no full scale: only a level that
        # never passes it shows clipping.
        clipped = witness.clipped if witness.frames else meter.clipped * settled
        if (clipped > _CLIPPED and (self._radio or meter.peak < 1.01)) or (seen and seen.railed):
            self._warn("clipping", f"the input is clipping: {self._less_level()}")
        if any(lags := witness.lags(final)):
            self._warn(*link_warnings.lag(lags))
        if seen and witness.iq_skew(final):  # which would pass for each of the troubles below
            return self._warn(*link_warnings.IQ_SKEW)
        if settled:
            for trouble in link_warnings.interference(witness, seen):
                self._warn(*trouble)
        if seen is None:
            return
        clipping = "clipping" in self._warnings
        distortions = list(link_warnings.distortion(seen, listener.preset, clipping))
        for trouble in distortions:
            self._warn(*trouble)
        distorted = bool(clipping or distortions or witness.frames_hit >= witness.frames / 4)
        if how := link_warnings.weakness(seen, listener.report(), listener.last, distorted):
            hardier = ", or use a lower modulation or --fec ldpc" * ("modulation" in listener.last)
            hardier = hardier.removesuffix(" or --fec ldpc" * (listener.last.get("fec") == "ldpc"))
            self._warn("weak", f"the signal is too weak{how}: {self._more_level()}{hardier}")

    def check(self, final: bool = False) -> None:
        listener, meter = self._listener, self._listener.meter
        if self._letters:
            meter.overflows = self._letters.count
        if self._start is None and meter.samples:
            self._start = time.monotonic()
        elapsed = time.monotonic() - (self._start or time.monotonic())
        settled = final or elapsed > _SETTLE_SECONDS

        self._check_signal(settled, final)
        if settled and self._radio and not listener.witness.frames and not self._said_idle:
            # Idle air and a sender that is too weak look alike, so neither is claimed.
            self._said_idle = True
            say(
                f"no frame has been heard so far, and the input is at {meter.level_dbfs:.0f} dBFS. "
                "If a sender is on, check the frequency, the preset, the antenna and the gains"
            )
        # Once the stream has its last sample, the time goes into draining and closing the radio.
        streaming = not (final or listener.has_all_samples)
        late = settled and streaming and meter.samples < 0.8 * elapsed * listener.rate
        if self._radio and (late or meter.overflows):
            self._warn(
                "behind", f"falling behind real time, and samples are lost: {self._less_work()}"
            )
