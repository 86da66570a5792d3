# SPDX-License-Identifier: GPL-3.0-or-later
"""What the block definitions in grc/ call: checks of their fields, and the code that they write."""

from . import rules

__all__ = ["rules"]
