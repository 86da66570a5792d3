# SPDX-License-Identifier: GPL-3.0-or-later
"""How many frames a stage of the receiver works on at once."""

import os

from .._dsp import checks
from .._modem.preset import Preset

# Past the first, the synchronizer's one thread sets the pace of any but the slowest detectors.
_MOST_BY_DEFAULT, _MOST = 4, 64
_MOST_SYMBOLS = 1 << 22  # at once, which bounds the buffers


def thread_count(threads: int | None, preset: Preset) -> int:
    """None is one for each core that this process may use, up to four."""
    most = min(_MOST, _MOST_SYMBOLS // (preset.M * preset.N))
    if threads is not None:
        return checks.whole("threads", threads, 1, most)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def buffered_frames(threads: int, preset: Preset) -> int:
    """Between two stages. Neither waits while the other has a slow frame, and a call, which gets
    half of them at most, has two for each thread."""
    return max(4 * threads, min(16, (1 << 20) // (preset.M * preset.N)))
