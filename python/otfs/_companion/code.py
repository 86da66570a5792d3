# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes the Python code that the templates in grc/ put in a flowgraph's program.

A template sees each field as code, such as `'tdl-a'` or `my_parameter`. Only a literal can be
judged while the program is written: a Parameter gets its value from the command line, and a
variable may change. For those, these functions write the choice itself into the program. What
they write uses only public names, since programs outlive the release that wrote them.
"""

import ast
import os
from collections.abc import Collection
from typing import Any

from .._channel.profiles import SCALABLE
from .fields import default_type, followed_id, is_auto

# Companion's TemplateArg: str() gives the field's code, and a call its present value.
Field = Any


def _is_literal(code: str) -> bool:
    try:
        ast.literal_eval(code.strip())
    except (ValueError, SyntaxError, TypeError):
        return False
    return True


def _operand(field: Field) -> str:
    """Return the code, in brackets unless it is a name or a literal."""
    code = str(field)
    return code if code.isidentifier() or _is_literal(code) else f"({code})"


def either(field: Field, options: Collection[str], then: Field, otherwise: Field) -> str:
    """Return code for `then` if the field is one of `options`, in any case, or else `otherwise`."""
    code = str(field)
    if _is_literal(code):
        return str(then if str(ast.literal_eval(code.strip())).casefold() in options else otherwise)
    test = f"str({code}).casefold() in {tuple(options)}"
    return f"({_operand(then)} if {test} else {_operand(otherwise)})"


def keyword(name: str, field: Field, default: str) -> str:
    """Return code for one more argument, with its comma, or nothing if the field has its default.

    A program that does not use a newer argument then also runs with an older release.
    """
    return "" if str(field) == default else f", {name}={field}"


def switch(field: Field) -> str:
    """Return code for a yes-or-no field.

    Companion has no Parameter of type bool, and the text "False" from one of type String would
    count as true. So text is read as if it had been typed.
    """
    if not isinstance(field(), str):
        return str(field)
    return f"ast.literal_eval(str({field}))"


def choice(field: Field) -> str:
    """Return code for a variable block's drop-down field, in which any other word is an ID.

    Companion puts an ID in quotes unless it already knows that variable to hold text. It would
    then miss a variable that holds None or a Profile, and define this block before the variable.
    """
    typed, options = field._param.value.strip(), field._param.options
    is_id = typed.isidentifier() and typed.casefold() not in options and not os.path.exists(typed)
    return typed if is_id else str(field)


def auto(field_id: str, field: Field, variables: Field) -> str:
    """Return code for a field in which 'auto' follows the flowgraph's one suitable variable.

    `variables` is the block's hidden field of that name, which holds the flowgraph's namespace.
    """
    is_literal = _is_literal(str(field))
    if not isinstance(field(), str) or (is_literal and not is_auto(field())):
        return str(field)
    try:
        followed = followed_id(field_id, variables()) or f"otfs.{default_type(field_id).__name__}()"
    except ValueError:  # several could be meant, so the block will refuse 'auto'
        return str(field)
    if is_literal:
        return followed
    return f"({followed} if {_operand(field)} == 'auto' else {_operand(field)})"


def stream_rate(usrp: Field, sample_rate: Field) -> str:
    """Return code for the rate of the USRP block whose ID is in `usrp`, or else `sample_rate`."""
    if _is_literal(str(usrp)):
        return f"self.{usrp()}.get_samp_rate()" if usrp() else str(sample_rate)
    # Companion makes a block after those that its code names, so name each that may be meant.
    radios = ", ".join(
        f"{block.name!r}: self.{block.name}"
        for block in usrp._param.parent_flowgraph.get_enabled_blocks()
        if block.key.startswith("uhd_usrp_") or block.name == usrp()
    )
    rate = f"{{{radios}}}[{usrp}].get_samp_rate()"
    return f"({rate} if {_operand(usrp)} else {_operand(sample_rate)})"


def pilot_arguments(pilot: Field, boost_db: Field, own_pilot: Field) -> str:
    """Return code for the arguments `pilot` and `pilot_boost_db` of otfs.Frame."""
    name = choice(pilot)
    values = either(name, ["own"], own_pilot, name), boost_db
    return ", ".join(either(name, ["none"], None, value) for value in values)


def noise_arguments(snr_db: Field, snr_of: Field) -> str:
    """Return code for the arguments `snr_db` and `esn0_db` of otfs.fading_channel."""
    full_scale = either(snr_of, ["full_scale"], snr_db, "float('inf')")
    return f"snr_db={full_scale}, esn0_db={either(snr_of, ['full_scale'], None, snr_db)}"


def noise_callback(block_id: Field, snr_db: Field, snr_of: Field) -> str:
    """Return code that gives a running otfs.fading_channel its new SNR."""
    full_scale, esn0 = (f"self.{block_id}.set_{name}({snr_db})" for name in ("snr_db", "esn0_db"))
    return either(snr_of, ["full_scale"], full_scale, esn0)


def fading(
    profile: Field,
    file: Field,
    speed_kmh: Field,
    carrier_hz: Field,
    fractional_doppler: Field,
    fractional_delay: Field,
    delay_spread_ns: Field,
    doppler_shift_hz: Field,
    doppler_rate_hz_s: Field,
) -> str:
    """Return code for the otfs.Fading of a Fading Definition block, from its fields."""
    name = choice(profile)
    return (
        f"otfs.Fading({either(name, ['csv'], file, name)}, {speed_kmh}, {carrier_hz}, "
        f"{switch(fractional_doppler)}, {switch(fractional_delay)}, "
        f"{either(name, SCALABLE, delay_spread_ns, None)}, {doppler_shift_hz}, {doppler_rate_hz_s})"
    )
