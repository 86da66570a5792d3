# SPDX-License-Identifier: GPL-3.0-or-later
"""The command in a fork of a process that has only imported it, which spares Python's start."""

import ctypes
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["gnuradio.otfs._cli"])


def _child(arguments, cwd, environment, outputs):
    from gnuradio.otfs._cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    try:
        sys.exit(main(arguments))
    finally:
        ctypes.CDLL(None).fflush(None)  # as exit() would: a fork leaves by _exit()


def run(arguments, timeout, cwd="."):
    """As subprocess.run() would, with its output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        child = _CONTEXT.Process(target=_child, args=(arguments, cwd, dict(os.environ), outputs))
        child.start()
        child.join(timeout)
        if child.is_alive():
            child.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        printed = (path.read_text() for path in outputs)
        return subprocess.CompletedProcess(arguments, child.exitcode, *printed)
