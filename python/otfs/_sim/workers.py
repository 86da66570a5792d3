# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a sweep's work runs: in this process, on this machine's cores, or on a Dask cluster."""

import os
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import threadpoolctl

from .._support import checks
from .cluster import Cluster
from .worker import Worker, pack

_CONNECT_SECONDS = 10  # to wait for a Dask scheduler


@dataclass(frozen=True)
class Pool:
    submit: Callable[..., "Future[Any]"]  # takes the job's arguments
    width: Callable[[], int]  # how many it runs at once


@contextmanager
def _here(job: Callable[..., Any]) -> Iterator[Pool]:
    def submit(*arguments: Any) -> "Future[Any]":
        future: Future[Any] = Future()
        future.set_result(job(*arguments))
        return future

    with threadpoolctl.threadpool_limits(1):
        yield Pool(submit, lambda: 1)


@contextmanager
def _processes(packed_job: bytes, count: int) -> Iterator[Pool]:
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def call(*arguments: Any) -> Any:
        worker = idle.get()
        try:
            return worker(*arguments)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        executor = ThreadPoolExecutor(count)
        stack.callback(executor.shutdown, cancel_futures=True)
        for _ in range(count):
            idle.put(worker := Worker(packed_job))
            stack.callback(worker.kill)
        yield Pool(lambda *arguments: executor.submit(call, *arguments), lambda: count + 1)


@contextmanager
def _dask(job: Callable[..., Any], address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: apt install python3-distributed, or pip install distributed"
        ) from None
    with Client(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
        cluster = Cluster(client, job)
        yield Pool(cluster.submit, cluster.width)


def open_pool(
    job: Callable[..., Any], tasks: int, workers: int | None = None, scheduler: str | None = None
) -> Any:
    """A context manager for a Pool that will be given up to this many tasks."""
    if scheduler is not None:
        return _dask(job, scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(tasks, checks.whole("workers", cores if workers is None else workers, 1, 1024))
    if count > 1:
        try:
            return _processes(pack(job), count)
        except Exception as error:  # whatever the user's objects raise
            checks.caution(
                f"the detector cannot be sent to other processes ({error}), so the sweep runs on "
                "one core: create that object inside the function"
            )
    return _here(job)
