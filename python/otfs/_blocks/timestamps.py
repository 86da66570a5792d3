# SPDX-License-Identifier: GPL-3.0-or-later
"""Times in UHD's form, as the tags tx_time and rx_time hold them, and the time of any sample."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import pmt

TX_TIME, RX_TIME = "tx_time", "rx_time"
_MAX_SECONDS = 2**63 - 1  # UHD's whole seconds are signed


class Time(NamedTuple):
    """A time in two parts, since one double resolves only 0.2 microseconds of Unix time."""

    seconds: int
    fraction: float  # from 0 to below 1

    def after(self, seconds: float) -> Time:
        """Return the time so many seconds later, or time zero if that would be before it."""
        carried, fraction = divmod(self.fraction + seconds, 1)
        if fraction == 1:  # a tiny negative sum rounds to this
            carried, fraction = carried + 1, 0.0
        whole = self.seconds + int(carried)
        return Time(whole, fraction) if whole >= 0 else Time(0, 0.0)


def time_from_pmt(key: str, value: Any) -> Time:
    """Return the time in a PMT tuple of whole seconds and a fraction, or raise ValueError.

    A pair is taken too, since GNU Radio's PDU blocks write that. `key` is for the message.
    """
    whole = fraction = pmt.PMT_NIL
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        whole, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    elif pmt.is_pair(value):
        whole, fraction = pmt.car(value), pmt.cdr(value)
    is_whole = pmt.is_uint64(whole) or (pmt.is_integer(whole) and pmt.to_long(whole) >= 0)
    if is_whole and (pmt.is_real(fraction) or pmt.is_integer(fraction)):
        seconds, part = pmt.to_uint64(whole), pmt.to_double(fraction)
        if math.isfinite(part) and 0 <= seconds + part < _MAX_SECONDS:
            return Time(seconds, 0.0).after(part)
    raise ValueError(
        f"its {key} is not a time: give pmt.make_tuple(pmt.from_uint64(seconds), "
        "pmt.from_double(fraction))"
    )


class _Mark(NamedTuple):
    sample: float
    time: Time | None


class SampleClock:
    """Gives the time of any sample of a stream, by counting on from the rx_time tag before it.

    A radio sends such a tag at its start, and another after each overflow.
    """

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._marks: deque[_Mark] = deque()

    def mark(self, sample: float, time: Time | None) -> None:
        """Note the time of a sample, no earlier in the stream than the last one that was marked.
        None says that the time is unknown from there on."""
        self._marks.append(_Mark(sample, time))

    def forget_before(self, sample: float) -> None:
        """Drop the marks that no sample from this one on needs."""
        while len(self._marks) > 1 and self._marks[1].sample <= sample:
            self._marks.popleft()

    def time_at(self, sample: float) -> Time | None:
        """Return the sample's time, or None if that is unknown. It forgets what lies before."""
        self.forget_before(sample)
        if not self._marks:
            return None
        marked, time = self._marks[0]
        if time is None or marked > sample:
            return None
        return time.after((sample - marked) / self._sample_rate)
