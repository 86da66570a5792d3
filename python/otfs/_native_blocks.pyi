# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ._channel.channel import Channel
from ._native import _ChannelArrays
from ._support.checks import Samples
from ._waveform.frame import Frame

_Heard = tuple[Samples, _ChannelArrays, float]
_Tags = dict[str, Any]
CHANNEL_TAG: str
FAULT_TAG: str

def channel_to_pmt(channel: Channel, noise_var: float) -> Any: ...
def channel_from_pmt(value: Any) -> tuple[_ChannelArrays, float]: ...

class End(gr.block):
    def __init__(
        self,
        name: str,
        item_size: int,
        inputs: int,
        outputs: int,
        work: Callable[[list[NDArray[np.uint8]], list[tuple[int, Any]]], int],
        tag: str,
    ) -> None: ...

class Block(gr.block):
    def _declare(self, settings: dict[str, str], opens: bool) -> None: ...
    def _declare_stream(self, gives: str, remedies: dict[str, str]) -> None: ...
    def _declare_rates(self, input: float, output: float, own_filters: int) -> None: ...
    def _upstream_function(self) -> Callable[[], list[tuple[str, bool]]]: ...

class Rotator(Block):
    def __init__(self, name: str) -> None: ...
    def set_phase_inc(self, radians: float) -> None: ...

class FrameBlock(Block):
    def frames(self) -> int: ...
    def faults(self) -> int: ...
    def leftover(self) -> int: ...
    def discarded(self) -> int: ...
    def _hold_upstream(self, frames: int) -> None: ...
    def _space_tags(self, first: float, step: float) -> None: ...
    def _interrupted(self) -> tuple[int, int]: ...

class ChannelBlock(FrameBlock): ...

class LmmseEqualizer(ChannelBlock):
    def __init__(self, frame: Frame, threads: int, antennas: int) -> None: ...

class Stage(FrameBlock):
    def __init__(
        self,
        name: str,
        layout: tuple[int, int, int, int],
        process: Callable[..., tuple[NDArray[Any], Sequence[Any]]],
        input_size: int = 8,
        output_size: int = 8,
        inputs: int = 1,
        outputs: int = 1,
        tag: str = ...,
    ) -> None: ...

class ChannelStage(ChannelBlock):
    def __init__(
        self,
        name: str,
        frame: Frame,
        output_length: int,
        item_sizes: list[int],
        process: Callable[[list[_Heard], list[_Tags]], tuple[tuple[NDArray[Any], ...], _Tags]],
        antennas: int,
        reads: Sequence[str],
        threads: int,
    ) -> None: ...

def vector_to_pmt(values: NDArray[Any]) -> Any: ...
def time_to_pmt(time: tuple[int, float]) -> Any: ...
def extend_dict(base: Any, values: dict[str, Any]) -> Any: ...
def make_pdu(data: NDArray[Any] | bytes, base: Any, metadata: dict[str, Any]) -> Any: ...
def dict_from_pmt(dictionary: Any) -> dict[str, Any]: ...
def keep_thread_state() -> None: ...
def vector_from_pmt(vector: Any) -> NDArray[Any]: ...
def expose_port(outer: gr.hier_block2_pb, inner: gr.block, name: str, input: bool) -> None: ...

_Messages = list[tuple[int, Any]]
_Made = tuple[Samples | None, dict[str, Any], Callable[[], _Messages] | None]
_StepTags = list[tuple[int, str, Any]]
_PortTag = tuple[int, gr.tag_t]
_Step = (
    tuple[int, Samples, _StepTags, bool | None]
    | tuple[int, Samples, _StepTags, bool, int, list[_PortTag]]
)

class MessageStage(FrameBlock):
    def __init__(
        self,
        name: str,
        input_length: int,
        output_length: int,
        functions: Sequence[Callable[..., _Made]],
        reads: Sequence[str] = (),
        replaces: Sequence[str] = (),
        ports: Sequence[str] = (),
        threads: int = 1,
        inputs: int = 1,
    ) -> None: ...
    def _undelivered(self) -> int: ...
    def _subscribed_function(self, ports: Sequence[str]) -> Callable[[], bool]: ...

class _Warn(Protocol):
    def __call__(self, text: str, rare: bool = False) -> None: ...

class VariableRateStage(Block):
    def __init__(
        self,
        name: str,
        item_size: int,
        step: Callable[[list[NDArray[np.uint8] | None], bool, list[_PortTag], bool], _Step],
        receive: Callable[[Any], None],
        port: str,
        antennas: int,
    ) -> None: ...
    def _warn_function(self) -> _Warn: ...
    def discarded(self) -> int: ...
