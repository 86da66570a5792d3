# SPDX-License-Identifier: GPL-3.0-or-later
"""What commands show: their progress and their results."""

import json
import sys
from typing import Any

import tqdm

from .._io import stdio


def progress(total: int | None, unit: str) -> Any:
    """A bar on a terminal; in a log, an occasional line."""
    terminal = sys.stderr.isatty()
    return tqdm.tqdm(
        total=total,
        unit=unit,
        leave=not terminal,
        mininterval=0.1 if terminal else 5,
        maxinterval=60,
        delay=0 if terminal else 1,
    )


def advance(bar: Any, done: float) -> None:
    bar.update(done - bar.n)


def to_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


def show(text: str = "") -> None:
    """A line of the result."""
    print(text, file=stdio.stdout())


def summary(text: str, beside: str | None) -> None:
    """The result, unless the command's data has been told to go to stdout."""
    print(text, file=sys.stderr if stdio.is_stdout(beside) else stdio.stdout())


def print_json(value: Any) -> None:
    show(to_json(value))
