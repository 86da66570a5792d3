# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a sweep's work runs: in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import threadpoolctl

from .._dsp import checks

_job: Callable[..., Any]  # in a forked worker


@dataclass(frozen=True)
class Pool:
    submit: Callable[..., "Future[Any]"]  # takes the job's arguments
    width: Callable[[], int]  # how many it runs at once


def _single_threaded(job: Callable[..., Any], *arguments: Any) -> Any:
    with threadpoolctl.threadpool_limits(1):
        return job(*arguments)


def _start_worker(job: Callable[..., Any], parent: int) -> None:
    global _job
    _job = job
    threadpoolctl.threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run_job(*arguments: Any) -> Any:
    return _job(*arguments)


@contextmanager
def _local(job: Callable[..., Any], workers: int) -> Iterator[Pool]:
    if workers == 1:

        def submit(*arguments: Any) -> "Future[Any]":
            future: Future[Any] = Future()
            future.set_result(job(*arguments))
            return future

        with threadpoolctl.threadpool_limits(1):
            yield Pool(submit, lambda: 1)
        return

    # A fork hands over the job unpickled, so a user's detector may be any function.
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("fork")
    executor = ProcessPoolExecutor(workers, context, _start_worker, (job, os.getpid()))
    try:
        yield Pool(lambda *arguments: executor.submit(_run_job, *arguments), lambda: workers + 1)
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        executor.shutdown()


@contextmanager
def _dask(job: Callable[..., Any], address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: apt install python3-distributed, or pip install distributed"
        ) from None
    with Client(address, timeout=10, set_as_default=False) as client:
        executor = client.get_executor(pure=False)
        yield Pool(
            lambda *arguments: executor.submit(_single_threaded, job, *arguments),
            lambda: 2 * sum(client.nthreads().values()) + 1,
        )


def open_pool(job: Callable[..., Any], workers: int | None, scheduler: str | None) -> Any:
    """A context manager for a Pool."""
    if scheduler is not None:
        return _dask(job, scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _local(job, checks.whole("workers", cores if workers is None else workers, 1, 1024))
