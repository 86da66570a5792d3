# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs one end of the two-way link on a radio: source -> otfs.net -> sink."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Protocol

from .._blocks import endpoints
from .._blocks.guarded_graph import GuardedGraph, RadioError
from .._blocks.net import net, samples_made, stream_of
from .._link.segments import LONGEST_DELAY_S
from .._modem.preset import Preset
from .._modem.preset_limits import width_hz
from .._radios import Radio, Tuning, check_load, duplex_preset, open_radio
from .._support import checks, stdio
from .._support.driver_letters import OverflowLetters
from .input_stream import InputMeter
from .radio_sink import connect_sink
from .watchdog import STALL_SECONDS, StallTimer

_SOURCE_BUFFER_SAMPLES = 1 << 19  # rides out a pause of the block
_CLIPPED_SHARE = 0.01  # of the I and Q values, above which the receiver's gain is too high


class PacketEnd(Protocol):
    """Where packets enter and leave the host: a TunInterface, or UdpPorts."""

    def poll(self) -> Iterable[bytes]: ...
    def deliver(self, packet: bytes) -> bool: ...
    def dropped(self) -> int: ...
    def close(self) -> None: ...


class NetRadio:
    """Opens both directions of a radio for the link, or raises ValueError if it cannot serve.

    Attributes:
        turns, guard: the arguments of otfs.net that suit this radio and these frequencies.
    """

    def __init__(self, name: str, preset: Preset, tx: Tuning, rx: Tuning) -> None:
        if "hackrf" in name.lower():
            raise ValueError(
                "a HackRF cannot hold a two-way link: it cannot send and receive at once, and "
                "gr-soapy cannot stop one stream to turn round; use a full-duplex radio"
            )
        duplex_preset(name)  # which refuses what is no radio's address
        apart, width = abs(tx.frequency - rx.frequency), width_hz(preset.symbol_rate)
        if 0 < apart < width:
            raise ValueError(
                f"--freq and --rx-freq are {apart / 1e6:g} MHz apart, and the signal is "
                f"{width / 1e6:g} MHz wide: part them further, or leave out --rx-freq to take turns"
            )
        self._name, self._preset, self._antennas = name, preset, rx.antennas
        self._source = self._open(rx, transmit=False)
        tx = replace(tx, antennas=max(tx.streams, self._source.tx_channels_needed))
        self._sink = self._open(tx, transmit=True)
        if self._source.rate != self._sink.rate:
            raise ValueError(
                "this radio sends and receives at different rates: give another --rate"
            )
        check_load(name, preset, self._source.rate, rx.antennas + tx.streams)
        timed = self._source.timed and self._sink.timed
        self.turns = "none" if apart else "timed" if timed else "guarded"
        self.guard = min(self._source.latency + self._sink.latency, LONGEST_DELAY_S)

    def _open(self, tuning: Tuning, *, transmit: bool) -> Radio:
        tuning = replace(tuning, two_way=True)
        return open_radio(self._name, transmit=transmit, tuning=tuning, preset=self._preset)

    @property
    def rate(self) -> float:
        """The samples a second, in both directions."""
        return self._source.rate

    def run(
        self, block: net, end: PacketEnd, tick: Callable[[dict[str, Any]], bool]
    ) -> dict[str, Any]:
        """Carry packets until Ctrl-C, or until tick() returns True, and return the last stats().

        tick() is given the block's stats() ten times a second. If the radio fails after its first
        sample, the command fails once it has shown the result.
        """
        source, stream = self._source, stream_of(block)
        stream.poll, stream.deliver, stream.report = end.poll, end.deliver, lambda stats: None
        stream.dropped_before = end.dropped
        stream.warn = lambda text, rare=False: stdio.say(f"warning: {text}")
        graph = GuardedGraph(self._name, self._sink.release)
        meter = InputMeter(source.overflow_tag, lambda *samples: None, self._antennas)
        meter.set_output_multiple(1 << 14)  # so that it is called seldom
        for antenna in range(self._antennas):
            source.block.set_min_output_buffer(antenna, _SOURCE_BUFFER_SAMPLES)
            graph.connect((source.block, antenna), (block, antenna))
            graph.connect((source.block, antenna), (meter, antenna))
        sink = connect_sink(graph, block, self._sink, self._preset, lambda: samples_made(block))
        silence, done = StallTimer(), False

        def watch() -> bool:
            nonlocal done
            stream.buffer_samples = sink.buffer_samples
            silence.update(source.block.nitems_written(0), excused=False)
            sink.check()
            # A radio's own turns may clip its receiver, and do no harm.
            if self.turns == "none" and meter.clipped > _CLIPPED_SHARE:
                checks.caution("the receiver clips: lower --rx-gain, or part the antennas")
            done = done or tick(block.stats())
            return done or silence.seconds > STALL_SECONDS

        with sink.on_air(), ExitStack() as stack:
            letters = None if source.overflow_tag else stack.enter_context(OverflowLetters())
            try:
                endpoints.run(graph, [stream, meter], watch)
                if not done:
                    raise RadioError(
                        f"{self._name} gives no samples: check its cable and its power"
                    )
            except KeyboardInterrupt:
                pass
            except OSError as error:
                if not meter.samples:
                    raise
                stdio.fail_after_result(error)
        stats = block.stats()
        stats["overflows"] = meter.overflows + (letters.count if letters else 0)
        return stats
