# SPDX-License-Identifier: GPL-3.0-or-later
"""The table from which wording.py words a constructor's error for a dialog, by subject.

The first rule that fits is used, so the general ones come last. tests/test_companion_errors.py
tries wrong values in every field, and fails if a message is missing from the table.
"""

from .blocks import BLOCK_RULES
from .channels import CHANNEL_RULES
from .definitions import DEFINITION_RULES
from .frames import FRAME_RULES
from .general import GENERAL_RULES
from .rule import Rule
from .streams import STREAM_RULES

__all__ = ["RULES", "Rule"]

RULES = [
    *DEFINITION_RULES,
    *STREAM_RULES,
    *CHANNEL_RULES,
    *FRAME_RULES,
    *BLOCK_RULES,
    *GENERAL_RULES,
]
