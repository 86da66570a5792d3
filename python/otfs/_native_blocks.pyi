# SPDX-License-Identifier: GPL-3.0-or-later
"""The classes that GNU Radio's scheduler runs (lib/blocks), and conversions to and from PMTs.

A stage does the streaming, and calls a Python function for the signal processing. The arrays that
the function is given are views of the scheduler's buffers, and are valid only during the call.
Lengths are in items, and sizes are the bytes in an item. `Any` stands for a PMT.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, Protocol

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ._blocks.results import Batch, FrameOutputs, FrameResult, Step, TagValues
from ._channel.channel import Links
from ._native import _ChannelArrays
from ._support.checks import Samples
from ._waveform.frame import Frame

CHANNEL_TAG: str
FAULT_TAG: str

# Conversions, from bindings/blocks/pmts.cc. _blocks/pmts.py and _blocks/tags.py wrap them.
def links_to_pmt(links: Links, noise_var: float) -> Any: ...
def links_from_pmt(value: Any) -> tuple[list[_ChannelArrays], float]: ...
def vector_to_pmt(values: NDArray[Any]) -> Any: ...
def vector_from_pmt(vector: Any) -> NDArray[Any]: ...
def time_to_pmt(time: tuple[int, float]) -> Any: ...
def extend_dict(base: Any, values: dict[str, Any]) -> Any: ...
def dict_from_pmt(dictionary: Any) -> dict[str, Any]: ...
def make_pdu(data: NDArray[Any] | bytes, base: Any, metadata: dict[str, Any]) -> Any: ...
def expose_input(outer: gr.hier_block2_pb, inner: gr.block, name: str) -> None:
    """Make a message input of `inner` one of `outer`, without making `outer` own itself."""

def expose_output(outer: gr.hier_block2_pb, inner: gr.block, name: str) -> None:
    """Do the same for a message output."""

def add_message_output(
    block: gr.block, name: str
) -> tuple[Callable[[Any], None], Callable[[], int | None]]:
    """Add a message output, and return publish() and backlog(), which do not keep the block. The
    latter returns the longest queue among the subscribers, or None if there are none."""

def keep_thread_state() -> None:
    """Spare a scheduler's thread that often calls Python the making of a state for each call."""

def catch_thread_faults() -> None:
    """Collect the exceptions that end threads. Call it again after each new top_block."""

def first_thread_fault() -> bytes | None:
    """Return the text of the first such exception in this process, if there has been one."""

class PortTag:
    """A stream tag and its port. The offset counts from the first item of the call."""

    offset: int
    @property
    def port(self) -> int: ...
    @property
    def key(self) -> Any: ...
    @property
    def value(self) -> Any: ...

class Endpoint(gr.block):
    """A source or a sink. transfer() is given each port's bytes and the first input's tags of the
    key `tag`, or all for "*". It returns the items done, or -1 to end the stream, and must not
    raise."""

    def __init__(
        self,
        name: str,
        transfer: Callable[[list[NDArray[np.uint8]], list[PortTag]], int],
        *,
        item_size: int,
        inputs: int,
        outputs: int,
        tag: str,
    ) -> None: ...
    def _controls(
        self,
    ) -> tuple[Callable[[int, str, Any], None], Callable[[float], None], Callable[[str], None]]:
        """Return tag_outputs(), pause() and warn(), as functions that do not keep the block."""

class Block(gr.block):
    """The base of our blocks. restartable_block.h describes the methods."""

    def _declare(self, settings: dict[str, str], opens: bool) -> None: ...
    def _declare_stream(self, gives: str, remedies: dict[str, str]) -> None: ...
    def _declare_rates(self, input: float, output: float, own_filters: int) -> None: ...
    def _upstream_function(self) -> Callable[[], list[tuple[str, bool]]]: ...

class StreamSink(Block):
    """A sink that calls take(samples, tags, ended, run), which returns how many it has taken.
    stream_sink.h describes the arguments."""

    def __init__(
        self,
        name: str,
        take: Callable[[Samples, list[PortTag], bool, int], int],
        *,
        tag: str,
        buffer_items: int,
    ) -> None: ...

class Rotator(Block):
    """Shifts a stream in frequency, by so many radians a sample."""

    def __init__(self, name: str) -> None: ...
    def set_phase_inc(self, radians: float) -> None: ...

class FrameBlock(Block):
    """The base of the blocks on whole frames. frame_block.h describes the methods."""

    def frames(self) -> int: ...
    def faults(self) -> int: ...
    def leftover(self) -> int: ...
    def discarded(self) -> int: ...
    def _hold_upstream(self, frames: int) -> None: ...
    def _space_tags(self, first: float, step: float) -> None: ...
    def _input_frames_cut(self) -> int:
        """Return the frames that restarts took from the input, wholly or in part."""

    def _output_frames_cut(self) -> int:
        """Return the frames that restarts took from the output buffer, wholly or in part."""

