# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.Ldpc on streams."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._fec.ldpc import Ldpc
from .._support import checks
from .._waveform.constellation import Bits
from .settings import declare


class ldpc_encoder(_native_blocks.Stage):
    """code.encode() on a stream of bytes that each hold one bit: k become n."""

    def __init__(self, code: Ldpc) -> None:
        layout = checks.instance("code", code, Ldpc).k, code.n, 1, 0
        super().__init__(
            "otfs_ldpc_encoder", layout, lambda bits: (code.encode(bits & 1), ()), 1, 1
        )
        declare(self, opens=True, k=code.k, n=code.n)


class ldpc_decoder(_native_blocks.Stage):
    """code.decode() on a stream: n LLRs become k bytes that each hold one bit.

    A word that fails gives its best guess, under the tag otfs_failed_word.

    Args:
        vlen: LLRs in an input item: for otfs.detector's, the bits in a symbol. It must divide n.
    """

    def __init__(self, code: Ldpc, vlen: int = 1) -> None:
        vlen = checks.instance("code", code, Ldpc)._check_items(vlen)
        counts = self._counts = Counter(words=0, word_failures=0)

        def process(items: NDArray[Any]) -> tuple[Bits, list[Any]]:
            bits, holds = code.decode_checked(items.view(np.float32))
            counts.update(words=len(holds), word_failures=int(np.count_nonzero(~holds)))
            return bits, [None if sound else pmt.PMT_T for sound in holds]

        layout = code.n // vlen, code.k, 1, 0
        super().__init__("otfs_ldpc_decoder", layout, process, 4 * vlen, 1, tag="otfs_failed_word")
        declare(self, k=code.k, n=code.n)

    def stats(self) -> dict[str, int]:
        """`words` decoded, and the `word_failures` among them."""
        return dict(self._counts)
