# SPDX-License-Identifier: GPL-3.0-or-later
"""The length marker, which says that the burst after it has fewer blocks than a full one:

    marker | rising chirp | falling chirp | body

The marker is the falling chirp of K symbols, turned cyclically by a multiple of K / 8. As in LoRa,
the turn carries the information. K is at least 16 L, so the echoes of two markers never overlap.
"""

import numpy as np

from .._support.checks import Samples
from .burst import Burst

# The blocks that a turn of 1 to 7 eighths announces. A turn of 0 is not used: a burst that was cut
# off after its preamble would leave that.
MARKED_BLOCKS = (16, 24, 32, 48, 64, 96, 128)
_TURNS = len(MARKED_BLOCKS) + 1


def length_marker(burst: Burst) -> Samples:
    """Return the chirp_length symbols that announce this burst, whose N is in MARKED_BLOCKS."""
    eighths = 1 + MARKED_BLOCKS.index(burst.frame.N)
    return np.roll(burst.chirps[1], eighths * burst.chirp_length // _TURNS)
