# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks a block's fields while Companion validates a flowgraph.

Each definition in grc/ has one assertion, which calls check() with the block's constructor. The
check is a trial construction, so the dialog refuses just what the program would refuse at its
start, and no limit is stated twice. wording.py then puts the error in the dialog's words.

Companion would show a failed assertion only as its Python source. So check() always passes, and
adds a message of its own to the block's errors.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

from .._channel.antennas import antenna_count
from .._support import checks
from .._virtual import address as virtual
from .._waveform.frame import Frame, stream_count
from . import wording
from .fields import FieldError, InvalidVariable, Namespace, arguments_for, followed_id, is_auto
from .ports import FRAME_DEFINITION, Block, calling_block, check_streams


def check(constructor: Callable[..., Any]) -> bool:
    """Show in the calling block's dialog why `constructor` refuses its fields, and return True."""
    block = calling_block()
    if block is None:
        return True
    # Companion has already reported any field that cannot be evaluated, or has the wrong type.
    invalid = [field for field in block.params.values() if not field.is_valid()]
    for field in invalid:
        _reveal(field)
    if not invalid:
        try:
            check_streams(block)
            _construct(constructor, _field_values(block), block.parent_flowgraph.namespace)
        except Exception as error:
            _report(block, error)
    return True


def value(constructor: Callable[..., Any], fields: Namespace, variables: Namespace) -> Any:
    """Return a variable block's value, or an InvalidVariable if its fields are wrong.

    An exception would put this call's source in the dialog. check() reports the error instead.
    """
    try:
        return _construct(constructor, fields, variables)
    except Exception:
        return InvalidVariable(constructor)


def delay_doppler_display(source: str, frame: Any, range_db: float) -> None:
    """Stand in for the display's constructor, which needs a running Qt application."""
    if source == "tags":
        checks.instance("frame", frame, Frame)
    checks.positive("range_db", range_db)


def virtual_sink(
    address: str,
    frequency: float,
    sample_rate: float,
    gain: float,
    symbol_rate: float | None,
    streams: int = 1,
) -> None:
    """Stand in for sim_sink's constructor, which would put a sender on the air."""
    stream_count(streams)
    rate = virtual.checked_rate(sample_rate)
    virtual.checked_frequency(frequency, virtual.parse(address), rate)
    virtual.checked_gain(gain)
    virtual.checked_symbol_rate(symbol_rate, rate)


def virtual_source(
    address: str,
    frequency: float,
    sample_rate: float,
    gain: float,
    symbol_rate: float | None,
    antennas: int,
) -> None:
    """Stand in for sim_source's constructor, which would make the radios' folder."""
    virtual_sink(address, frequency, sample_rate, gain, symbol_rate)
    antenna_count(antennas)


def _construct(constructor: Callable[..., Any], fields: Namespace, variables: Namespace) -> Any:
    """Return what the program will construct, or None if that needs an invalid variable."""
    arguments = arguments_for(constructor, fields, variables)
    if _holds_invalid(list(arguments.values())):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Companion checks at each edit; the program warns once
        return constructor(**arguments)


def _holds_invalid(argument: Any) -> bool:
    """Return whether the argument is an invalid variable, or lists one at any depth."""
    if isinstance(argument, (list, tuple)):
        return any(map(_holds_invalid, argument))
    return isinstance(argument, InvalidVariable)


def _field_values(block: Block) -> dict[str, Any]:
    """Return the fields' values, with the sample rate taken from a USRP block if one is named."""
    values = {key: field.get_evaluated() for key, field in block.params.items()}
    if values.get("usrp"):
        values["sample_rate"] = _usrp_rate(block.parent_flowgraph, values["usrp"])
    return values


def _usrp_rate(flowgraph: Any, usrp_id: str) -> float | None:
    """Return the rate in hertz that this USRP block asks for, or None if that is not known."""
    for block in flowgraph.get_enabled_blocks():
        if block.name != usrp_id:
            continue
        if block.key.startswith("uhd_usrp_"):
            rate = block.params["samp_rate"].get_evaluated()
            return rate if isinstance(rate, (int, float)) and 0 < rate < math.inf else None
        if block.key == "epy_block" or "grc_source" in block.extra_data:
            return None  # a user's Python or hierarchical block may have get_samp_rate() too
    raise FieldError("usrp", "{label} must be empty, or the ID of an enabled USRP block")


def _report(block: Block, error: Exception) -> None:
    """Add the error to the block. On a field, Companion would head it with that field's ID."""
    fault = wording.reword(error, block.params, _frame_definition_id(block))
    block.add_error_message(fault.text)
    if fault.field:
        _reveal(block.params[fault.field])


def _reveal(field: Any) -> None:
    """Show a hidden field until the next edit, so that the user can correct it."""
    if field.hide == "all":
        field.hide = "none"


def _frame_definition_id(block: Block) -> str | None:
    """Return the ID of the Frame Definition block that this block uses, if it uses one."""
    if "frame" not in block.params:
        return None
    field, flowgraph = block.params["frame"], block.parent_flowgraph
    try:
        auto = is_auto(field.get_evaluated())
        name = followed_id("frame", flowgraph.namespace) if auto else field.value.strip()
    except FieldError:
        return None
    definitions = (b.name for b in flowgraph.get_enabled_blocks() if b.key == FRAME_DEFINITION)
    return name if name in definitions else None
