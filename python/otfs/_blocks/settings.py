# SPDX-License-Identifier: GPL-3.0-or-later
"""What neighbouring blocks must agree on. Each logs at its start where it differs from them."""

from dataclasses import asdict

from .. import _native
from .._dsp.frame import Frame


def declare(block: _native.Block, opens: bool = False, **settings: object) -> None:
    """A block that `opens` a chain is free to differ from what came before."""
    block._declare({name: repr(value) for name, value in settings.items()}, opens)


def declare_frame(block: _native.Block, frame: Frame, opens: bool = False) -> None:
    shape = {name: value for name, value in asdict(frame).items() if name != "subcarrier_spacing"}
    declare(block, opens, **shape)
