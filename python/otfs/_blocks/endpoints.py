# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a flowgraph meets ordinary Python: a source over an iterator, and sinks over functions.

An exception cannot leave a block's thread, so each of these keeps it as its `error`. run() drives
a flowgraph, and raises that error in the caller's thread.
"""

import math
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from .. import _native_blocks
from .._channel.antennas import joined
from .._native_blocks import PortTag
from .guarded_graph import GuardedGraph, never_destroy

_DONE = -1  # the scheduler's WORK_DONE
_DRAIN_SECONDS = 2  # for what is in the buffers after Ctrl-C
_FAULT_DRAIN_SECONDS = 1  # for what a radio had delivered before its driver failed
_STOP_SECONDS = 3  # for a radio's driver: gr-iio takes up to 1 s, and gr-uhd's sink 2 s


class _Endpoint(_native_blocks.Endpoint):
    """A source or a sink that calls its transfer(). An exception that left work() would hang the
    flowgraph, so it ends the stream instead, and is kept as `error`."""

    error: Exception | None = None

    def __init__(self, dtype: DTypeLike, inputs: int, outputs: int, tag: str = "") -> None:
        kind, owner = np.dtype(dtype), weakref.ref(self)

        def work(ports: list[NDArray[np.uint8]], tags: list[PortTag]) -> int:
            if (block := owner()) is None:
                return _DONE
            try:
                return block.transfer([port.view(kind) for port in ports], tags)
            except Exception as error:
                block.error = error
                return _DONE

        name = "otfs_sink" if inputs else "otfs_source"
        super().__init__(
            name, work, item_size=kind.itemsize, inputs=inputs, outputs=outputs, tag=tag
        )

    def transfer(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        """Read or fill each port's items, and return how many were done, or _DONE. `tags` are
        those of the first input that have the block's key."""
        raise NotImplementedError


class IteratorSource(_Endpoint):
    """Streams the arrays that an iterator gives, and ends with it. An empty piece means "nothing
    just now". With several outputs, a piece has a column for each."""

    def __init__(
        self, pieces: Iterator[NDArray[Any]], dtype: DTypeLike = np.complex64, outputs: int = 1
    ) -> None:
        super().__init__(dtype, 0, outputs)
        for port in range(outputs):
            self.set_min_output_buffer(port, 1 << 19)
        self._pieces, self._sent, self._length = pieces, 0, 2**63
        self._held: NDArray[Any] = np.empty(0, dtype)

    def set_length(self, items: int) -> None:
        """End the stream after so many items in all, as a Head block does."""
        self._length = items

    def transfer(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        if (room := min(len(ports[0]), self._length - self._sent)) <= 0:
            return _DONE
        if not len(self._held):
            piece = next(self._pieces, None)
            if piece is None:
                return _DONE
            self._held = piece
        ready, self._held = self._held[:room], self._held[room:]
        for output, column in zip(ports, ready.T if ready.ndim > 1 else [ready]):
            output[: len(ready)] = column
        self._sent += len(ready)
        return len(ready)


class FunctionSink(_Endpoint):
    """Calls take() with a multiple of `multiple` items of each input, valid only meanwhile."""

    def __init__(
        self,
        take: Callable[..., None],
        multiple: int = 1,
        dtype: DTypeLike = np.complex64,
        inputs: int = 1,
        tag: str = "",
    ) -> None:
        super().__init__(dtype, inputs, 0, tag)
        self.set_output_multiple(multiple)
        self._take = take

    def transfer(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        self._take(*ports)
        return len(ports[0])


class FrameSink(_Endpoint):
    """Calls take() with each frame, and the value of the tag `key` on its first item. The frames of
    several inputs come end to end, with the first one's tag."""

    def __init__(
        self, take: Callable[[NDArray[Any], Any], None], length: int, key: str, inputs: int = 1
    ) -> None:
        super().__init__(np.complex64, inputs, 0, key)
        self.set_output_multiple(length)
        self._take, self._length = take, length

    def transfer(self, ports: list[NDArray[Any]], tags: list[PortTag]) -> int:
        for tag in tags:
            self._take(joined([port[tag.offset :][: self._length] for port in ports]), tag.value)
        return len(ports[0])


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
        """Return a handler that keeps its exception as `error`, and does nothing after one."""

        def guarded(message: Any) -> None:
            _native_blocks.keep_thread_state()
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
    and the graph gets a moment, and `grace_seconds` more, to drain. Return whether that happened.

    A GuardedGraph's own error is raised too, once the samples that came before it have had a moment
    to be decoded. A driver in it that never returns is left behind.
    """
    guarded = isinstance(graph, GuardedGraph)
    ends = [*ends, graph] if guarded else ends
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
        if guarded and graph.error:
            finished.wait(_FAULT_DRAIN_SECONDS)
    except KeyboardInterrupt:
        if finish is None:
            raise
        finish()
        deadline = time.monotonic() + _DRAIN_SECONDS + grace_seconds
        watch()
    finally:
        graph.stop()
        if not finished.wait(_STOP_SECONDS if guarded else None):
            never_destroy(graph)
    for end in ends:
        if end.error:
            raise end.error
    tick()
    return deadline < math.inf
