# SPDX-License-Identifier: GPL-3.0-or-later
"""How many frames the receiver, or a stage of it, works on at once."""

import os

from .._detection import Detector
from .._modem.preset import Preset, burst_of
from .._support import checks

# Past the first, the synchronizer's one thread sets the pace of any but the slowest detectors.
_MOST_BY_DEFAULT, _MOST = 4, 64
_MOST_SYMBOLS = 1 << 22  # at once, which bounds the buffers


def thread_count(threads: int | None, preset: Preset, detector: Detector = "lmmse") -> int:
    """None goes by the cores that this process may use. A user's own function is given one."""
    most = min(_MOST, _MOST_SYMBOLS // (preset.M * preset.N))
    if threads is not None:
        return checks.whole("threads", threads, 1, most)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return 1 if callable(detector) else min(cores or 1, _MOST_BY_DEFAULT)


def buffered_symbols(threads: int, preset: Preset) -> int:
    """After the synchronizer: two frames in hand for each thread, and as many to come."""
    return max(1 << 20, 4 * threads * burst_of(preset).body_length)
