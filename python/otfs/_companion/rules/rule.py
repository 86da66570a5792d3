# SPDX-License-Identifier: GPL-3.0-or-later
"""One rule of wording: a message of Python's, the field that it blames, and the dialog's text."""

from typing import NamedTuple


class Rule(NamedTuple):
    pattern: str  # matches the start of Python's message
    # The rule holds for a block that has one of these fields, and blames the first that it has.
    # "{0}" is the pattern's first group.
    fields: str
    # "{0}", "{1}" and so on are the pattern's groups, and "{label}" is the blamed field's label.
    # "{choices}" lists its drop-down entries, and "{in_frame}" says where the frame is defined.
    text: str
