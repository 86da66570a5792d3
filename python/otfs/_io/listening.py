# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver on a recording or a radio, with what a command needs to know of it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._blocks import ends
from .._blocks.receiver import receiver
from .._dsp.checks import Samples
from .._modem.preset import Preset
from .._modem.sync import CLIPPED
from .spectrum import Spectrum


class Meter(ends.FunctionSink):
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


class Listener:
    """Adds the receiver to a graph. `handlers` are functions for its message ports.

    Args:
        tuner: a block for between the source and the receiver.
        copy: is given all samples, as the source gave them.
        searching: measure the spectrum until packets come, to tell where else the signal may be.
        whole_spectrum: measure it to the end.
    """

    def __init__(
        self,
        graph: gr.top_block,
        source: Any,
        rate: float,
        preset: Preset,
        detector: str = "lmmse",
        exact: bool = False,
        *,
        tuner: Any = None,
        overflow_tag: str | None = None,
        copy: Callable[[Samples], None] | None = None,
        searching: bool = False,
        whole_spectrum: bool = False,
        **handlers: Callable[[Any], None],
    ) -> None:
        from gnuradio import blocks

        self.rate, self.preset, self.detector, self.exact = rate, preset, detector, exact
        self.receiver = receiver(preset, detector, exact, rate)
        self.meter, self.spectrum = Meter(overflow_tag, self._samples), Spectrum(rate, preset)
        self._copy, self._searching, self._whole_spectrum = copy, searching, whole_spectrum
        self.last: dict[str, Any] = {}  # the facts of the last frame whose header was read
        self.cut_short = False
        self._sums = np.zeros(4)
        self._on_frame = handlers.pop("frames", lambda facts: None)
        self.gate = blocks.head(gr.sizeof_gr_complex, 2**63)
        self.gate.set_min_output_buffer(0, 1 << 19)  # rides out a pause of the receiver
        graph.connect(source, self.gate, *filter(None, [tuner]), self.receiver)
        graph.connect(self.gate, self.meter)
        messages = ends.MessageSink(self.receiver, graph, frames=self._frame, **handlers)
        self.ends = [self.meter, messages]

    def _samples(self, samples: Samples) -> None:
        if self._whole_spectrum or (self._searching and not self.last.get("packets")):
            self.spectrum.add(samples)
        if self._copy:
            self._copy(samples)

    def finish(self) -> None:
        """Ends the stream, so that what is in the receiver still comes out."""
        self.cut_short = True
        self.gate.set_length(0)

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
            | {"level_dbfs": self.meter.level_dbfs, "overflows": self.meter.overflows}
            | {"samples": self.meter.samples, "sample_rate": self.rate, "preset": self.preset._name}
        )


def frames_heard(chunks: Iterator[Samples], rate: float, preset: Preset) -> int:
    """How many headers can be read in some samples."""
    graph, source = gr.top_block(), ends.IteratorSource(chunks)
    listener = Listener(graph, source, rate, preset)
    ends.run(graph, [source, *listener.ends])
    counts = listener.receiver.stats()
    return counts["frames"] - counts["header_failures"]
