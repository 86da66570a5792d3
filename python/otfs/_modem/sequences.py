# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting the packets that are missing, when several senders take turns or one starts again.

The air format does not name the sender. So the packets are kept as runs of consecutive numbers,
and each run follows on from the one that was heard last among those that it could follow. If a
later run lands in the gap between two, they were of different senders, and the gap is taken back.
"""

from collections import Counter
from dataclasses import dataclass

SEQUENCES = 1 << 32
_RUNS_KEPT = 64


@dataclass(eq=False)
class _Run:
    first: int
    next: int
    frame: int  # the number of the one that ended its last packet
    after: "_Run | None" = None


def _gap(run: _Run, sequence: int) -> int:
    return (sequence - run.next) % SEQUENCES


def _holds(run: _Run, sequence: int) -> bool:
    return (sequence - run.first) % SEQUENCES < (run.next - run.first) % SEQUENCES


class SequenceCounter:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._runs: list[_Run] = []  # the one that was heard last, last

    def add(self, sequence: int, frame: int) -> None:
        runs = self._runs
        self._counts["packets"] += 1
        if runs and (last := runs[-1]).next == sequence and not last.after:  # as nearly always
            last.next, last.frame = (sequence + 1) % SEQUENCES, frame
            return
        run = next((r for r in reversed(runs) if r.next == sequence and not r.after), None)
        if run:
            runs.remove(run)
        else:
            self._settle()
            run = _Run(sequence, sequence, frame)
            self._link(run, runs, frame)
        run.next, run.frame = (sequence + 1) % SEQUENCES, frame
        runs.append(run)
        if len(runs) > _RUNS_KEPT:
            runs[0].after = None
            del runs[0]

    def _settle(self) -> None:
        """Numbers that have come again are of a new start. The gaps before that are final."""
        for run in self._runs[:-1]:
            latest = self._runs[-1]
            if _holds(run, latest.first) or _holds(latest, run.first):
                while run.after and run in self._runs[:-1]:
                    self._runs.remove(run)
                    run = run.after

    def _link(self, run: _Run, among: list[_Run], frame: int | None = None) -> None:
        """Further back than half of all numbers is a new start, and not a gap. So is a 0 in one."""
        fitting = [
            other
            for other in among
            if _gap(other, run.first)
            < (_gap(other, other.after.first) * bool(run.first) if other.after else SEQUENCES // 2)
        ]
        exact = [
            other
            for other in fitting
            if other.next == run.first and frame in (None, other.frame, other.frame + 1)
        ]
        if not fitting:
            return
        before = (exact or fitting)[-1]
        displaced = before.after
        self._count(before, -1)
        before.after = run
        self._count(before, +1)
        if displaced and displaced in self._runs:
            self._link(displaced, self._runs[: self._runs.index(displaced)])

    def _count(self, run: _Run, sign: int) -> None:
        if run.after and (missed := _gap(run, run.after.first)):
            self._counts.update(gaps=sign, packets_missed=sign * missed)
