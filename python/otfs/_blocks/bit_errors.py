# SPDX-License-Identifier: GPL-3.0-or-later
"""A bit error rate tester: a pseudo-random binary sequence (PRBS), and a counter of its errors.

The counter synchronizes itself to the sequence, so the two need no wire between them.
"""

from __future__ import annotations

import numpy as np
from gnuradio import blocks, gr

from .. import _native_blocks
from .._support import checks
from .._waveform import prbs
from .open_outputs import OpenOutputs
from .results import Batch


class prbs_source(gr.hier_block2):
    """Gives pseudo-random bits, one in each byte, for otfs.error_counter.

    They repeat after 2^20 - 1.

    Args:
        num_bits: how many to give. With 0 it never ends.
    """

    def __init__(self, num_bits: int = 0) -> None:
        from gnuradio import digital

        count = checks.whole("num_bits", num_bits, 0, 2**63 - 1)
        super().__init__("otfs_prbs_source", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 1))
        mask = sum(1 << (prbs.DEGREE - 1 - term) for term in (0, *prbs.TERMS))
        register = digital.glfsr_source_b(prbs.DEGREE, True, mask, 1)
        self.connect(register, *([blocks.head(1, count)] if count else []), self)


class error_counter(OpenOutputs):
    """Counts the errors in bits from otfs.prbs_source, one in each byte. str() gives the result.

    It finds its place in the sequence from the bits alone, at the start and after lost frames,
    up to a BER of about 0.2. Its output, which may be left open, is the BER of each window.

    Args:
        window: bits for each output item.
    """

    def __init__(self, window: int = 100_000) -> None:
        window = checks.whole("window", window, 1, 1 << 24)
        count = self._count = prbs.ErrorCount()
        compare = _native_blocks.Stage(
            "otfs_error_counter",
            lambda bits: Batch(count.add(np.bitwise_and(bits.ravel(), 1)).astype(np.float32)),
            input_size=gr.sizeof_char,
            output_size=gr.sizeof_float,
        )
        mean = [blocks.integrate_ff(window), blocks.multiply_const_ff(1 / window)]
        super().__init__([compare, *mean])

    def stats(self) -> dict[str, float]:
        """Return the `bits` compared, the `errors`, their ratio `ber`, and the `gaps`, at which
        bits were missing."""
        bits, errors = self._count.bits, self._count.errors
        ber = errors / bits if bits else float("nan")
        return {"bits": bits, "errors": errors, "ber": ber, "gaps": self._count.gaps}

    def __str__(self) -> str:
        return "BER {ber:.2e}: {errors:,} of {bits:,} bits, {gaps} gaps".format(**self.stats())
