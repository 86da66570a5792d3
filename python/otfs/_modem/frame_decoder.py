# SPDX-License-Identifier: GPL-3.0-or-later
"""The decoder of the packet modem's FrameReceiver: from a frame's symbols to its payload.

It reads the header, and then the payload in the coding that the header names. With "turbo", it
equalizes again while an LDPC codeword that holds data has failed.
"""

import time
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._channel.antennas import Antenna
from .._channel.channel import Taps
from .._detection.approximations import without_negligible_taps
from .._detection.equalizer import Workspace
from .._detection.problem import Estimate, KnownSymbols, Problem, join_variances
from .._detection.turbo import reestimator, turbo
from .._estimation import Method
from .._fec.codewords import Codewords, Decoded
from .._support.checks import Samples
from .._waveform.constellation import Variance, constellation
from .._waveform.frame import total_symbols
from .coding import (
    CODINGS_KEPT,
    MOST_ROBUST,
    Codec,
    LdpcSection,
    air_places,
    of_stream,
    payload_of,
    to_frame_order,
)
from .header import Coding, Header, HeaderError
from .packets import failed_word, has_failed_word
from .preset import Preset, header_symbols
from .stream_variances import for_each_symbol, larger, one_variance

_SUBSET_SYMBOLS = 2048  # enough to measure a variance to 2%


class Payload(NamedTuple):
    """The bytes that a frame carries, and how they were sent."""

    data: bytes
    coding: Coding
    header: Header | None  # None if it failed, and the codewords were read without it
    word_size: int  # bytes in each LDPC codeword's message, or 0 under another code
    squared_evm: float  # the mean squared distance of its symbols to the nearest points
    least_room: int  # the Codec's, for frames of this one's length


class DecodedFrame(NamedTuple):
    """What a FrameDecoder makes of one frame."""

    status: str  # "ok", or the name of the counter for why the frame was skipped
    payload: Payload | None  # None unless the status is "ok"
    variance: Variance  # of each stream's error: the detector's, or more if the EVM shows more
    some_symbols: Samples  # an evenly spread subset of the payload's, for a constellation plot
    turbo_counts: Counter[str]  # `turbo_passes` and `frames_hurried`, if a pass was needed


class TurboPasses:
    """Turbo equalization of a frame in which some LDPC codewords have failed.

    Args:
        passes: the most that are made for a frame.
        estimator: the one that gave the first channel, or None to tell that from the channel's
            form. A user's function cannot take decoded symbols as pilots, so its channel is kept.
        exact: make none of the approximations in _detection/approximations.py.
    """

    def __init__(
        self, preset: Preset, passes: int, estimator: Method | None, *, exact: bool
    ) -> None:
        frame = self._frame = preset.frame
        self._passes, self._estimator = passes, estimator
        self._exact, self._workspace = exact, Workspace()
        self._header_places, payload_places = np.split(air_places(frame), [header_symbols(preset)])
        self._codewords = lru_cache(CODINGS_KEPT)(
            partial(Codewords, payload_places, total_symbols(frame))
        )

    def __call__(
        self,
        linear: Estimate,
        antennas: Sequence[Antenna],
        coding: Coding,
        header: Samples | None,
        decoded: Decoded,
        deadline: float,
    ) -> Counter[str]:
        """Improve `decoded` in place. Return the counts of `turbo_passes` made, and of
        `frames_hurried`, which is 1 if the deadline cut them short.

        Args:
            linear: the LMMSE estimate, in the order of the air, with each stream's variance.
            antennas: with their first channel estimates, which each pass refines from the data.
            header: the symbols that were sent for the header, if it has been read.
            decoded: the soft decoding of the payload in `linear`.
            deadline: the time of time.monotonic() after which no pass begins.
        """
        frame, counts = self._frame, Counter[str]()
        method = self._estimator or ("taps" if isinstance(antennas[0].channel, Taps) else "paths")
        estimate_again = None if callable(method) else reestimator(frame, method)

        def reestimate(antenna: Antenna, symbols: Samples) -> Antenna:
            return (
                self._for_the_solve(estimate_again(antenna, symbols)) if estimate_again else antenna
            )

        def may_go_on() -> bool:
            late = time.monotonic() > deadline
            counts.update(frames_hurried=int(late), turbo_passes=int(not late))
            return not late

        problem = Problem(
            frame,
            [self._for_the_solve(antenna) for antenna in antennas],
            coding.modulation,
            known=None if header is None else KnownSymbols(self._header_places, header),
            approximate=not self._exact,
        )
        codewords = self._codewords(coding.modulation, coding.code_rate)
        variance = join_variances(frame, np.ravel(linear.variance).tolist())
        start = Estimate(to_frame_order(frame, linear.symbols), variance)
        with self._workspace:
            turbo(problem, codewords, start, reestimate, may_go_on, decoded, self._passes)
        return counts

    def _for_the_solve(self, antenna: Antenna) -> Antenna:
        return antenna if self._exact else without_negligible_taps(antenna)


