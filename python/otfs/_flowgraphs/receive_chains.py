# SPDX-License-Identifier: GPL-3.0-or-later
"""What listens to a recording or a radio, with what a command needs to know of it."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from gnuradio import gr
from numpy.typing import NDArray

from .. import _native
from .._blocks import endpoints, pmts
from .._blocks.air import BurstSync
from .._blocks.receiver import receiver
from .._detection import Detector
from .._diagnosis.link_statistics import LinkStatistics
from .._diagnosis.spectrum import Spectrum
from .._modem.preset import Preset, preset_name
from .._radios import Radio
from .._support.checks import Samples
from .._support.powers import decibels
from .._sync.synchronizer import CLIPPED

_MEANS = ("snr_db", "sinr_db", "evm_percent", "carrier_offset_hz")
_GLANCED = 512  # samples of each piece that arrives


class Meter(endpoints.FunctionSink):
    """Watches the input: the tags with which a radio marks a break, and the level and the clipping
    of the antenna that has most of each."""

    def __init__(self, overflow_tag: str | None, take: Callable[..., None], antennas: int) -> None:
        super().__init__(take, inputs=antennas, tag=overflow_tag or "")
        self.samples = self.overflows = self._count = 0
        self.peak = 0.0  # of I or Q
        self._energy, self._clipped = [0.0] * antennas, [0] * antennas

    def transfer(self, ports: list[NDArray[Any]], tags: endpoints.Tags) -> int:
        self.overflows += sum(self.samples + place > 0 for place, _ in tags)
        for antenna, own in enumerate(ports):
            count, energy, clipped, peak = _native.sample_levels(
                own, 1 + len(own) // _GLANCED, CLIPPED
            )
            self._energy[antenna] += energy
            self._clipped[antenna] += clipped
            self.peak = max(self.peak, peak)
        self._count += count
        self.samples += len(ports[0])
        return super().transfer(ports, tags)

    @property
    def level_dbfs(self) -> float:
        return decibels(max(self._energy) / max(self._count, 1))

    @property
    def clipped(self) -> float:
        return max(self._clipped) / max(2 * self._count, 1)


@dataclass(frozen=True)
class Feed:
    """Each antenna's stream of samples, in the graph that is to run them."""

    source: Any
    rate: float
    preset: Preset
    tuners: Sequence[Any] = ()  # for each antenna, a block for between the source and the receiver
    radio: Radio | None = None
    centres: list[tuple[int, float]] = field(default_factory=list)
    antennas: int = 1
    graph: gr.top_block = field(default_factory=gr.top_block)


