# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray mapping from bits to symbols and hard decisions back, for our blocks and GNU Radio's."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from .. import _native_blocks
from .._waveform.constellation import constellation as points_of
from .declarations import declare
from .results import Batch

# A copy of the mapper's input, for a stock BER block, waits until a whole frame has crossed the
# link. So the buffer there is made to hold the bits of twice this many symbols.
_BYPASS_SYMBOLS = 1 << 19


class mapper(_native_blocks.Stage):
    """Runs otfs.map_bits() on a stream of bytes that each hold one bit."""

    def __init__(self, modulation: str = "qpsk") -> None:
        points = points_of(modulation)
        super().__init__(
            "otfs_mapper",
            lambda bits: Batch(points.map(np.bitwise_and(bits, 1))),
            input_length=points.bits,
            input_size=gr.sizeof_char,
        )
        self._hold_upstream(_BYPASS_SYMBOLS)
        declare(self, opens=True, modulation=modulation.lower())


class demapper(_native_blocks.Stage):
    """Undoes the mapper: it gives the bits of the point nearest to each symbol, one to a byte."""

    def __init__(self, modulation: str = "qpsk") -> None:
        points = points_of(modulation)
        super().__init__(
            "otfs_demapper",
            lambda symbols: Batch(points.slice(np.nan_to_num(symbols.ravel()))),
            output_length=points.bits,
            output_size=gr.sizeof_char,
        )
        declare(self, modulation=modulation.lower())


def constellation(modulation: str = "qpsk") -> Any:
    """Return the mapper's points as a gr-digital constellation, for stock encoders and decoders.

    A point's number is its bits, with the first one most significant, as Unpack K Bits gives them.
    """
    from gnuradio import digital

    points = points_of(modulation)
    numbers = np.arange(2**points.bits, dtype=np.uint8)
    table = points.map(np.unpackbits(numbers[:, None], axis=1)[:, -points.bits :].ravel())
    unscaled = digital.constellation.NO_NORMALIZATION
    return digital.constellation_calcdist(table.tolist(), [], 2 * points.axes, 1, unscaled).base()
