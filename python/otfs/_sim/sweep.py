# SPDX-License-Identifier: GPL-3.0-or-later
"""A Monte Carlo sweep: runs an experiment's trials in parallel, with a repeatable result.

A trial's outcome is a function of the seed and its own number. Outcomes are counted in the order of
those numbers, so a sweep stops at the same trial whoever ran what, and whenever it resumed.
"""

import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._support import checks
from . import results, workers
from .results import Results
from .tally import PointKey, Tally, measure_of

_MAX_SNRS = 1000
_SAVE_SECONDS = 1.0  # between checkpoints

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None
Progress = Callable[[int, int], None]  # is given the trials that are done, and their total


class Outcome(NamedTuple):
    """What one trial adds to its point's tally."""

    errors: int  # bits that were wrong, or packets that were lost
    error_energy: float = 0.0  # of the channel estimate, if there is one
    channel_energy: float = 0.0  # of the true channel, likewise


class _Task(NamedTuple):
    """The trials that are sent to a worker together."""

    point: int  # the index of their point
    trials: range


class Experiment(Protocol):
    """What a sweep runs. It is pickled for the workers."""

    parameters: dict[str, Any]  # all that the outcome depends on, as JSON values
    trials: int  # for each point, at most
    chances: int  # of an error, in each trial
    batch: int  # trials worth sending to a worker together

    def __call__(self, key: PointKey, trials: range) -> list[Outcome]:
        """Return the outcome of each of these trials, at one point."""

    def enough(self, tally: Tally) -> bool:
        """Return whether a point with this tally may stop early."""


def snr_list(values: Any) -> list[float]:
    """Check the SNRs, in dB, and return them in their order without repeats."""
    snrs = [checks.real("snr_db", v, -200, 300) for v in checks.sequence("snr_db", values, float)]
    if not 1 <= len(snrs) <= _MAX_SNRS:
        raise ValueError(f"{len(snrs)} SNRs are given: use 1 to {_MAX_SNRS}")
    return list(dict.fromkeys(snrs))


def trial_rng(seed: int, trial: int) -> np.random.Generator:
    """Return a trial's random numbers. They are the same at every point (common random numbers), so
    that curves differ by what is compared and not by luck."""
    return np.random.default_rng([seed, trial])


def _check_extends(experiment: Experiment, stored: Results, path: Path) -> None:
    """Raise ValueError unless the experiment may go on from the stored sweep. That may differ only
    in its SNRs, or in stopping sooner."""
    old, new = stored["parameters"], experiment.parameters
    limits = [key for key in ("frames", "packets", "max_errors") if key in new]
    remedy = "use another name, or remove that file"
    differing = [k for k in new | old if old.get(k) != new.get(k) and k not in (*limits, "snr_db")]
    if differing:
        raise ValueError(
            f"{path} holds another experiment (it differs in {', '.join(differing[:4])}): {remedy}"
        )
    if not results.is_as_written(stored):
        raise ValueError(
            f"{path} has been edited: its parameters do not give the hash under 'experiment', so "
            f"its points may be of another sweep: undo the edit, or {remedy}"
        )
    for key in limits:
        if (old[key] or math.inf) > (new[key] or math.inf):
            raise ValueError(
                f"{path} holds a longer sweep (it differs in {key}: {old[key] or 'no limit'}): "
                f"ask for as much, or {remedy}"
            )
    measure = measure_of(new)
    for point in stored["points"]:
        if point[measure.chances] != measure.recount(point).trials * experiment.chances:
            if measure.chances != "packets":
                raise ValueError(
                    f"{path} has {point[measure.chances]} {measure.chances} at {measure.key(point)}"
                    f", and a frame has {experiment.chances}: undo the edit, or {remedy}"
                )
            raise ValueError(
                f"{path} holds runs of another length (it differs in packets): only a multiple of "
                f"50 packets can be extended, to another; or {remedy}"
            )


@dataclass
class _Point:
    """The progress of one point."""

    tally: Tally
    issued: int  # the trials that have been handed out
    # Outcomes that came before their turn, by the number of their first trial.
    early: dict[int, list[Outcome]] = field(default_factory=dict)


