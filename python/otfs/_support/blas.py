# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping BLAS to one thread while a block that calls it exists.

Our products are too small to gain from more. After each, BLAS's other threads would spin, on the
cores that the rest of the flowgraph needs.
"""

import weakref

import threadpoolctl


class OneThread:
    def __init__(self) -> None:
        limits = threadpoolctl.threadpool_limits(1, "blas")
        # Not at exit, when a flowgraph that was left running may be inside BLAS.
        restore = weakref.finalize(self, limits.restore_original_limits)
        restore.atexit = False  # type: ignore[misc]


_current: "weakref.WeakSet[OneThread]" = weakref.WeakSet()


def one_thread() -> OneThread:
    """The limit lasts while any result of this function is kept."""
    _current.add(limit := next(iter(_current), None) or OneThread())
    return limit
