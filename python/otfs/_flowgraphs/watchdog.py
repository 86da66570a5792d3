# SPDX-License-Identifier: GPL-3.0-or-later
"""A watchdog timer, which notices that a radio's samples have stopped.

gr-uhd and gr-soapy answer every time-out with no samples, for ever. gr-iio ends its stream as if
a file had ended.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from .._blocks import endpoints
from .._blocks.guarded_graph import RadioError
from .._support import stdio
from .receive_chains import ReceiveChain

STALL_SECONDS = 5  # far above the time of any driver's buffer, which is 34 ms on a HackRF
_LONGEST_STEP_SECONDS = 0.5  # the most that one update adds, however long it was in coming


class StallTimer:
    """Measures how long a count has stood still. Time in which this process was suspended, as by
    Ctrl-Z, does not count, since the radio's threads were suspended too."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._count, self._last_update = 0, time.monotonic()

    def update(self, count: int, *, excused: bool) -> None:
        """Bring `seconds` up to date with the count. Call it several times a second.

        With `excused`, the count is not expected to move, and the timer starts again.
        """
        now = time.monotonic()
        self.seconds += min(now - self._last_update, _LONGEST_STEP_SECONDS)
        if excused or count != self._count:
            self.seconds = 0.0
        self._count, self._last_update = count, now


def run_on_radio(
    chain: ReceiveChain,
    radio: str,
    ends: Sequence[Any],
    tick: Callable[[], object],
    finish: Callable[[], None],
) -> bool:
    """Run a receive chain's graph as endpoints.run() does, and return whether its radio worked.

    tick() is called only while samples arrive, so that it does not blame a silent radio on the
    signal or the CPU. If the radio fails before its first sample, this raises RadioError. If it
    fails later, the command keeps what it has, and fails after that. `radio` is its name, for the
    message.
    """
    timer, source, ended_by_tick = StallTimer(), chain.stream.source, False

    def watch() -> bool:
        nonlocal ended_by_tick
        timer.update(source.nitems_written(0), excused=not chain.awaits_samples)
        if not timer.seconds and chain.meter.samples:
            ended_by_tick |= tick() is True
        return ended_by_tick or timer.seconds > STALL_SECONDS

    try:
        endpoints.run(chain.stream.graph, ends, watch, finish)
        if not (ended_by_tick or chain.has_all_samples):
            seconds = chain.meter.samples / chain.rate
            what = "delivers no samples"
            if seconds:
                what = f"stopped delivering samples after {seconds:.3g} s"
            raise RadioError(f"{radio} {what}: check its cable and its power")
    except RadioError as error:
        if not chain.meter.samples:
            raise
        stdio.fail_after_result(error)
        return False
    return True
