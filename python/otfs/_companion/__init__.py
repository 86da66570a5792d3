# SPDX-License-Identifier: GPL-3.0-or-later
"""Support for the block definitions in grc/, which GNU Radio Companion reads.

`dialog` checks a block's fields while the user edits them, and `wording` puts each error in the
dialog's words, from the tables in `rules`. `code` writes the block into the flowgraph's program.
`fields` has the checks that both sides share, and `ports` counts a block's ports. Saved flowgraphs
and generated programs name nothing in this package.
"""

from . import dialog, ports

__all__ = ["dialog", "ports"]
