# SPDX-License-Identifier: GPL-3.0-or-later
"""`otfs doctor`: checks the installation, and prints the remedy for each fault."""

import argparse

from .._doctor import report
from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing, since this command has no options."""


def run(args: argparse.Namespace) -> int:
    """Print the findings, and return 1 if what was built cannot work, or else 0."""
    return report(output.show)
