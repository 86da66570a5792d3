# SPDX-License-Identifier: GPL-3.0-or-later
"""A flowgraph that outlives a failure of the radio's driver, and can say what the failure was.

In a plain top_block, an exception in a block's start() hangs the caller past Ctrl-C, one in
work() hangs wait(), and one in a thread of the driver's own aborts the process. Here each becomes
the graph's `error`. bindings/blocks/thread_faults.cc collects them for the whole process, so this
is for commands, which end at their first fault, and not for users' own programs.
"""

import ctypes
import re
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread

from gnuradio import gr

from .. import _native_blocks

_START_SECONDS = 20  # a LimeSDR calibrates each channel as it starts, which takes a few
# How the scheduler logs a block that has failed. The groups are its name and the cause.
_SCHEDULER_REPORT = re.compile(r"ERROR thread\[.*?<block (.*?)\(\d+\)>\]: (.*)")


class RadioError(OSError):
    """A radio that had been opened failed to start, or to keep streaming."""


def catch_driver_faults() -> None:
    """Make an exception in a driver's own thread end only that thread, and not the process."""
    _native_blocks.catch_thread_faults()


def never_destroy(owner: object) -> None:
    """Keep an object beyond Python's exit, because its destructor could wait for ever."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(owner))


class GuardedGraph(gr.top_block):
    """A top_block for a radio's blocks. endpoints.run() raises its `error`.

    Args:
        radio: the radio's name, for messages.
        after_failed_start: releases what the other blocks took when they started. The scheduler
            never stops a graph in which one block could not start.
    """

    def __init__(self, radio: str, after_failed_start: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        catch_driver_faults()
        self._radio, self._after_failed_start = radio, after_failed_start
        self._running = False

    @property
    def error(self) -> OSError | None:
        """The first exception that has ended a thread of a block or of a driver."""
        if (fault := _native_blocks.first_thread_fault()) is None:
            return None
        cause = " ".join(fault.decode(errors="replace").split())
        if report := _SCHEDULER_REPORT.fullmatch(cause):
            block, cause = report.groups()
            if block.startswith("otfs"):
                return OSError(f"the block {block} failed: {cause}")
        if self._running:
            return RadioError(f"{self._radio} failed ({cause}): check its cable and its power")
        return RadioError(
            f"{self._radio} could not start ({cause}): close any other program that uses it, "
            "and check its cable"
        )

    def start(self) -> None:
        """Return once every block has started. Raise RadioError if one cannot."""
        started: Future[None] = Future()

        def start_blocks() -> None:
            try:
                started.set_result(gr.top_block.start(self))
            except Exception as error:
                started.set_exception(error)

        Thread(target=start_blocks, daemon=True).start()
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not wait([started], 0.05).done:
                if error := self.error:
                    self._after_failed_start()
                    raise error
                if time.monotonic() > deadline:
                    raise RadioError(
                        f"{self._radio} did not start within {_START_SECONDS} s: unplug it, and "
                        "plug it in again"
                    )
        except BaseException:
            never_destroy(self)  # its threads wait at the scheduler's barrier
            raise
        started.result()
        self._running = True