class _Sweep:
    """The state of a sweep. It starts from the furthest tally that any file has for each point."""

    def __init__(self, experiment: Experiment, files: Sequence[Path]) -> None:
        self.experiment, self.files = experiment, files
        for path in files:
            results.check_name(path)
        stored = {path: results.load_results(path) for path in files if path.exists()}
        self.measure = measure_of(experiment.parameters)
        snrs = experiment.parameters["snr_db"]
        tallies: dict[PointKey, Tally] = {}
        # The files' own contents, so that rewriting them keeps the fields that a user has added.
        self._stored: Results = {}
        self._stored_points: dict[PointKey, dict[str, Any]] = {}
        for path, old in stored.items():
            self._stored |= old
            _check_extends(experiment, old, path)
            if not set(old["parameters"]["snr_db"]) <= set(snrs):
                snrs = snr_list(sorted({*snrs, *old["parameters"]["snr_db"]}))
            for point in old["points"]:
                key, tally = self.measure.key(point), self.measure.recount(point)
                tallies[key] = max(tally, tallies.get(key, tally), key=lambda t: t.trials)
                self._stored_points[key] = self._stored_points.get(key, {}) | point
        self.parameters = experiment.parameters | {"snr_db": snrs}
        self.identity = results.identity(self.parameters)
        self._identities = {self.identity, *(old["experiment"] for old in stored.values())}
        self.keys = results.points_of(self.parameters)
        self.points = [_Point(t, t.trials) for t in (tallies.get(k, Tally()) for k in self.keys)]

    def tasks_left(self) -> int:
        """Return how many tasks remain if no point stops early."""
        left = [self.experiment.trials - p.issued for p in self.points if not self.finished(p)]
        return sum(-(-trials // self.experiment.batch) for trials in left)

    def finished(self, point: _Point) -> bool:
        """Return whether a point has all of its trials, or enough errors."""
        return point.tally.trials >= self.experiment.trials or self.experiment.enough(point.tally)

    def next_task(self) -> _Task | None:
        """Hand out the next trials, or None if there are none. They are for the point that is
        furthest behind, so that an interrupted sweep has whole curves."""
        trials = self.experiment.trials
        waiting = [(p.issued, i) for i, p in enumerate(self.points) if not self.finished(p)]
        start, index = min(waiting, default=(trials, 0))
        if start >= trials:
            return None
        self.points[index].issued = min(start + self.experiment.batch, trials)
        return _Task(index, range(start, self.points[index].issued))

    def count(self, task: _Task, outcomes: list[Outcome]) -> None:
        """Add a task's outcomes to its point's tally, once all earlier trials have been counted."""
        point = self.points[task.point]
        point.early[task.trials.start] = outcomes
        while not self.finished(point) and point.tally.trials in point.early:
            for outcome in point.early.pop(point.tally.trials):
                if not self.finished(point):
                    point.tally = point.tally.plus(*outcome)

    def report(self, progress: Progress) -> None:
        """Tell `progress` how far the sweep is. A point that stopped early counts in full."""
        limit = self.experiment.trials
        done = sum(limit if self.finished(p) else p.tally.trials for p in self.points)
        progress(done, limit * len(self.points))

    def save(self) -> Results:
        """Write the results so far to each file, and return them."""
        current = self._stored | {
            "format": results.FORMAT,
            "version": results.VERSION,
            "experiment": self.identity,
            "complete": all(map(self.finished, self.points)),
            "parameters": self.parameters,
            "points": [
                self._stored_points.get(key, {})
                | self.measure.describe(key, point.tally, self.experiment.chances)
                for key, point in zip(self.keys, self.points)
            ],
        }
        for path in self.files:
            if path.exists() and results.load_results(path)["experiment"] not in self._identities:
                raise ValueError(f"another sweep has begun to write {path}: use another name")
            results.save(current, path)
        return current

    def work(self, pool: workers.Pool, progress: Progress) -> None:
        """Keep the pool busy until every point is finished, and save on the way."""
        running: dict[Future[Any], _Task] = {}
        width, saved = pool.width(), -math.inf
        while not all(map(self.finished, self.points)):
            self.report(progress)
            while len(running) < width and (task := self.next_task()):
                running[pool.submit(self.keys[task.point], task.trials)] = task
            for future in wait(running, _SAVE_SECONDS, FIRST_COMPLETED).done:
                self.count(running.pop(future), future.result())
            if time.monotonic() > saved + _SAVE_SECONDS:
                self.save()
                width, saved = pool.width(), time.monotonic()
        self.report(progress)


def run(
    experiment: Experiment,
    out: Files,
    worker_count: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Results:
    """Run an experiment to its end, and return its results.

    Args:
        out: result files, which are resumed or extended, and saved even after an error or Ctrl-C.
        worker_count, scheduler: as for workers.open_pool().
    """
    names = [out] if isinstance(out, (str, os.PathLike)) else list(out or ())
    sweep = _Sweep(experiment, [Path(name) for name in names])
    with workers.open_pool(experiment, sweep.tasks_left(), worker_count, scheduler) as pool:
        sweep.save()
        try:
            sweep.work(pool, progress or (lambda done, total: None))
        finally:
            final = sweep.save()
    return final
