# SPDX-License-Identifier: GPL-3.0-or-later
"""The number of processor cores, for sizing pools of threads and processes."""

import os


def usable_cores() -> int:
    """Return how many cores this process may run on, which is at least 1.

    Linux reports the affinity mask, which taskset and cpusets narrow. Other systems report all
    of the machine's cores.
    """
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
