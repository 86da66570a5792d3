# SPDX-License-Identifier: GPL-3.0-or-later
"""check the installation, and print the remedy for each fault"""

import argparse

from .._doctor import report
from . import output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> int:
    return report(output.show)
