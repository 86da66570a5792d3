# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a flowgraph meets ordinary Python: a source over an iterator, a sink over a function."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

_DONE = -1
_DRAIN_SECONDS = 2


class _End(gr.sync_block):
    """An exception that left work() would hang the flowgraph, so it ends the stream instead."""

    error: Exception | None = None

    def work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        try:
            return self.transfer(*(inputs or outputs))
        except Exception as error:
            self.error = error
            return _DONE

    def transfer(self, items: NDArray[Any], *others: NDArray[Any]) -> int:
        """Of the first port, and of any others."""
        raise NotImplementedError


class IteratorSource(_End):
    """An empty piece means "nothing just now". For several outputs, each has a column."""

    def __init__(
        self, pieces: Iterator[NDArray[Any]], dtype: DTypeLike = np.complex64, outputs: int = 1
    ) -> None:
        super().__init__("otfs_source", None, [dtype] * outputs)
        for port in range(outputs):
            self.set_min_output_buffer(port, 1 << 18)
        self._pieces = pieces
        self._held: NDArray[Any] = np.empty(0, dtype)

    def transfer(self, items: NDArray[Any], *others: NDArray[Any]) -> int:
        if not len(self._held):
            piece = next(self._pieces, None)
            if piece is None:
                return _DONE
            self._held = piece
        ready, self._held = self._held[: len(items)], self._held[len(items) :]
        for output, column in zip([items, *others], np.atleast_2d(ready.T)):
            output[: len(ready)] = column
        return len(ready)


class FunctionSink(_End):
    """Calls take() with a multiple of `multiple` items of each input, valid only meanwhile."""

    def __init__(
        self,
        take: Callable[..., None],
        multiple: int = 1,
        dtype: DTypeLike = np.complex64,
        inputs: int = 1,
    ) -> None:
        super().__init__("otfs_sink", [dtype] * inputs, None)
        self.set_output_multiple(multiple)
        self._take = take

    def transfer(self, items: NDArray[Any], *others: NDArray[Any]) -> int:
        self._take(items, *others)
        return len(items)


class FrameSink(_End):
    """Calls take() with each frame, and the value of the tag `key` on its first item."""

    def __init__(self, take: Callable[[NDArray[Any], Any], None], length: int, key: str) -> None:
        super().__init__("otfs_sink", [np.complex64], None)
        self.set_output_multiple(length)
        self._take, self._length, self._key = take, length, pmt.intern(key)

    def transfer(self, items: NDArray[Any], *_: NDArray[Any]) -> int:
        for tag in self.get_tags_in_window(0, 0, len(items), self._key):
            self._take(items[tag.offset - self.nitems_read(0) :][: self._length], tag.value)
        return len(items)


class MessageSink(gr.basic_block):
    """Calls the function of each port's name with its messages, until one of them raises."""

    error: Exception | None = None

    def __init__(self, source: Any, graph: gr.top_block, **handlers: Callable[[Any], None]) -> None:
        super().__init__("otfs_messages", None, None)
        for port, handler in handlers.items():
            # GNU Radio finds a Python handler by its name among the block's attributes.
            guarded = self._guard(handler)
            guarded.__name__ = f"on_{port}"
            setattr(self, guarded.__name__, guarded)
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), guarded)
            graph.msg_connect(source, port, self, port)

    def _guard(self, handler: Callable[[Any], None]) -> Callable[[Any], None]:
        def guarded(message: Any) -> None:
            try:
                if self.error is None:
                    handler(message)
            except Exception as error:
                self.error = error

        return guarded


def run(
    graph: gr.top_block,
    ends: Sequence[Any],
    tick: Callable[[], object] = lambda: None,
    finish: Callable[[], None] | None = None,
    grace_seconds: float = 0.0,
) -> bool:
    """Run to the end, or until tick() returns True or one of `ends` has an `error` to raise.

    tick() is called ten times a second. If there is a finish(), Ctrl-C calls it instead of raising,
    and the graph gets a moment, and `grace_seconds` more, to drain. Returns whether that happened.
    """
    finished, deadline = threading.Event(), math.inf

    def wait() -> None:
        gr.top_block_wait_unlocked(graph._impl)
        finished.set()

    def watch() -> None:
        while not finished.wait(0.1) and time.monotonic() < deadline:
            if tick() is True or any(end.error for end in ends):
                return

    graph.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        watch()
    except KeyboardInterrupt:
        if finish is None:
            raise
        finish()
        deadline = time.monotonic() + _DRAIN_SECONDS + grace_seconds
        watch()
    finally:
        graph.stop()
        finished.wait()
    for end in ends:
        if end.error:
            raise end.error
    tick()
    return deadline < math.inf
