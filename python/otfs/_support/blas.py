# SPDX-License-Identifier: GPL-3.0-or-later
"""A limit of one BLAS thread, which lasts while a block that calls BLAS exists.

Our matrix products are too small to gain from more threads. After each product, BLAS's other
threads would spin, on the cores that the rest of the flowgraph needs.
"""

import weakref

import threadpoolctl


class OneThread:
    """A token that limits BLAS to one thread until it is garbage-collected."""

    def __init__(self) -> None:
        limits = threadpoolctl.threadpool_limits(1, "blas")
        # Not at exit, when a flowgraph that was left running may be inside BLAS.
        restore = weakref.finalize(self, limits.restore_original_limits)
        restore.atexit = False  # type: ignore[misc]


_current: "weakref.WeakSet[OneThread]" = weakref.WeakSet()


def one_thread() -> OneThread:
    """Return the shared token. The limit lasts while any caller keeps it."""
    limit = next(iter(_current), None) or OneThread()
    _current.add(limit)
    return limit
