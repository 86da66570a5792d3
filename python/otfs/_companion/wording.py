# SPDX-License-Identifier: GPL-3.0-or-later
"""Puts a constructor's error in the words of Companion's dialog.

Our messages name Python's arguments and the command line's options. A dialog has fields with
labels instead. So a table of regular expressions, in rules/, gives for each message the field at
fault and a text that names fields by their labels.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .fields import FieldError
from .rules import RULES, Rule

# Companion's fields (gnuradio.grc.core.params.Param) by their IDs. A field's `name` is its label.
Fields = Mapping[str, Any]


class Fault(NamedTuple):
    field: str  # the ID of the field at fault, or "" for the block as a whole
    text: str


def reword(error: Exception, fields: Fields, frame_id: str | None) -> Fault:
    """Return the field at fault and the dialog's text for a constructor's exception.

    Args:
        fields: those of the block that was refused.
        frame_id: the ID of the Frame Definition block that it uses, if it uses one.
    """
    if isinstance(error, FieldError):
        return _fault(fields[error.field], str(error))
    in_frame = "use a Frame Definition block, and there"
    if frame_id:
        in_frame = f"in the Frame Definition block '{frame_id}',"
    # Continuous Fading's one SNR field gives either argument.
    message, rules = re.sub("^esn0_db=", "snr_db=", str(error)), RULES
    if isinstance(error, OSError):
        message = f"{error.filename}: {error.strerror}"
        rules = [Rule(r"(.*)", "channel file", "{label} cannot be read: {0}")]
    for rule in rules:
        if match := re.match(rule.pattern, message, re.DOTALL):
            for key in rule.fields.format(*match.groups()).split():
                if key in fields:
                    field = _field_in_use(key, fields)
                    return _fault(field, rule.text, *match.groups(), in_frame=in_frame)
    return Fault("", f"This block cannot be made with these settings: {message}")


def _field_in_use(key: str, fields: Fields) -> Any:
    """Return the field of this ID, or the one that the block reads in its place."""
    if key == "sample_rate" and "usrp" in fields and fields["usrp"].get_evaluated():
        return fields["usrp"]
    if key == "file" and fields["profile"].get_evaluated().casefold() != "csv":
        return fields["profile"]
    return fields[key]


def _fault(field: Any, template: str, *groups: str, in_frame: str = "") -> Fault:
    """Return the fault in this field, with the placeholders of a rule's text filled in."""
    # Companion gives a text field the ID, and not the value, of a variable that holds a number.
    name = field.value.strip()
    held = field.parent_flowgraph.namespace.get(name)
    if field.dtype == "string" and field.options and isinstance(held, (int, float)):
        remedy = f"put the value in quotes, like '{field.default}'"
        return Fault(field.key, f"{name} holds {held}, and {field.name} takes text: {remedy}")
    choices = "; ".join(field.options.values())
    text = template.format(*groups, label=field.name, choices=choices, in_frame=in_frame)
    return Fault(field.key, text)
