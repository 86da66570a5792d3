# SPDX-License-Identifier: GPL-3.0-or-later
"""The sigmf library, which Debian does not package, so an installation may carry its own copy."""

import sys
from pathlib import Path
from typing import Any

BUNDLE = Path(__file__).absolute().parent.parent / "_bundled"


def load_sigmf() -> Any:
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
