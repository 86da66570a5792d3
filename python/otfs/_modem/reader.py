# SPDX-License-Identifier: GPL-3.0-or-later
"""From each frame's grid to its packets, with the counts of what was lost."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from .._dsp.checks import Samples
from .coding import HARDIEST, Codec, sample_of, scatter
from .equalization import Grid
from .header import Coding, Header, HeaderError
from .packets import Unpacker, failed_word, has_failed_word
from .preset import Preset

_COUNTERS = (
    "frames",
    "header_failures",
    "unknown_formats",
    "bad_lengths",
    "packets",
    "crc_failures",
    "gaps",
    "packets_missed",
)


@dataclass(frozen=True)
class Reading:
    status: str  # "ok", or the counter of why it was skipped
    sample: Samples  # of the payload's symbols
    variance: float  # of their error
    coding: Coding | None = None
    scatter: float = 0.0
    packets: list[tuple[int, bytes]] = field(default_factory=list)


# A better payload, from a grid, its coding, and its header's symbols if they are known.
Retry = Callable[[Grid, Coding, Samples | None], bytes | None]


class FrameReader:
    def __init__(self, preset: Preset) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self._codec, self._unpacker = Codec(preset), Unpacker(self.counts)

    def __call__(self, grid: Grid, retry: Retry | None = None) -> Reading:
        self.counts["frames"] += 1
        codec, header = self._codec, None
        sample = sample_of(grid.symbols[codec.header_symbols :])
        # Dense points hide a large error, which the header's sparse ones show.
        variance = max(grid.variance, scatter(grid.symbols[: codec.header_symbols], "qpsk"))
        try:
            header = codec.decode_header(grid.symbols)
        except HeaderError as error:
            if error.counter != "header_failures":
                return self._skipped(error.counter, sample, variance)

        coding = header.coding if header else HARDIEST
        section, spread = codec.payload(coding), scatter(sample, coding.modulation)
        grid = Grid(grid.symbols, max(grid.variance, spread))
        payload = codec.decode(coding, grid.symbols, grid.variance)
        if retry and has_failed_word(
            payload[: header.length] if header else payload, section.word_size
        ):
            payload = (
                retry(grid, coding, codec.encode_header(header) if header else None) or payload
            )
        if header is None:  # the words say all that is needed, if any of them holds
            if payload == failed_word(len(payload)):
                return self._skipped("header_failures", sample, variance)
            header = Header(coding, self._unpacker.next_frame or 0, len(payload), None)
        packets = self._unpacker.add(header, payload[: header.length], section.word_size)
        return Reading("ok", sample, max(variance, spread), coding, spread, packets)

    def _skipped(self, counter: str, sample: Samples, variance: float) -> Reading:
        self.counts[counter] += 1
        return Reading(counter, sample, variance)
