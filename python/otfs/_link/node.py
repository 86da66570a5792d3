# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of the two-way link on samples: the protocol, with the modem's receiver and transmitter.

Its clock is its receiver's: time passes as samples are given to receive().
"""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._modem.frame_parts import packet_frame_receiver
from .._modem.packet_reader import PacketReader, frame_facts
from .._modem.packets import Packer
from .._modem.preset import burst_of
from .._modem.short_frames import burst_of_length
from .._support.checks import Samples
from .._sync.synchronizer import SyncedFrame, Synchronizer
from .access import RadioTiming
from .measurements import HeardFrame
from .protocol import LinkProtocol
from .settings import LinkSettings
from .stream_sinr import first_sender_variance

# Symbols of silence after each frame, in which a radio can end one burst and begin the next. The
# other end's search still finds that one where it expects it.
_GAP_SYMBOLS = 32


class TimedBurst(NamedTuple):
    """One frame's samples, at the preset's sample rate."""

    start: float  # the time for the first of them, which only a timed radio keeps to
    samples: Samples  # with a row for each stream, if this frame has two


class Node:
    """Turns received samples into the other end's packets, and offered packets into bursts.

    Args:
        seed: as for LinkProtocol.

    Attributes:
        now: the time in seconds at which the received samples end.
    """

    def __init__(
        self, settings: LinkSettings, timing: RadioTiming, seed: int | None = None
    ) -> None:
        preset = self._preset = settings.preset
        gap = _GAP_SYMBOLS / preset.symbol_rate
        with_gaps = replace(timing, occupied=lambda seconds: timing.occupied(seconds) + gap)
        self._protocol = LinkProtocol(settings, with_gaps, seed)
        self._counts = Counter(bad_samples=0)
        self._synchronizer = Synchronizer(
            burst_of(preset), self._counts, antennas=settings.antennas, prompt=True
        )
        self._frame_receiver, self._reader = packet_frame_receiver(preset), PacketReader(preset)
        self._packer = Packer()
        self._knows_own_turns = settings.turns and timing.timed
        self._own_frames: deque[tuple[float, float]] = deque()  # each one's start and end
        self._pushed = 0  # samples that the synchronizer has been given
        self.now = 0.0

    def offer(self, packet: bytes) -> None:
        """Queue a packet for the other end, or raise ValueError if it is empty or too long."""
        self._protocol.offer(packet, self.now)

    def receive(self, antennas: Sequence[Samples], start: float | None = None) -> list[bytes]:
        """Take each antenna's next samples, and return the packets that they let through.

        Args:
            start: the time of the first of them, if that is not `now`, as after an overflow.
        """
        rate, packets = self._preset.sample_rate, []
        self.now = self.now if start is None else start
        while available := len(antennas[0]):
            count, deaf = self._next_stretch(available)
            if not deaf:
                count = self._synchronizer.push(*(samples[:count] for samples in antennas))
                self._pushed += count
            antennas, self.now = [samples[count:] for samples in antennas], self.now + count / rate
            while not deaf and (frame := self._next_heard()):
                packets += self._protocol.hear(frame, self.now)
        if (busy_until := self._synchronizer.busy_until) is not None:
            self._protocol.sense(self._time_of(busy_until))
        return packets

    def transmit(self, behind: float = 0.0) -> TimedBurst | None:
        """Return the next frame to send, or None. Call it after receive(), until it gives None.

        Args:
            behind: the seconds by which the received samples are known to lag behind the radio.
        """
        if (frame := self._protocol.next_frame(self.now + behind)) is None:
            return None
        self._packer.number = frame.number  # by which the other end knows a frame that fails
        self._packer.add(frame.segment)
        grid = self._protocol.sizes.codecs.next_grid(self._packer, frame.blocks, frame.coding)
        samples = burst_of_length(self._preset, frame.blocks, grid, frame.coding.streams)
        if self._knows_own_turns:
            end = frame.start + samples.shape[-1] / self._preset.sample_rate
            self._own_frames.append((frame.start, end))
        return TimedBurst(frame.start, samples)

    def stats(self) -> dict[str, Any]:
        """Return the state and the counters that docs/link.md lists."""
        return {"seconds": self.now, **self._protocol.stats(self.now), **self._counts}

    def _next_stretch(self, available: int) -> tuple[int, bool]:
        """Return the count of samples up to the next start or end of a frame of our own, and
        whether they lie inside it. Such samples are not searched: they would cost time, and upset
        the synchronizer's estimates."""
        while self._own_frames:
            first, last = (
                round((time - self.now) * self._preset.sample_rate) for time in self._own_frames[0]
            )
            if last > 0:
                return (min(first, available), False) if first > 0 else (min(last, available), True)
            self._own_frames.popleft()
        return available, False

    def _time_of(self, sample: int) -> float:
        """Return the time of one of the synchronizer's recent or coming samples."""
        return self.now + (sample - self._pushed) / self._preset.sample_rate

    def _next_heard(self) -> HeardFrame | None:
        """Return the next frame that is whole. One that raises is counted and passed over."""
        while True:
            synced = None
            try:
                return self._decode(synced) if (synced := self._synchronizer.pull()) else None
            except (ArithmeticError, ValueError, RuntimeError, np.linalg.LinAlgError):
                self._counts["faults"] += 1
                if synced is None and not self._synchronizer.skip():
                    return None

    def _decode(self, synced: SyncedFrame) -> HeardFrame:
        frame = self._frame_receiver(synced.bodies)
        snrs, blanked = [antenna.snr for antenna in frame.antennas], {"blanked": synced.blanked}
        facts = frame_facts(blanked, snrs, frame.estimate.variance, frame.decoded)
        if stream_sinrs_db := tuple(map(float, facts.get("stream_sinr_db", ()))):
            alone = first_sender_variance(frame.antennas)
            facts = frame_facts(blanked, snrs, alone, frame.decoded._replace(variance=alone))
        packets, payload = self._reader.packets(frame.decoded), frame.decoded.payload
        return HeardFrame(
            end=self._time_of(synced.sample + synced.burst.frame_samples),
            blocks=synced.blocks,
            snr_db=facts["snr_db"],
            sinr_db=facts["sinr_db"],
            coding=payload.coding if payload else None,
            number=payload.header.number if payload and payload.header else None,
            segment=packets[0].data if packets else None,
            stream_sinrs_db=stream_sinrs_db,
        )
