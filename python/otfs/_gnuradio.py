# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether the blocks can be used here, and what takes their place where they cannot.

The core needs no GNU Radio, so the package imports without it. Each block's name then holds a
stand-in, which says in one line what is missing when it is called.
"""

import importlib
from collections.abc import Callable
from typing import NoReturn


def _load_blocks() -> ImportError | None:
    """Import the blocks' extension module, and return the error if that fails.

    Raises ImportError if the cause is one that would give the core wrong results too.
    """
    try:
        importlib.import_module("._native_blocks", __package__)
    except ImportError as error:
        from ._doctor import explain, numpy_suits_the_core

        if not numpy_suits_the_core():
            raise ImportError(explain(error)) from error
        return error
    return None


_FAILURE = _load_blocks()
AVAILABLE = _FAILURE is None


def why_missing(user: str) -> str:
    """Return one line which says that `user` needs GNU Radio, and the remedy on this system.

    `user` names a block or a command, such as "otfs.modulator".
    """
    from ._doctor import explain_missing_blocks

    return f"{user} needs GNU Radio 3.10: {explain_missing_blocks(_FAILURE)}"


def stand_in(name: str) -> Callable[..., NoReturn]:
    """Return a function that takes the place of otfs.`name`, and raises ImportError if called."""

    def refuse(*_: object, **__: object) -> NoReturn:
        raise ImportError(why_missing(f"otfs.{name}"))

    refuse.__name__ = refuse.__qualname__ = name
    refuse.__doc__ = "This needs GNU Radio, which did not load here. `otfs doctor` says why."
    return refuse
