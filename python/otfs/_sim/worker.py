# SPDX-License-Identifier: GPL-3.0-or-later
"""A job in a process of its own.

The process is a new Python, since a fork of one that has threads may inherit a lock that nobody
will release. Unlike multiprocessing's, it does not run the user's script again, so that needs no
guard; the job comes by value instead, through cloudpickle.
"""

import ctypes
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
import types
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import threadpoolctl

# It sets the parent's path first, or it might not find this package.
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    f"from {__name__} import serve; serve(*map(int, sys.argv[1:3]))"
)


def is_users(file: str) -> bool:
    """Return whether a file lies outside Python's own library and the installed packages."""
    system = sys.prefix + "/lib", sys.base_prefix + "/lib"
    return not file.startswith(system) and not re.search("/(site|dist)-packages/", file)


def _users_modules() -> list[types.ModuleType]:
    """Return the user's own loaded modules, whose globals the program may have changed."""
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is types.ModuleType
        and name == module.__name__
        and not name.startswith(("gnuradio", "__main__"))
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and is_users(file)
    ]


def pack(job: Callable[..., Any]) -> bytes:
    """The job as it is now, with all that it uses of the user's own modules."""
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _users_modules() if module.__name__ not in known]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(job)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def serve(descriptor: int, parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    connection, job = Connection(descriptor), None
    try:
        packed = connection.recv_bytes()
        while True:
            arguments = connection.recv()
            try:
                if job is None:
                    job = pickle.loads(packed)
                    threadpoolctl.threadpool_limits(1)
                answer: tuple[Any, Exception | None, str] = job(*arguments), None, ""
            except Exception as error:
                answer = None, _portable(error), traceback.format_exc()
            sys.stdout.flush()
            ctypes.CDLL(None).fflush(None)  # it will be killed, and not asked to leave
            connection.send_bytes(cloudpickle.dumps(answer))
    except (EOFError, ConnectionError):
        os._exit(0)


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


class Worker:
    """Call it as the job would be called, from one thread at a time."""

    def __init__(self, packed_job: bytes) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-c",
                    _START,
                    str(theirs.fileno()),
                    str(os.getpid()),
                    *map(str, sys.path),
                ],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the parent, which saves what is done
            )
        self._connection, self._unsent = Connection(ours.detach()), [packed_job]

    def __call__(self, *arguments: Any) -> Any:
        try:
            if self._unsent:
                self._connection.send_bytes(self._unsent.pop())
            self._connection.send(arguments)
            result, error, trace = self._connection.recv()
        except (EOFError, ConnectionError):
            status = self._process.wait()
            cause = (
                "was killed, perhaps for lack of memory"
                if status == -signal.SIGKILL
                else f"ended with status {status}"
            )
            raise BrokenProcessPool(f"a worker process {cause}") from None
        if error is not None:
            raise error from RuntimeError(f"in a worker process:\n{trace}")
        return result

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
