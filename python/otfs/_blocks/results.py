# SPDX-License-Identifier: GPL-3.0-or-later
"""What a block's Python function returns to the C++ stage that calls it.

bindings/blocks/stages.cc reads these fields by name, and copies the arrays to the output buffers.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._native_blocks import PortTag, StepState
from .._support.checks import Samples

TagValues = dict[str, Any]  # the PMT value, by key, of each tag on a frame's first item
NO_SAMPLES: Samples = np.empty(0, np.complex64)
_NO_TAGS: TagValues = {}


class Batch(NamedTuple):
    """The result of a Stage's function, for all the frames of one call."""

    items: NDArray[Any]  # all frames of the first output, then all of the next
    tag_values: Sequence[Any] = ()  # of the stage's tag, by frame and then output; None is no tag


class FrameOutputs(NamedTuple):
    """The result of a ChannelStage's function, for one frame."""

    outputs: Sequence[NDArray[Any]]  # a frame for each output
    tags: TagValues = _NO_TAGS  # for every output


class Message(NamedTuple):
    """A message for a MessageStage to publish."""

    port: int  # an index into the stage's `ports`
    value: Any  # a PMT


class FrameResult(NamedTuple):
    """The result of a MessageStage's function, for one frame. It may be made on any thread."""

    # With several outputs, a row or an entry for each. None if the stage has no stream output.
    samples: Samples | list[Samples] | None = None
    # For the frame's first sample, or tx_eob for its last. A list has each output's own.
    tags: TagValues | list[TagValues] = _NO_TAGS
    conclude: Callable[[], list[Message]] | None = None  # called once, in the frames' order


class Tag(NamedTuple):
    """A tag that a VariableRateStage writes on all its outputs."""

    offset: int  # samples from the frame's start
    key: str
    value: Any  # a PMT


class Step(NamedTuple):
    """The result of one step of a VariableRateStage."""

    state: StepState
    consumed: int = 0  # items of each input; the others are offered again
    samples: Samples = NO_SAMPLES  # a frame for each output, one after another, or none
    tags: Sequence[Tag] = ()
    carried: Sequence[PortTag] = ()  # input tags that go on, with offsets from the frame's start
    wanted: int = 0  # input items, fewer than which are not worth the next step
