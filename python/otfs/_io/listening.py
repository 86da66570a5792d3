# SPDX-License-Identifier: GPL-3.0-or-later
"""What listens to a recording or a radio, with what a command needs to know of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._air.sync import CLIPPED
from .._blocks import endpoints
from .._blocks.air import BurstSync
from .._blocks.receiver import receiver
from .._detect import Detector
from .._dsp.checks import Samples
from .._modem.preset import Preset
from .radios import Radio
from .spectrum import Spectrum
from .witness import Witness

_MEANS = ("snr_db", "sinr_db", "evm_percent", "carrier_offset_hz")


class Meter(endpoints.FunctionSink):
    """Watches the input: the tags with which a radio marks a break, and the level and the clipping
    of the antenna that has most of each."""

    def __init__(self, overflow_tag: str | None, take: Callable[..., None], antennas: int) -> None:
        super().__init__(take, inputs=antennas)
        self.samples = self.overflows = 0
        self.peak = 0.0  # of I or Q
        self._key = pmt.intern(overflow_tag) if overflow_tag else None
        self._energy, self._clipped, self._count = np.zeros(antennas), np.zeros(antennas), 0

    def transfer(self, items: NDArray[Any], *others: NDArray[Any]) -> int:
        if self._key is not None:
            self.overflows += sum(
                t.offset > 0 for t in self.get_tags_in_window(0, 0, len(items), self._key)
            )
        with np.errstate(all="ignore"):
            some = np.array([own[:: 1 + len(items) // 512] for own in (items, *others)], complex)
            some = np.nan_to_num(some, posinf=0, neginf=0)
        self._energy += np.var(some, axis=1) * some.shape[1]
        self._clipped += np.count_nonzero(abs(some.view(float)) > CLIPPED, axis=1)
        self.peak = max(self.peak, float(abs(some.view(float)).max()))
        self._count += some.shape[1]
        self.samples += len(items)
        return super().transfer(items, *others)

    @property
    def level_dbfs(self) -> float:
        return float(10 * np.log10(self._energy.max() / max(self._count, 1) + 1e-30))

    @property
    def clipped(self) -> float:
        return float(self._clipped.max()) / max(2 * self._count, 1)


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
        self.witness = Witness(feed.preset, sync)
        self._copy, self._whole_spectrum = copy, whole_spectrum
        self.last: dict[str, Any] = {}  # the facts of the last frame that could be read
        self.cut_short = False
        self._gates = [blocks.head(gr.sizeof_gr_complex, 2**63) for _ in range(feed.antennas)]
        for port, gate in enumerate(self._gates):
            gate.set_min_output_buffer(0, 1 << 19)  # rides out a pause of the receiver
            feed.graph.connect(
                (feed.source, port), gate, *feed.tuners[port : port + 1], (chain[0], port)
            )
            feed.graph.connect(gate, (self.meter, port))
        for source, sink in pairwise(chain):
            feed.graph.connect(source, sink)
        self.ends: list[Any] = [self.meter]

    @property
    def delivered(self) -> int:
        """What shows that it is tuned to the signal, and not to an alias."""
        raise NotImplementedError

    def report(self) -> dict[str, Any]:
        """A subclass adds `snr_db` and `carrier_offset_hz`."""
        levels = {"level_dbfs": self.meter.level_dbfs, "overflows": self.meter.overflows}
        return (
            levels
            | self.witness.report()
            | {
                "samples": self.meter.samples,
                "sample_rate": self.rate,
                "preset": self.preset._name,
                "antennas": self.feed.antennas,
            }
        )

    @classmethod
    def hears(cls, samples: Samples, rate: float, preset: Preset) -> bool:
        """Whether one of its kind can read a frame in these."""
        feed = Feed(endpoints.IteratorSource(iter([samples])), rate, preset)
        monitor = cls(feed)  # type: ignore[call-arg]
        endpoints.run(feed.graph, [feed.source, *monitor.ends])
        return bool(monitor.last)

    def _samples(self, *streams: Samples) -> None:
        if self._whole_spectrum or not (self.feed.radio or self.delivered):
            for samples in streams:
                self.spectrum.add(samples)
        if self._copy:
            self._copy(*streams)

    def end_after(self, samples: int) -> None:
        for gate in self._gates:
            gate.set_length(samples)

    def finish(self) -> None:
        """Ends the stream, so that what is in the receiver still comes out."""
        self.cut_short = True
        self.end_after(0)


@dataclass(frozen=True)
class Decoding:
    """As otfs.receiver takes them."""

    detector: Detector = "lmmse"
    exact: bool = False
    estimator: str = "taps"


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
        self._sums, self._antenna_sums = np.zeros(1 + len(_MEANS)), np.zeros(feed.antennas)
        self._on_frame = handlers.pop("frames", lambda facts: None)
        self.ends.append(
            endpoints.MessageSink(self.receiver, feed.graph, frames=self._frame, **handlers)
        )

    @property
    def delivered(self) -> int:
        return self.receiver.stats()["packets"]

    def _frame(self, message: Any) -> None:
        facts = pmt.to_python(message)
        if facts["status"] == "ok":
            self.last = facts
            self._sums += [1, *(facts[name] for name in _MEANS)]
            self._antenna_sums += facts.get("antenna_snr_db", facts["snr_db"])
        self._on_frame(facts)

    def report(self) -> dict[str, Any]:
        counts, (frames, *sums) = self.receiver.stats(), self._sums.tolist()
        means = [total / frames if frames else None for total in sums]
        return (
            {"packets_ok": counts.pop("packets"), **counts}
            | dict(zip(_MEANS, means))
            | {"antenna_snr_db": (self._antenna_sums / frames).tolist() if frames else None}
            | super().report()
        )
