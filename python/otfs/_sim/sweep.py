# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an experiment's trials in parallel, in a way that the result cannot depend on.

A trial's outcome is a function of the seed and its own number. Outcomes are counted in the order
of those numbers, so a sweep stops at the same trial whoever ran what, and whenever it resumed.
"""

import hashlib
import json
import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._dsp import checks
from . import results, workers
from .results import Results
from .tally import Tally

_MAX_SNRS = 1000
_SAVE_SECONDS = 1.0

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None
Progress = Callable[[int, int], None]


class Experiment(Protocol):
    parameters: dict[str, Any]  # all that the outcome depends on, as JSON values
    size: int  # points
    trials: int  # for each point, at most
    batch: int  # trials worth sending to a worker together

    def __call__(self, point: int, trials: range) -> list[int]:
        """The number of errors in each trial."""

    def enough(self, tally: Tally) -> bool: ...
    def describe(self, point: int, tally: Tally) -> dict[str, Any]: ...
    def recount(self, described: dict[str, Any]) -> Tally: ...


def snr_list(values: Any) -> list[float]:
    snrs = [checks.real("snr_db", v, -200, 300) for v in checks.sequence("snr_db", values, float)]
    if not 1 <= len(snrs) <= _MAX_SNRS:
        raise ValueError(f"{len(snrs)} SNRs are given: use 1 to {_MAX_SNRS}")
    return list(dict.fromkeys(snrs))


def trial_rng(seed: int, trial: int) -> np.random.Generator:
    """The same at every point, so that curves differ by what is compared and not by luck."""
    return np.random.default_rng([seed, trial])


def identity(experiment: Experiment) -> str:
    text = json.dumps(experiment.parameters, sort_keys=True)
    return "x" + hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass
class _Point:
    tally: Tally
    issued: int
    early: dict[int, list[int]] = field(default_factory=dict)  # outcomes that await their turn


class _Sweep:
    def __init__(self, experiment: Experiment, files: Sequence[Path]) -> None:
        self.experiment, self.files = experiment, files
        tallies = [Tally() for _ in range(experiment.size)]
        for path in files:
            results.check_name(path)
            if path.exists():
                stored = map(experiment.recount, self._own_results(path)["points"])
                tallies = [max(pair, key=lambda t: t.trials) for pair in zip(tallies, stored)]
        self.points = [_Point(tally, tally.trials) for tally in tallies]

    def _own_results(self, path: Path) -> Results:
        stored, wanted = results.load_results(path), self.experiment.parameters
        if stored["experiment"] != identity(self.experiment):
            differing = [k for k, value in wanted.items() if stored["parameters"].get(k) != value]
            raise ValueError(
                f"{path} holds another experiment (it differs in {', '.join(differing[:4])}): "
                "use another name, or remove that file"
            )
        return stored

    def finished(self, point: _Point) -> bool:
        return point.tally.trials >= self.experiment.trials or self.experiment.enough(point.tally)

    def next_task(self) -> tuple[int, range] | None:
        """For the point that is furthest behind, so that an interrupted sweep has whole curves."""
        trials = self.experiment.trials
        waiting = [(p.issued, i) for i, p in enumerate(self.points) if not self.finished(p)]
        start, index = min(waiting, default=(trials, 0))
        if start >= trials:
            return None
        self.points[index].issued = min(start + self.experiment.batch, trials)
        return index, range(start, self.points[index].issued)

    def count(self, index: int, trials: range, outcomes: list[int]) -> None:
        point = self.points[index]
        point.early[trials.start] = outcomes
        while not self.finished(point) and point.tally.trials in point.early:
            for errors in point.early.pop(point.tally.trials):
                if not self.finished(point):
                    point.tally = point.tally.plus(errors)

    def progress(self) -> tuple[int, int]:
        most = self.experiment.trials
        done = sum(most if self.finished(p) else p.tally.trials for p in self.points)
        return done, most * len(self.points)

    def save(self) -> Results:
        now = {
            "format": results.FORMAT,
            "version": results.VERSION,
            "experiment": identity(self.experiment),
            "complete": all(map(self.finished, self.points)),
            "parameters": self.experiment.parameters,
            "points": [self.experiment.describe(i, p.tally) for i, p in enumerate(self.points)],
        }
        for path in self.files:
            if path.exists():  # another sweep may have been started on the same name
                self._own_results(path)
            results.save(now, path)
        return now

    def work(self, pool: workers.Pool, progress: Progress) -> None:
        running: dict[Future[Any], tuple[int, range]] = {}
        width, saved = pool.width(), -math.inf
        while not all(map(self.finished, self.points)):
            progress(*self.progress())
            while len(running) < width and (task := self.next_task()):
                running[pool.submit(*task)] = task
            for future in wait(running, _SAVE_SECONDS, FIRST_COMPLETED).done:
                self.count(*running.pop(future), future.result())
            if time.monotonic() > saved + _SAVE_SECONDS:
                self.save()
                width, saved = pool.width(), time.monotonic()
        progress(*self.progress())


def run(
    experiment: Experiment,
    out: Files,
    worker_count: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Results:
    names = [out] if isinstance(out, (str, os.PathLike)) else list(out or ())
    sweep = _Sweep(experiment, [Path(name) for name in names])
    with workers.open_pool(experiment, worker_count, scheduler) as pool:
        sweep.save()
        try:
            sweep.work(pool, progress or (lambda done, total: None))
        finally:
            outcome = sweep.save()
    return outcome
