# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates how much signal a transmitter has made that has not yet left its radio or its pipe.

No driver tells how full its queue is. But a radio sends at its sample rate whenever it has samples,
so the time at which it falls idle follows Lindley's recursion: for n samples taken at time t,

    idle_at = max(idle_at, t) + n / rate.

A radio whose bursts are given a time starts later by their lead, if it has been idle.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from .radio_sink import RadioSink

_CLOCK_ERROR = 200e-6  # between a radio's crystal and the computer's: 100 ppm for each
# In this time that error comes to 4 ms, which is little beside what a paced sender keeps ahead.
_LONGEST_BUSY_SECONDS = 20.0
_WINDOW_SECONDS = 0.5  # of signal or of writing, over which a pipe's speed is measured
_SLOW_WINDOWS = 3  # in a row; a reader that is only starting up spoils one or two
_SLOW_SPEED = 1.25  # times real time, which a reader that feeds a radio does not pass


class Backlog(Protocol):
    """The signal between a transmitter and the end of its output."""

    @property
    def real_time(self) -> bool:
        """Whether the output takes samples no faster than the air would."""

    @property
    def buffer_seconds(self) -> float:
        """The length of the buffers that the output sends only when they are full."""

    @property
    def needs_rest(self) -> bool:
        """Whether the output must run empty once, for seconds() to stay true."""

    def seconds(self) -> float:
        """Return the air time of what has been made and has not left. While that is above 0, call
        it every few milliseconds."""


class RadioBacklog:
    """The Backlog in GNU Radio's buffers and in a radio's driver.

    While the radio is never idle, the two clocks drift apart, and its queue would slowly run dry or
    fill up. So it asks for a rest now and then, which outlasts any such drift.
    """

    real_time = True

    def __init__(self, sink: RadioSink) -> None:
        self._sink, self._rate = sink, sink.radio.rate
        self._lead = sink.radio.burst_timing.lead if sink.radio.burst_timing else 0.0
        self._taken = 0  # samples, at the last call
        self._last_call = self._busy_since = self._idle_at = time.monotonic()

    @property
    def buffer_seconds(self) -> float:
        return self._sink.buffer_samples / self._rate

    @property
    def needs_rest(self) -> bool:
        busy_seconds = self._idle_at - self._busy_since
        return busy_seconds > _LONGEST_BUSY_SECONDS and not self._surely_idle()

    def _surely_idle(self) -> bool:
        """Return whether even a slow radio had sent all that it had taken, at the last call."""
        return self._last_call > self._idle_at + _CLOCK_ERROR * (self._idle_at - self._busy_since)

    def seconds(self) -> float:
        taken, offered, now = self._sink.taken, self._sink.offered, time.monotonic()
        if taken > self._taken:
            if self._surely_idle():
                self._busy_since = self._idle_at = self._last_call + self._lead
            self._idle_at = max(self._idle_at, self._last_call) + (taken - self._taken) / self._rate
        self._taken, self._last_call = taken, now
        return max(self._idle_at - now, 0) + (offered - taken) / self._rate


class PipeBacklog:
    """The Backlog in GNU Radio's buffers before a pipe, which is real time if its reader is slow.

    Args:
        rate: in samples a second.
        samples_made: returns the transmitter's samples so far.
    """

    buffer_seconds, needs_rest = 0.0, False

    def __init__(self, rate: float, samples_made: Callable[[], int]) -> None:
        self._rate, self._samples_made = rate, samples_made
        self._written = 0  # samples
        self._signal_seconds = self._write_seconds = 0.0  # in the present window
        self._were_slow = deque([False], _SLOW_WINDOWS)
        self.real_time = False

    def count_write(self, samples: int, seconds: float) -> None:
        """Note that the pipe has taken so many samples, and how long it made the writer wait."""
        self._written += samples
        self._signal_seconds += samples / self._rate
        self._write_seconds += seconds
        if max(self._signal_seconds, self._write_seconds) >= _WINDOW_SECONDS:
            self._were_slow.append(self._signal_seconds < _SLOW_SPEED * self._write_seconds)
            self._signal_seconds = self._write_seconds = 0.0
            self.real_time = all(self._were_slow)

    def seconds(self) -> float:
        return max(self._samples_made() - self._written, 0) / self._rate
