# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's transmitter: it gives each sample its time, as a USRP does.

A timed burst starts at its time, or is dropped if that has passed. Other samples follow those
before them, or start at once. A "tick" is a time, in sample periods from the sender's epoch.
"""

import math
import time
import weakref
from collections.abc import Callable
from pathlib import Path

from .._support.checks import Samples
from .._waveform.frame import stream_count
from . import ring_file
from .address import (
    DEFAULT_GAIN_DB,
    Address,
    checked_frequency,
    checked_gain,
    checked_rate,
    checked_symbol_rate,
)
from .folder import private_folder, remove_stale_files
from .ring_file import DISCOVERY_SECONDS, MAX_LAG_SECONDS, Description, RingFile

_QUEUE_SECONDS = 0.02  # how far ahead of their time samples are taken


class Sender:
    """Writes bursts for the receivers of an address. Frequencies and rates are in hertz.

    Args:
        gain: in dB.
        symbol_rate: of the signal, for its SNR; by default that of the modem at this sample rate.
        clock: returns the time in seconds.
        parent: of the folder in which the radios meet, if not the usual one.
        streams: its antennas, which share its clock, its carrier and its gain.

    Attributes:
        queue: the most samples that have been taken and not yet sent.
        wait_seconds: after a write() that left samples, the time until there is room for more.
        counts: `samples` and `bursts` sent, timed bursts dropped as `late`, and `underflows`.
    """

    def __init__(
        self,
        address: Address,
        frequency: float,
        sample_rate: float,
        gain: float = DEFAULT_GAIN_DB,
        symbol_rate: float | None = None,
        clock: Callable[[], float] = time.monotonic,
        parent: Path | None = None,
        streams: int = 1,
    ) -> None:
        rate = self._rate = checked_rate(sample_rate)
        frequency = checked_frequency(frequency, address, rate)
        self.set_gain(gain)
        self._address, self._clock = address, clock
        self._epoch = math.floor(clock()) - 1  # so that no tick is zero
        symbol_rate = checked_symbol_rate(symbol_rate, rate)
        description = Description(
            self._epoch, rate, symbol_rate, address.node, address.options, stream_count(streams)
        )
        folder = private_folder(parent)
        remove_stale_files(folder)
        file = ring_file.create(folder, address.name, description, frequency)
        self._ring, self._grace = file.ring, description.grace_seconds * rate
        self._first_tick = math.ceil(self._now() + DISCOVERY_SECONDS * rate)
        self.close = weakref.finalize(self, _remove, file, time.monotonic())
        self.queue = min(round(_QUEUE_SECONDS * rate), self._ring.max_append)
        self.wait_seconds = 0.0
        self.counts = dict.fromkeys(["samples", "bursts", "late", "underflows"], 0)
        self._within_burst = self._dropping = False
        self._start_tick: int | None = None  # of a timed burst that has not begun

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB, for the samples that are taken from now on."""
        self._amplitude = 10 ** ((checked_gain(gain) - DEFAULT_GAIN_DB) / 20)

    def set_frequency(self, frequency: float) -> None:
        """Tune at once, even for samples that are queued."""
        self._ring.frequency = checked_frequency(frequency, self._address, self._rate)

    def begin_burst(self, at: tuple[int, float] | None = None) -> None:
        """Make the next sample a burst's first. `at` is its time: whole seconds and a fraction."""
        self.end_burst()
        if at is not None:
            self._start_tick = round((at[0] - self._epoch + at[1]) * self._rate)

    def drop_burst(self) -> None:
        """Discard the samples from here to the end of their burst."""
        self.end_burst()
        self._dropping = True

    def end_burst(self) -> None:
        """Say that no sample follows the last one, so that no receiver waits for any."""
        self._within_burst = self._dropping = False
        self._start_tick, self._ring.held = None, 0

    def write(self, *streams: Samples) -> int:
        """Take as many samples of each stream as the queue has room for, and return that number."""
        ring, offered, self.wait_seconds = self._ring, len(streams[0]), 0.0
        if self._dropping:
            return offered
        now = self._now()
        follows = self._within_burst and now <= ring.end + self._grace
        if follows:
            tick = ring.end
        else:
            # Hold the ring first, and read the clock then. No receiver can have passed that time.
            ring.held = math.floor(now)
            now = self._now()
            tick = max(ring.end, math.ceil(now), self._first_tick)
        if self._start_tick is not None:
            if self._start_tick < tick:
                self.counts["late"] += 1
                self.drop_burst()
                return offered
            tick = self._start_tick
        room = math.floor(now) + self.queue - tick
        if (count := min(offered, room, ring.max_append)) < min(offered, self.queue // 2):
            count = 0  # a few large writes cost less than many small ones
        if count:
            ring.append(tick, streams, count, self._amplitude)
            self.counts["samples"] += count
            self.counts["bursts"] += not self._within_burst
            self.counts["underflows"] += self._within_burst and not follows
            self._within_burst, self._start_tick = True, None
        ring.held = ring.end if self._within_burst else 0
        if left := offered - count:
            self.wait_seconds = max(min(left, self.queue // 2) + count - room + 1, 0) / self._rate
        return count

    def _now(self) -> float:
        """Return the time in ticks."""
        return (self._clock() - self._epoch) * self._rate


def _remove(file: RingFile, made: float) -> None:
    """Remove a sender's file. Receivers that have mapped it still get what is queued.

    One that lags may not have seen so young a file, so it first gets the time to.
    """
    file.ring.held = 0
    if file.ring.end:
        time.sleep(max(made + MAX_LAG_SECONDS - time.monotonic(), 0))
    file.path.unlink(missing_ok=True)
