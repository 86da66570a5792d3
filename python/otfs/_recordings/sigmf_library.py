# SPDX-License-Identifier: GPL-3.0-or-later
"""Loading the sigmf library. Debian does not package it, so an installation may carry a copy."""

import sys
from pathlib import Path
from typing import Any

BUNDLE = Path(__file__).absolute().parent.parent / "_bundled"


def load_sigmf() -> Any:
    """Return the sigmf module, or raise a ValueError that says how to install it."""
    if BUNDLE.is_dir() and str(BUNDLE) not in sys.path:
        sys.path.append(str(BUNDLE))
    try:
        import sigmf
    except ImportError as error:
        raise ValueError(
            f"SigMF needs a library that is missing ({error}): run {sys.executable} -m pip install "
            f"--no-deps --target '{BUNDLE}' sigmf defusedxml"
        ) from None
    return sigmf
