# SPDX-License-Identifier: GPL-3.0-or-later
"""Processes for a test to send signals to, however the tests themselves were started."""

import signal
import subprocess
from contextlib import contextmanager


@contextmanager
def interruptible(arguments, **options):
    """Yield a subprocess.Popen that heeds SIGINT and SIGHUP, and kill it if it outlives the block.

    A shell's background job ignores SIGINT, and nohup's ignores SIGHUP. A child inherits that, but
    a signal that its parent handles goes back to its default.
    """
    before = {
        number: signal.signal(number, signal.default_int_handler)
        for number in (signal.SIGINT, signal.SIGHUP)
    }
    try:
        process = subprocess.Popen(arguments, **options)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    with process:
        try:
            yield process
        finally:
            process.kill()
