# SPDX-License-Identifier: GPL-3.0-or-later
"""What listens to a recording or a radio, with what a command needs to know of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._air.sync import CLIPPED
from .._blocks import endpoints
from .._blocks.receiver import receiver
from .._detect import Detector
from .._dsp.checks import Samples
from .._modem.preset import Preset
from .radios import Radio
from .spectrum import Spectrum


class Meter(endpoints.FunctionSink):
    """Watches the input: its level, its clipping, and the tags with which a radio marks a break."""

    def __init__(self, overflow_tag: str | None, take: Callable[[Samples], None]) -> None:
        super().__init__(take)
        self.samples = self.overflows = 0
        self._key = pmt.intern(overflow_tag) if overflow_tag else None
        self._energy, self._clipped, self._count = 0.0, 0, 0

    def transfer(self, items: NDArray[Any]) -> int:
        if self._key is not None:
            self.overflows += sum(
                t.offset > 0 for t in self.get_tags_in_window(0, 0, len(items), self._key)
            )
        with np.errstate(all="ignore"):
            some = np.nan_to_num(
                items[:: 1 + len(items) // 512].astype(complex), posinf=0, neginf=0
            )
        self._energy += float(np.var(some)) * len(some)
        self._clipped += np.count_nonzero(abs(some.view(float)) > CLIPPED)
        self._count += len(some)
        self.samples += len(items)
        return super().transfer(items)

    @property
    def level_dbfs(self) -> float:
        return float(10 * np.log10(self._energy / max(self._count, 1) + 1e-30))

    @property
    def clipped(self) -> float:
        return self._clipped / max(2 * self._count, 1)


@dataclass(frozen=True)
class Feed:
    """A stream of samples, in the graph that is to run it."""

    source: Any
    rate: float
    preset: Preset
    tuner: Any = None  # a block for between the source and the receiver
    radio: Radio | None = None
    centres: list[tuple[int, float]] = field(default_factory=list)
    graph: gr.top_block = field(default_factory=gr.top_block)


class Monitor:
    """Joins a chain of blocks to a feed, and watches its input.

    A recording's spectrum is measured until something has been delivered, to tell where else the
    signal may be.

    Args:
        copy: is given all samples, as the source gave them.
        whole_spectrum: measure that to the end.
    """

    savings: tuple[str, ...] = ()  # what its user could do to lighten its work

    def __init__(
        self,
        feed: Feed,
        chain: list[Any],
        copy: Callable[[Samples], None] | None = None,
        whole_spectrum: bool = False,
    ) -> None:
        from gnuradio import blocks

        self.feed, self.rate, self.preset = feed, feed.rate, feed.preset
        self.meter = Meter(feed.radio.overflow_tag if feed.radio else None, self._samples)
        self.spectrum = Spectrum(feed.rate, feed.preset)
        self._copy, self._whole_spectrum = copy, whole_spectrum
        self.last: dict[str, Any] = {}  # the facts of the last frame that could be read
        self.cut_short = False
        self.gate = blocks.head(gr.sizeof_gr_complex, 2**63)
        self.gate.set_min_output_buffer(0, 1 << 19)  # rides out a pause of the receiver
        feed.graph.connect(feed.source, self.gate, *filter(None, [feed.tuner]), *chain)
        feed.graph.connect(self.gate, self.meter)
        self.ends: list[Any] = [self.meter]

    @property
    def delivered(self) -> int:
        """What shows that it is tuned to the signal, and not to an alias."""
        raise NotImplementedError

    def report(self) -> dict[str, Any]:
        """A subclass adds `snr_db` and `carrier_offset_hz`."""
        levels = {"level_dbfs": self.meter.level_dbfs, "overflows": self.meter.overflows}
        return levels | {
            "samples": self.meter.samples,
            "sample_rate": self.rate,
            "preset": self.preset._name,
        }

    @classmethod
    def hears(cls, samples: Samples, rate: float, preset: Preset) -> bool:
        """Whether one of its kind can read a frame in these."""
        feed = Feed(endpoints.IteratorSource(iter([samples])), rate, preset)
        monitor = cls(feed)  # type: ignore[call-arg]
        endpoints.run(feed.graph, [feed.source, *monitor.ends])
        return bool(monitor.last)

    def _samples(self, samples: Samples) -> None:
        if self._whole_spectrum or not (self.feed.radio or self.delivered):
            self.spectrum.add(samples)
        if self._copy:
            self._copy(samples)

    def finish(self) -> None:
        """Ends the stream, so that what is in the receiver still comes out."""
        self.cut_short = True
        self.gate.set_length(0)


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
        copy: Callable[[Samples], None] | None = None,
        whole_spectrum: bool = False,
        **handlers: Callable[[Any], None],
    ) -> None:
        self.receiver = receiver(feed.preset, sample_rate=feed.rate, **vars(decoding))
        super().__init__(feed, [self.receiver], copy, whole_spectrum)
        self.savings += ("use --detector lmmse",) * (decoding.detector != "lmmse")
        self.savings += ("use --estimator taps",) * (decoding.estimator != "taps")
        self.savings += ("leave out --exact",) * decoding.exact
        self._sums = np.zeros(4)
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
            self._sums += [1, facts["snr_db"], facts["evm_percent"], facts["carrier_offset_hz"]]
        self._on_frame(facts)

    def report(self) -> dict[str, Any]:
        counts, (frames, *sums) = self.receiver.stats(), self._sums.tolist()
        means = [total / frames if frames else None for total in sums]
        return (
            {"packets_ok": counts.pop("packets"), **counts}
            | dict(zip(("snr_db", "evm_percent", "carrier_offset_hz"), means))
            | super().report()
        )
