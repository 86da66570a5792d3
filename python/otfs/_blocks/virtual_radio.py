# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's sink and source, which follow and give the tags that a USRP's do."""

from __future__ import annotations

import time
import weakref
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .._channel.antennas import antenna_count
from .._native_blocks import PortTag
from .._virtual.address import DEFAULT_GAIN_DB, parse
from .._virtual.receiver import Receiver
from .._virtual.ring_file import DISCOVERY_SECONDS, MAX_LAG_SECONDS
from .._virtual.sender import Sender
from .endpoints import _Endpoint
from .timestamps import RX_TIME, TX_TIME, time_from_pmt

_LONGEST_PAUSE_SECONDS = 0.05  # after which the scheduler gets the chance to stop the block
_BUFFER_SECONDS = 0.02  # of the source's output, so that it catches up in large pieces
_WARNINGS = {
    "late": "a timed burst is dropped, since its time has passed or is taken: send it earlier",
    "underflows": "underflow: a burst's samples came too late, so it has a gap. Supply them "
    "faster, or end each burst with a tx_eob tag",
    "overflows": f"overflow: samples are lost, since they were not read within {MAX_LAG_SECONDS} "
    "s, or a clock offset has built up in an unbroken signal. Lower the sample rate or the load",
    "rejected": "a burst is dropped, since its tx_time is not a time: give "
    "pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))",
}


class _RadioBlock(_Endpoint):
    """What the two blocks share: they log their faults, since no command may be watching."""

    def __init__(self, name: str, inputs: int, outputs: int) -> None:
        super().__init__(np.complex64, inputs, outputs, "*", name)
        self._next_warning = dict.fromkeys(_WARNINGS, 1)

    def transfer(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        """Do one call of the scheduler's. It is not for users."""
        try:
            return self._stream(ports, tags)
        except Exception as error:
            self._warn(f"the virtual radio has stopped: {error}")
            raise

    def _stream(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        raise NotImplementedError

    def _log(self, kind: str, count: int) -> None:
        """Warn of the first fault of a kind, the tenth, the hundredth and so on."""
        if count >= self._next_warning[kind]:
            self._next_warning[kind] = 10 * count
            self._warn(f"{_WARNINGS[kind]} ({count} so far)")


class sim_sink(_RadioBlock):
    """A virtual radio's transmitter, which this user's sim_source blocks and commands hear.

    It takes samples in real time, and follows the tags tx_sob, tx_eob and tx_time. Its time is that
    of time.monotonic(). I and Q are clipped at 1.

    Args:
        address: the air's name and any options, like "sim:lab,snr=25". The "sim:" may be left out.
        frequency: in hertz.
        sample_rate: in hertz.
        gain: from 0 to 60 dB. The address's SNR holds at 30.
        symbol_rate: the signal's, in hertz, for the SNR. None is half the sample rate.
    """

    def __init__(
        self,
        address: str,
        frequency: float,
        sample_rate: float,
        gain: float = DEFAULT_GAIN_DB,
        symbol_rate: float | None = None,
    ) -> None:
        self._sender = Sender(parse(address), frequency, sample_rate, gain, symbol_rate)
        self._rejected = 0
        super().__init__("otfs_sim_sink", 1, 0)
        time.sleep(DISCOVERY_SECONDS)  # after which no burst is too early

    def set_frequency(self, frequency: float) -> None:
        """Tune to a frequency in hertz, at once."""
        self._sender.set_frequency(frequency)

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB, which moves the SNR at every receiver."""
        self._sender.set_gain(gain)

    def stats(self) -> dict[str, int]:
        """Return the counts of `samples` and `bursts` sent, of `underflows` within bursts, and of
        timed bursts that were dropped as `late`, or `rejected` for a tag that holds no time."""
        return self._sender.counts | {"rejected": self._rejected}

    def _stream(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        (samples,), sender = ports, self._sender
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
        for stop in sorted({*starts, *ends, len(samples)} - {0}):
            if taken in starts:
                self._begin_burst(starts[taken])
            taken += sender.write(samples[taken:stop])
            if taken < stop:
                self._pause(min(sender.wait_seconds, _LONGEST_PAUSE_SECONDS))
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
            self._rejected += 1
            self._log("rejected", self._rejected)


class sim_source(_RadioBlock):
    """A virtual radio's receiver: noise, and this user's senders of the same name and band.

    It gives samples in real time, with an rx_time tag at the start and after each overflow. Its
    address's options win over a sender's. It is another radio than any sim_sink, unless both
    addresses have the same node=WORD: then that sink deafens it.

    Args:
        address: the air's name and any options, like "sim:lab,snr=25". The "sim:" may be left out.
        frequency: in hertz.
        sample_rate: in hertz. It need not be the sender's.
        gain: from 0 to 60 dB. At 30 a signal comes at -22 dBFS. I and Q are clipped at 1.
        symbol_rate: the signal's, in hertz, for that level. None is half the sample rate.
        antennas: the number of outputs, 1 to 4, which fade independently.
    """

    def __init__(
        self,
        address: str,
        frequency: float,
        sample_rate: float,
        gain: float = DEFAULT_GAIN_DB,
        symbol_rate: float | None = None,
        antennas: int = 1,
    ) -> None:
        antennas, block = antenna_count(antennas), weakref.proxy(self)
        self._receiver = Receiver(
            parse(address),
            frequency,
            sample_rate,
            gain,
            symbol_rate,
            antennas=antennas,
            warn=lambda text: block._warn(text),
        )
        super().__init__("otfs_sim_source", 0, antennas)
        self.set_output_multiple(self._receiver.block)
        for port in range(antennas):
            self.set_min_output_buffer(port, 1 << int(_BUFFER_SECONDS * sample_rate).bit_length())

    def set_frequency(self, frequency: float) -> None:
        """Tune to a frequency in hertz, at once."""
        self._receiver.set_frequency(frequency)

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB, which moves the level of signal and noise alike."""
        self._receiver.set_gain(gain)

    def set_snr_db(self, snr_db: float) -> None:
        """Set the SNR of every sender at its default gain, in the place of any address's `snr`."""
        self._receiver.set_snr_db(snr_db)

    def stats(self) -> dict[str, int]:
        """Return the counts of `samples` given, of `overflows`, and of `senders` now in the band."""
        return self._receiver.counts

    def _stream(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        count, start = self._receiver.read(ports)
        if start:
            value = pmt.make_tuple(pmt.from_uint64(start[0]), pmt.from_double(start[1]))
            self._tag_outputs(0, RX_TIME, value)
            self._log("overflows", self._receiver.counts["overflows"])
        self._pause(self._receiver.wait_seconds)
        return count


def queue_of(sink: sim_sink) -> int:
    """Return the most samples that a sink has taken and not yet sent."""
    return sink._sender.queue
