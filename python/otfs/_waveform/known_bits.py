# SPDX-License-Identifier: GPL-3.0-or-later
"""The pseudorandom bits that both ends know, for scramblers, pilots and training sequences.

They are the output of the SHAKE128 hash, so that any program can make them again.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray


def known_bits(purpose: str, count: int) -> NDArray[np.uint8]:
    """Return the first `count` bits of the sequence that `purpose` names, one in each byte."""
    digest = hashlib.shake_128(f"gr-otfs {purpose}".encode()).digest((count + 7) // 8)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=count)
