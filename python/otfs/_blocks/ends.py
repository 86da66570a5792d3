# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a flowgraph meets ordinary Python: a source over an iterator, a sink over a function."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

_DONE = -1


class _End(gr.sync_block):
    """An exception that left work() would hang the flowgraph, so it ends the stream instead."""

    error: Exception | None = None

    def work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        try:
            return self.transfer((inputs or outputs)[0])
        except Exception as error:
            self.error = error
            return _DONE

    def transfer(self, items: NDArray[Any]) -> int:
        raise NotImplementedError


class IteratorSource(_End):
    def __init__(self, pieces: Iterator[NDArray[Any]], dtype: DTypeLike = np.complex64) -> None:
        super().__init__("otfs_source", None, [dtype])
        self.set_min_output_buffer(0, 1 << 18)
        self._pieces = pieces
        self._held: NDArray[Any] = np.empty(0, dtype)

    def transfer(self, items: NDArray[Any]) -> int:
        while not len(self._held):
            piece = next(self._pieces, None)
            if piece is None:
                return _DONE
            self._held = piece
        count = min(len(items), len(self._held))
        items[:count], self._held = self._held[:count], self._held[count:]
        return count


class FunctionSink(_End):
    """Calls take() with a multiple of `multiple` items, which are valid during the call only."""

    def __init__(
        self,
        take: Callable[[NDArray[Any]], None],
        multiple: int = 1,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        super().__init__("otfs_sink", [dtype], None)
        self.set_output_multiple(multiple)
        self._take = take

    def transfer(self, items: NDArray[Any]) -> int:
        self._take(items)
        return len(items)


def run(graph: gr.top_block, ends: list[_End], tick: Callable[[], None] = lambda: None) -> None:
    """Run to the end, calling tick() ten times a second. Raises what the ends caught."""
    finished = threading.Event()

    def wait() -> None:
        gr.top_block_wait_unlocked(graph._impl)
        finished.set()

    graph.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        while not finished.wait(0.1):
            tick()
    finally:
        graph.stop()
        finished.wait()
    for end in ends:
        if end.error:
            raise end.error
    tick()
