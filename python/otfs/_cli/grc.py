# SPDX-License-Identifier: GPL-3.0-or-later
"""`otfs grc`: opens GNU Radio Companion with the OTFS blocks and the right Python.

It puts the blocks, the package and this Python first on the search paths, and then becomes
Companion or its compiler, grcc.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

from .._doctor import PACKAGE, data_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options to `parser`."""
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="flowgraphs, or the names of examples"
    )
    parser.add_argument("--compile", metavar="FOLDER", help="only compile them there, with grcc")


def run(args: argparse.Namespace) -> int:
    """Replace this process with Companion, or with grcc, and so never return."""
    name = "grcc" if args.compile else "gnuradio-companion"
    program, blocks, examples = shutil.which(name), data_folder("grc"), data_folder("examples")
    if program is None or blocks is None:
        raise ValueError(
            f"{name if blocks else 'the block definitions'} cannot be found: run otfs doctor"
        )
    example_files = {path.stem: str(path) for path in examples.glob("*.grc")} if examples else {}
    files = [
        file if os.path.exists(file) else example_files.get(Path(file).stem) for file in args.files
    ]
    if None in files:
        unknown = args.files[files.index(None)]
        raise ValueError(
            f"{unknown} is no file, and no example: those are {', '.join(sorted(example_files))}"
        )

    for variable, first in (
        ("GRC_BLOCKS_PATH", blocks),
        ("PYTHONPATH", PACKAGE.parent.parent),
        ("PATH", Path(sys.executable).parent),  # what Companion writes starts with "env python3"
    ):
        os.environ[variable] = os.pathsep.join(filter(None, [str(first), os.environ.get(variable)]))
    options = ["-o", args.compile] if args.compile else []
    os.execv(sys.executable, [sys.executable, program, *options, *filter(None, files)])
