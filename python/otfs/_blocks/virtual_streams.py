# SPDX-License-Identifier: GPL-3.0-or-later
"""What the virtual radio's blocks do in each call of the scheduler: tags, pacing and warnings.

A block owns its stream, and not the other way round. So it runs on when Python no longer names it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .._native_blocks import PortTag
from .._support.checks import Samples
from .._virtual.receiver import Receiver
from .._virtual.ring_file import MAX_LAG_SECONDS
from .._virtual.sender import Sender
from .timestamps import RX_TIME, TX_TIME, time_from_pmt

_DONE = -1  # the scheduler's WORK_DONE
_LONGEST_PAUSE_SECONDS = 0.05  # after which the scheduler gets the chance to stop the block
_WARNINGS = {
    "late": "a timed burst is dropped, since its time has passed or is taken: send it earlier",
    "underflows": "underflow: a burst's samples came too late, so it has a gap. Supply them "
    "faster, or end each burst with a tx_eob tag",
    "overflows": f"overflow: samples are lost, since they were not read within {MAX_LAG_SECONDS} "
    "s, or a clock offset has built up in an unbroken signal. Lower the sample rate or the load",
    "rejected": "a burst is dropped, since its tx_time is not a time: give "
    "pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))",
}


class _Stream:
    """The function of an Endpoint. It logs its faults, since no command may be watching."""

    # The block gives these three, which lib/blocks/endpoint.h describes.
    tag_outputs: Callable[[int, str, Any], None]
    pause: Callable[[float], None]
    warn: Callable[[str], None]

    def __init__(self) -> None:
        self._next_warning = dict.fromkeys(_WARNINGS, 1)

    def transfer(self, ports: list[NDArray[np.uint8]], tags: list[PortTag]) -> int:
        """Read or fill the ports, and return how many samples were done, or _DONE."""
        try:
            return self._stream([port.view(np.complex64) for port in ports], tags)
        except Exception as error:  # which would hang the flowgraph
            self.warn(f"the virtual radio has stopped: {error}")
            return _DONE

    def _stream(self, ports: list[Samples], tags: list[PortTag]) -> int:
        raise NotImplementedError

    def _log(self, kind: str, count: int) -> None:
        """Warn of the first fault of a kind, the tenth, the hundredth and so on."""
        if count >= self._next_warning[kind]:
            self._next_warning[kind] = 10 * count
            self.warn(f"{_WARNINGS[kind]} ({count} so far)")


class SinkStream(_Stream):
    """Cuts the streams into bursts at the first one's tags, for a Sender.

    Attributes:
        rejected: the bursts that were dropped because their tx_time holds no time.
    """

    def __init__(self, sender: Sender) -> None:
        super().__init__()
        self._sender, self.rejected = sender, 0

    def _stream(self, ports: list[Samples], tags: list[PortTag]) -> int:
        sender = self._sender
        starts: dict[int, Any] = {}  # the value of any tx_time, by the offset of each first sample
        ends = set()
        for tag in tags:
            if (key := pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else "") == TX_TIME:
                starts[tag.offset] = tag.value
            elif key == "tx_sob" and not pmt.is_false(tag.value):
                starts.setdefault(tag.offset, None)
            elif key == "tx_eob" and not pmt.is_false(tag.value):
                ends.add(tag.offset + 1)
        taken = 0
        for stop in sorted({*starts, *ends, len(ports[0])} - {0}):
            if taken in starts:
                self._begin_burst(starts[taken])
            taken += sender.write(*[port[taken:stop] for port in ports])
            if taken < stop:
                self.pause(min(sender.wait_seconds, _LONGEST_PAUSE_SECONDS))
                break
            if stop in ends:
                sender.end_burst()
        for kind in ("late", "underflows"):
            self._log(kind, sender.counts[kind])
        return taken

    def _begin_burst(self, tx_time: Any | None) -> None:
        try:
            self._sender.begin_burst(None if tx_time is None else time_from_pmt(TX_TIME, tx_time))
        except ValueError:
            self._sender.drop_burst()
            self.rejected += 1
            self._log("rejected", self.rejected)


class SourceStream(_Stream):
    """Gives a Receiver's pieces as they fall due, with their rx_time tags."""

    def __init__(self, receiver: Receiver) -> None:
        super().__init__()
        self._receiver = receiver

    def _stream(self, ports: list[Samples], tags: list[PortTag]) -> int:
        count, start = self._receiver.read(ports)
        if start:
            value = pmt.make_tuple(pmt.from_uint64(start[0]), pmt.from_double(start[1]))
            self.tag_outputs(0, RX_TIME, value)
            self._log("overflows", self._receiver.counts["overflows"])
        self.pause(self._receiver.wait_seconds)
        return count