class ChannelBlock(FrameBlock):
    """The base of the blocks that need each frame's channel."""

class LmmseEqualizer(ChannelBlock):
    """The LMMSE equalizer, which calls no Python."""

    def __init__(self, frame: Frame, threads: int, antennas: int) -> None: ...

class Stage(FrameBlock):
    """Streams batches of frames through process(), which is given an array for each input, with a
    frame in each row. Items of a sample's size come as samples, and all others as bytes. Output
    p has the tags of input p % inputs.

    Args:
        pieces, shift: for moving tags. A frame is so many equal runs, and the data of each lies
            `shift` items later in the output.
        tag: the key for the Batch's tag values.
    """

    def __init__(
        self,
        name: str,
        process: Callable[..., Batch],
        *,
        input_length: int = 1,
        output_length: int = 1,
        pieces: int = 1,
        shift: int = 0,
        input_size: int = 8,
        output_size: int = 8,
        inputs: int = 1,
        outputs: int = 1,
        tag: str = ...,
    ) -> None: ...

# The frame, its channel from each sender, and the noise variance.
_AntennaInput = tuple[Samples, list[_ChannelArrays], float]

class ChannelStage(ChannelBlock):
    """Streams each frame through process(), which is given each antenna's frame with its channel,
    and each antenna's tags of the keys that the stage `reads`.

    Args:
        any_streams: each frame's tags, and not `frame`, say how many senders it has.
    """

    def __init__(
        self,
        name: str,
        process: Callable[[list[_AntennaInput], list[TagValues]], FrameOutputs],
        *,
        frame: Frame,
        output_length: int,
        output_sizes: Sequence[int] = (8,),
        antennas: int = 1,
        reads: Sequence[str] = (),
        threads: int = 1,
        any_streams: bool = False,
    ) -> None: ...

class MessageStage(FrameBlock):
    """Streams each frame of samples through functions, on any of its threads.

    Either each antenna has an input, an output and a function of its own, or one function takes
    all `inputs` and returns a row for each of the `outputs`. An `output_length` of 0 leaves out the
    outputs. A function is given a frame for each of its inputs, and then the first one's tags of
    the keys that the stage `reads`.

    Args:
        replaces: the keys of input tags that are not passed on.
        shares: the keys of input tags that go to all outputs.
        ports: the message outputs. The stage waits for the first one's subscribers, and skips
            messages on the others while theirs are far behind.
    """

    def __init__(
        self,
        name: str,
        functions: Sequence[Callable[..., FrameResult]],
        *,
        input_length: int,
        output_length: int = 0,
        inputs: int = 1,
        threads: int = 1,
        reads: Sequence[str] = (),
        replaces: Sequence[str] = (),
        ports: Sequence[str] = (),
        outputs: int = 1,
        shares: Sequence[str] = (),
    ) -> None: ...
    def _undelivered(self) -> int:
        """Return the messages of the first port that were dropped since their reader stopped."""

    def _subscribed_function(self, ports: Sequence[str]) -> Callable[[], bool]:
        """Return a function that tells whether any block takes these ports' messages."""

class StepState(Enum):
    """What a VariableRateStage does after a step."""

    WAITING = 0  # it waits for more input
    HOLDING = 1  # it has work left, and takes another step even with no new input
    FINISHED = 2  # it ends the stream, if the step has neither consumed nor produced anything

class _Warn(Protocol):
    def __call__(self, text: str, *, rare: bool = False) -> None: ...

class VariableRateStage(Block):
    """Makes frames at no fixed rate to its input, with step(inputs, ended, tags, after_gap).

    The step is given each input's bytes, or None for one that has ended before the others; whether
    no more than these will come; their tags; and whether a restart discarded items before them.

    Args:
        input_size: 0 for no stream input.
        antennas: the number of inputs, and by default that of the `outputs`.
        port, receive: the message input, if any, and its handler.
    """

    def __init__(
        self,
        name: str,
        step: Callable[[list[NDArray[np.uint8] | None], bool, list[PortTag], bool], Step],
        *,
        input_size: int = 0,
        antennas: int = 1,
        port: str = "",
        receive: Callable[[Any], None] | None = None,
        outputs: int | None = None,
    ) -> None: ...
    def _warn_function(self) -> _Warn:
        """Return a function that logs at most a line a second, but holds back no `rare` one."""

    def _message_output(self, port: str, most_queued: int) -> Callable[[Any], bool]:
        """Add a message output, and return a function that publishes on it. That returns False
        instead while a subscriber has `most_queued` messages waiting."""

    def _refuse_backlog_function(self) -> Callable[[], None]:
        """Return a function for a handler that has no room for its message. If very many more wait
        at the port, they are then discarded unread."""

    def _refused_function(self) -> Callable[[], int]:
        """Return a function that returns how many messages have been discarded in that way."""

    def _output_frames_cut(self) -> int: ...
    def discarded(self) -> int: ...
