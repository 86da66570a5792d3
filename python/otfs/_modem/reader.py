# SPDX-License-Identifier: GPL-3.0-or-later
"""From each frame's grid to its packets, with the counts of what was lost."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._fec.codewords import Decoded
from .._support.checks import Samples
from .._waveform.constellation import constellation
from .coding import HARDIEST, Codec, LdpcSection, payload_of, sample_of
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


class Reading(NamedTuple):
    status: str  # "ok", or the counter of why it was skipped
    sample: Samples  # of the payload's symbols
    variance: float  # of their error
    coding: Coding | None = None
    scatter: float = 0.0
    header: Header | None = None  # if it could be read
    payload: bytes = b""


# Better words, from a grid, its coding, its header's symbols if they are known, and its words.
Retry = Callable[[Grid, Coding, Samples | None, Decoded], Decoded]


class FrameReader:
    def __init__(self, preset: Preset) -> None:
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self._codec = Codec(preset)
        self._unpacker = Unpacker(self.counts, self._codec.least_room)

    def decode(self, grid: Grid, retry: Retry | None = None) -> Reading:
        """For any frame, on any thread."""
        codec, header = self._codec, None
        sample = sample_of(grid.symbols[codec.header_symbols :])
        # Dense points hide a large error, which the header's sparse ones show.
        sparse = constellation("qpsk").squared_evm(grid.symbols[: codec.header_symbols])
        variance = max(grid.variance, sparse)
        try:
            header = codec.decode_header(grid.symbols)
        except HeaderError as error:
            if error.counter != "header_failures":
                return Reading(error.counter, sample, variance)

        coding = header.coding if header else HARDIEST
        spread = constellation(coding.modulation).squared_evm(sample)
        grid = Grid(grid.symbols, max(grid.variance, spread))
        used = header.length if header else None
        section, symbols = codec.payload(coding), grid.symbols[codec.header_symbols :]
        if retry and isinstance(section, LdpcSection):
            decoded = section.words.decode(symbols, grid.variance, soft=True)
            if has_failed_word(payload_of(decoded)[:used], section.word_size):
                decoded = retry(
                    grid, coding, codec.encode_header(header) if header else None, decoded
                )
            payload = payload_of(decoded)[:used]
        else:
            payload = section.decode(symbols, grid.variance)[:used]
        # Without a header, the words say all that is needed, if any of them holds.
        if header is None and payload == failed_word(len(payload)):
            return Reading("header_failures", sample, variance)
        return Reading("ok", sample, max(variance, spread), coding, spread, header, payload)

    def packets(self, read: Reading, snrs: Sequence[float] = ()) -> list[tuple[int, bytes]]:
        """Return the packets that this frame ends, each with its sequence number. Call it for each
        frame in its turn, with the SNR of each antenna if there are several."""
        self._unpacker.copies.set_frame(snrs)
        self.counts["frames"] += 1
        if read.coding is None:
            self.counts[read.status] += 1
            return []
        word_size = self._codec.payload(read.coding).word_size
        return self._unpacker.add(read.header, read.payload, word_size)