class Monitor:
    """Joins a chain of blocks, whose first takes all antennas, to a feed, and watches its input.

    A recording's spectrum is measured until something has been delivered, to tell where else the
    signal may be.

    Args:
        sync: the chain's synchronizer.
        copy: is given all samples, as the source gave them: an array for each antenna.
        whole_spectrum: measure that to the end.
    """

    savings: tuple[str, ...] = ()  # what its user could do to lighten its work

    def __init__(
        self,
        feed: Feed,
        chain: list[Any],
        sync: BurstSync,
        copy: Callable[..., None] | None = None,
        whole_spectrum: bool = False,
    ) -> None:
        from gnuradio import blocks

        self.feed, self.rate, self.preset = feed, feed.rate, feed.preset
        self.meter = Meter(
            feed.radio.overflow_tag if feed.radio else None, self._samples, feed.antennas
        )
        self.spectrum = Spectrum(feed.rate, feed.preset)
        self.witness = LinkStatistics(feed.preset, sync)
        self._copy, self._whole_spectrum = copy, whole_spectrum
        self.last: dict[str, Any] = {}  # the facts of the last frame that could be read
        self.cut_short, self._tuned = False, feed.radio is not None
        self._length = math.inf  # samples after which the stream is to end
        ports = [(feed.source, port) for port in range(feed.antennas)]
        self._gates = [feed.source]
        if not isinstance(feed.source, endpoints.IteratorSource):
            self._gates = [blocks.head(gr.sizeof_gr_complex, 2**63) for _ in ports]
            for port, gate in zip(ports, self._gates):
                gate.set_min_output_buffer(0, 1 << 19)  # rides out a pause of the receiver
                feed.graph.connect(port, gate)
            ports = [(gate, 0) for gate in self._gates]
        for antenna, port in enumerate(ports):
            feed.graph.connect(port, *feed.tuners[antenna : antenna + 1], (chain[0], antenna))
            feed.graph.connect(port, (self.meter, antenna))
        for source, sink in pairwise(chain):
            feed.graph.connect(source, sink)
        self.ends: list[Any] = [self.meter]

    @property
    def delivered(self) -> int:
        """What shows that it is tuned to the signal, and not to an alias."""
        raise NotImplementedError

    @property
    def awaits_samples(self) -> bool:
        """Whether a radio's stream is still open, and all that it gave has been taken. If not, it
        is the receiver that holds the stream up."""
        given = self.feed.source.nitems_written(0)
        return all(not g.detail().done() and g.nitems_read(0) >= given for g in self._gates)

    @property
    def has_all_samples(self) -> bool:
        """Whether the stream has reached the end that end_after() or finish() set."""
        return self.meter.samples >= self._length

    @property
    def overflows(self) -> int | None:
        """The radio's overflows, or None if none was reported and its driver could not tell."""
        radio, meter = self.feed.radio, self.meter
        blind = radio and meter.samples < radio.overflow_delay_seconds * self.rate
        return None if blind and not meter.overflows else meter.overflows

    def report(self) -> dict[str, Any]:
        """A subclass adds `snr_db` and `carrier_offset_hz`."""
        levels = {"level_dbfs": self.meter.level_dbfs, "overflows": self.overflows}
        return (
            levels
            | self.witness.report()
            | {
                "samples": self.meter.samples,
                "sample_rate": self.rate,
                "preset": preset_name(self.preset),
                "antennas": self.feed.antennas,
            }
        )

    @classmethod
    def hears(cls, samples: Samples, rate: float, preset: Preset) -> float | None:
        """Return the SNR in dB of the last frame that one of its kind can read in these, if any."""
        feed = Feed(endpoints.IteratorSource(iter([samples])), rate, preset)
        monitor = cls(feed)  # type: ignore[call-arg]
        endpoints.run(feed.graph, [feed.source, *monitor.ends])
        return monitor.last.get("snr_db")

    def _samples(self, *streams: Samples) -> None:
        self._tuned = self._tuned or self.delivered > 0
        if self._whole_spectrum or not self._tuned:
            for samples in streams:
                self.spectrum.add(samples)
        if self._copy:
            self._copy(*streams)

    def end_after(self, samples: int) -> None:
        self._length = samples
        for gate in self._gates:
            gate.set_length(samples)

    def finish(self) -> None:
        """Ends the stream, so that what is in the receiver still comes out."""
        self.cut_short = True
        # A radio's antennas must all end at one sample, which a second call must not put off.
        last = self.feed.source.nitems_written(0) if len(self._gates) > 1 else 0
        self.end_after(int(min(last, self._length)))


@dataclass(frozen=True)
class Decoding:
    """As otfs.receiver takes them."""

    detector: Detector = "lmmse"
    exact: bool = False
    estimator: str = "taps"
    threads: int | None = None


class Listener(Monitor):
    """The packet receiver. `handlers` are functions for its message ports."""

    def __init__(
        self,
        feed: Feed,
        decoding: Decoding = Decoding(),
        *,
        copy: Callable[..., None] | None = None,
        whole_spectrum: bool = False,
        **handlers: Callable[[Any], None],
    ) -> None:
        self.receiver = receiver(
            feed.preset,
            sample_rate=feed.rate,
            antennas=feed.antennas,
            live=feed.radio is not None,
            **vars(decoding),
        )
        super().__init__(feed, [self.receiver], self.receiver._sync, copy, whole_spectrum)
        self.savings += ("use --detector lmmse",) * (decoding.detector not in ("lmmse", "turbo"))
        self.savings += ("use --estimator taps",) * (decoding.estimator != "taps")
        self.savings += ("leave out --exact",) * decoding.exact
        self.savings += ("use --antennas 1",) * (feed.antennas > 1)
        self._sums, self._antenna_sums = [0.0] * (1 + len(_MEANS)), [0.0] * feed.antennas
        self._on_frame = handlers.pop("frames", lambda facts: None)
        self.ends.append(
            endpoints.MessageSink(self.receiver, feed.graph, frames=self._frame, **handlers)
        )

    @property
    def delivered(self) -> int:
        return self.receiver.stats()["packets"]

    def _frame(self, message: Any) -> None:
        facts = pmts.from_dict(message)
        if facts["status"] == "ok":
            self.last = facts
            self._sums = list(map(operator.add, self._sums, [1, *map(facts.get, _MEANS)]))
            each = facts.get("antenna_snr_db", [facts["snr_db"]])
            self._antenna_sums = list(map(operator.add, self._antenna_sums, map(float, each)))
        self._on_frame(facts)

    def report(self) -> dict[str, Any]:
        counts, (frames, *sums) = self.receiver.stats(), self._sums
        means = [total / frames if frames else None for total in sums]
        return (
            {"packets_ok": counts.pop("packets"), **counts}
            | dict(zip(_MEANS, means))
            | {"antenna_snr_db": [own / frames for own in self._antenna_sums] if frames else None}
            | super().report()
        )
