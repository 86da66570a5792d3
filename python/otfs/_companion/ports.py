# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the ports of a block that has one for each stream of its frame.

Companion evaluates a port's `multiplicity` at every edit, and deletes the wires of the ports that
go. So while the frame is not known, because its Definition block has an error, is disabled or has
just been renamed, a block keeps its ports. A definition reaches streams() through __import__(),
since Companion counts the ports of a new block before it runs that block's imports.
"""

import inspect
from typing import Any
from weakref import WeakKeyDictionary

from .._waveform.frame import MAX_STREAMS, Frame, stream_count
from .fields import FieldError, followed_id, is_auto

# An instance of gnuradio.grc.core.blocks.Block. Its fields are in the dictionary `params`.
Block = Any
FRAME_DEFINITION = "variable_otfs_frame"

_counted: WeakKeyDictionary[Block, int] = WeakKeyDictionary()  # what streams() last gave each


def calling_block() -> Block | None:
    """Return the block whose assertion or port is being evaluated.

    Companion gives an expression the fields' values but not the block, so it is taken from the
    call stack: it is `self` in the nearest method of a block.
    """
    caller = inspect.currentframe()
    while caller := caller and caller.f_back:
        if getattr(caller.f_locals.get("self"), "is_block", False):
            return caller.f_locals["self"]
    return None


def streams() -> int:
    """Return the number of streams for which the calling block has ports. It never raises."""
    block = calling_block()
    if block is None:
        return 1
    definitions = [b for b in block.parent_flowgraph.blocks if b.key == FRAME_DEFINITION]
    if isinstance(frame := _frame_of(block), Frame):
        count = frame.streams
    elif _has_default_frame(block) and not definitions:
        count = 1
    else:  # a file that is being opened has no earlier count, and its wires need their ports
        count = max([_counted.get(block, 1), *map(_streams_field, definitions)])
    _counted[block] = count
    return count


def check_streams(block: Block) -> None:
    """Raise FieldError if the block has kept ports that its program's default frame would lack."""
    if _counted.get(block, 1) > 1 and _has_default_frame(block):
        raise FieldError(
            "frame",
            "{label} has no enabled Frame Definition block to follow, and the ports are those of "
            "two streams: enable that block, or delete it",
        )


def _frame_of(block: Block) -> object:
    """Return the value of the block's Frame field, or of the variable that 'auto' follows there.
    Return None if there is none."""
    value, variables = block.params["frame"].get_evaluated(), block.parent_flowgraph.namespace
    try:
        return variables.get(followed_id("frame", variables)) if is_auto(value) else value
    except FieldError:
        return None


def _has_default_frame(block: Block) -> bool:
    """Return whether the block's Frame field says 'auto', and has no variable to follow."""
    try:
        followed = followed_id("frame", block.parent_flowgraph.namespace)
    except FieldError:
        return False
    return followed is None and is_auto(block.params["frame"].get_evaluated())


def _streams_field(definition: Block) -> int:
    """Return a Frame Definition block's Streams, or the most there can be if that is wrong."""
    try:
        text = definition.params["streams"].value
        return stream_count(definition.parent_flowgraph.evaluate(text))
    except Exception:  # the field may hold any expression
        return MAX_STREAMS