class FrameDecoder:
    """Reads any frame, on any thread. PacketReader then joins the payloads in their order."""

    def __init__(self, codec: Codec, turbo_passes: TurboPasses | None) -> None:
        self._codec, self._turbo_passes = codec, turbo_passes

    def __call__(
        self, estimate: Estimate, antennas: Sequence[Antenna], deadline: float
    ) -> DecodedFrame:
        """Return the payload in these symbols, which are in the order of the air, or why there
        is none. Only turbo passes use the antennas and the deadline."""
        codec, header = self._codec, None
        head = estimate.symbols[: codec.header_symbols]
        symbols = estimate.symbols[codec.header_symbols :]
        subset = _evenly_spread(symbols)
        # A dense constellation hides a large error, which the header's QPSK shows.
        variance = larger(estimate.variance, self._squared_evm("qpsk", head, head))
        try:
            header = codec.decode_header(head, variance)
        except HeaderError as error:
            if error.counter != "header_failures":
                return DecodedFrame(error.counter, None, variance, subset, Counter())

        coding = header.coding if header else MOST_ROBUST._replace(streams=codec.frame.streams)
        squared_evm = self._squared_evm(coding.modulation, symbols, subset)
        section, length = codec.payload(coding), header.length if header else None
        payload_variance = larger(estimate.variance, squared_evm)
        by_symbol = for_each_symbol(codec.frame, payload_variance, len(symbols))
        counts = Counter[str]()
        if self._turbo_passes and isinstance(section, LdpcSection):
            decoded = section.codewords.decode(symbols, by_symbol, soft=True)
            if has_failed_word(payload_of(decoded)[:length], section.word_size):
                linear = Estimate(estimate.symbols, payload_variance)
                known = codec.encode_header(header) if header else None
                counts = self._turbo_passes(linear, antennas, coding, known, decoded, deadline)
            data = payload_of(decoded)[:length]
        else:
            data = section.decode(symbols, by_symbol)[:length]

        payload = Payload(
            data, coding, header, section.word_size, one_variance(squared_evm), codec.least_room
        )
        # With no header, the codewords say all that is needed, as long as one of them has passed.
        if header is None and data == failed_word(len(data)):
            return DecodedFrame("header_failures", None, variance, subset, counts)
        return DecodedFrame("ok", payload, larger(variance, squared_evm), subset, counts)

    def _squared_evm(self, modulation: str, rows: Samples, subset: Samples) -> Variance:
        """Return each stream's mean squared distance to the nearest points, in these whole delay
        rows. `subset` is enough of their symbols for one stream."""
        frame, points = self._codec.frame, constellation(modulation)
        if frame.streams == 1:
            return points.squared_evm(subset)
        streams = (_evenly_spread(of_stream(frame, rows, s)) for s in range(frame.streams))
        return np.array([points.squared_evm(stream) for stream in streams], np.float32)


def _evenly_spread(symbols: Samples) -> Samples:
    """Return a subset of the symbols. Its step is odd, so that it meets every row and column."""
    return symbols[:: len(symbols) // _SUBSET_SYMBOLS | 1][:_SUBSET_SYMBOLS].copy()
