# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the jobs of radio_bench.run_together(), each in a fork, which spares Python's start.

Unlike those of forked.py, these forks have the stand-ins preloaded, and go through Python's whole
exit, where a driver's destructor could hang. Prints each job's exit status, or null if it hung.
"""

import ctypes
import json
import os
import signal
import sys
import time

from gnuradio.otfs._cli import main

_LIMIT_SECONDS = 90
_STAGGER_SECONDS = 0.3  # a command's set-up takes about this much of a core


def start(folder, environment, arguments):
    if pid := os.fork():
        return pid
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's is ignored
    for descriptor, name in enumerate(("stdout", "stderr"), 1):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    # GNU Radio's last destructor waits for ControlPort's threads, which a fork does not have.
    libc = ctypes.CDLL(None)
    libc.on_exit(libc._exit, None)
    sys.exit(main(arguments))


jobs = json.load(sys.stdin)
pids, signals, statuses, began = [], {}, {}, time.monotonic()
while len(statuses) < len(jobs) and time.monotonic() < began + _LIMIT_SECONDS:
    time.sleep(0.05)
    if len(pids) < len(jobs) and time.monotonic() > began + len(pids) * _STAGGER_SECONDS:
        folder, environment, arguments, stop = jobs[len(pids)]
        pids.append(start(folder, environment, arguments))
        if stop:
            signals[pids[-1]] = stop[0], os.path.join(folder, stop[1])
    for pid in set(pids) - set(statuses):
        if pid in signals and os.path.exists(signals[pid][1]):
            os.kill(pid, signals.pop(pid)[0])
        ended, status = os.waitpid(pid, os.WNOHANG)
        if ended:
            statuses[pid] = os.waitstatus_to_exitcode(status)
for pid in set(pids) - set(statuses):
    os.kill(pid, signal.SIGKILL)
print(json.dumps([statuses.get(pid) for pid in pids]))
