# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeping a receiver's light stages from fighting over Python's lock.

They are made of many short NumPy calls, each of which lets go of that lock. Run side by side, they
wake one another at every call, and a third of their time goes to switching threads.
"""

import threading
from contextlib import AbstractContextManager, nullcontext


class Turn:
    """A stage holds `lock` while it works on a frame."""

    lock: AbstractContextManager[object] = nullcontext()


def take_turns(*turns: Turn) -> None:
    lock = threading.Lock()
    for turn in turns:
        turn.lock = lock
