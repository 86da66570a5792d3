# SPDX-License-Identifier: GPL-3.0-or-later
"""The encoder and the decoder of a low-density parity-check code, otfs.Ldpc, as blocks."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import _native_blocks
from .._fec.ldpc import Ldpc, checked_vlen
from .._support import checks
from .declarations import declare
from .results import Batch


class ldpc_encoder(_native_blocks.Stage):
    """Runs code.encode() on a stream of bytes that each hold one bit: k become n."""

    def __init__(self, code: Ldpc) -> None:
        checks.instance("code", code, Ldpc)
        super().__init__(
            "otfs_ldpc_encoder",
            lambda bits: Batch(code.encode(bits & 1)),
            input_length=code.k,
            output_length=code.n,
            input_size=gr.sizeof_char,
            output_size=gr.sizeof_char,
        )
        declare(self, opens=True, k=code.k, n=code.n)


class ldpc_decoder(_native_blocks.Stage):
    """Runs code.decode() on a stream: n LLRs become k bytes that each hold one bit.

    A codeword that fails gives its best guess, under the tag otfs_failed_word.

    Args:
        vlen: LLRs in an input item: for otfs.detector's, the bits in a symbol. It must divide n.
    """

    def __init__(self, code: Ldpc, vlen: int = 1) -> None:
        vlen = checked_vlen(checks.instance("code", code, Ldpc), vlen)
        counts = self._counts = Counter(words=0, word_failures=0)

        def process(items: NDArray[Any]) -> Batch:
            bits, passed = code.decode_checked(items.view(np.float32))
            counts.update(words=len(passed), word_failures=int(np.count_nonzero(~passed)))
            return Batch(bits, [None if parity_passed else pmt.PMT_T for parity_passed in passed])

        super().__init__(
            "otfs_ldpc_decoder",
            process,
            input_length=code.n // vlen,
            output_length=code.k,
            input_size=gr.sizeof_float * vlen,
            output_size=gr.sizeof_char,
            tag="otfs_failed_word",
        )
        declare(self, k=code.k, n=code.n)

    def stats(self) -> dict[str, int]:
        """Return the count of `words` decoded, and of the `word_failures` among them."""
        return dict(self._counts)
