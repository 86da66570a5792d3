# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes docs/reference.md from the docstrings, with Sphinx. With --check it only compares."""

import inspect
import re
import sys
import tempfile
from pathlib import Path

from gnuradio import otfs
from sphinx.cmd.build import build_main

PAGE = Path(__file__).resolve().parent.parent / "docs/reference.md"
SETTINGS = """
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_markdown_builder"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = napoleon_use_param = smartquotes = False
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "literal"
"""
OPENING = """API reference
=============

The names in `gnuradio.otfs`. `./run docs` makes this page from their docstrings. Blocks that work
on whole frames also have `frames()`, `faults()`, `leftover()` and `discarded()`.

.. currentmodule:: gnuradio.otfs
"""
SECTIONS = "Frames, channels and results", "Functions", "Blocks"


def entry(name: str, value: object) -> tuple[str, str]:
    """Its section, and its directive. Blocks are classes with lower-case names."""
    if not inspect.isclass(value):
        return SECTIONS[1], f".. autofunction:: {name}\n"
    ours = [
        kind for kind in value.__mro__ if re.match(r"gnuradio\.otfs\.(?!_native)", kind.__module__)
    ]
    members = [
        key for kind in ours for key, member in vars(kind).items() if documented(key, member)
    ]
    listed = f"   :members: {', '.join(members)}\n" if members else ""
    return SECTIONS[0 if name[0].isupper() else 2], f".. autoclass:: {name}\n{listed}"


def documented(name: str, member: object) -> bool:
    is_code = inspect.isfunction(member) or hasattr(member, "__get__")
    return name[0] != "_" and is_code and bool(member.__doc__)


def markdown() -> str:
    names = {name: getattr(otfs, name) for name in otfs.__all__}
    entries = [entry(name, value) for name, value in names.items() if callable(value)]
    source = OPENING
    for section in SECTIONS:
        source += f"\n{section}\n{'-' * len(section)}\n\n"
        source += "\n".join(text for where, text in entries if where == section)
    source += "\nPrototype\n---------\n\n.. automodule:: gnuradio.otfs.prototype\n   :members:\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "conf.py").write_text(SETTINGS)
        Path(folder, "index.rst").write_text(source)
        if build_main(["-q", "-W", "--keep-going", "-b", "markdown", folder, f"{folder}/out"]):
            sys.exit("a docstring is not valid: see above")
        return Path(folder, "out/index.md").read_text()


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(markdown())
    elif PAGE.read_text() != markdown():
        sys.exit("docs/reference.md is behind the docstrings: run ./run docs")
