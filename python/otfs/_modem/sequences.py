# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting the packets that are missing, when several senders take turns or one starts again.

The air format does not name the sender. So the packets are kept as runs of consecutive numbers,
and each run follows on from the one that was heard last among those that it could follow, by the
numbers of its packets and of its frames. If a later run lands in the gap between two, they were of
different senders, and the gap is taken back.
"""

from collections import Counter
from dataclasses import dataclass

SEQUENCES = 1 << 32  # packet numbers wrap here
FRAMES = 1 << 16  # and frame numbers here
_RUNS_KEPT = 64  # the latest; a gap before those is final

FrameNumber = int | None  # None for a frame that was read without its header


@dataclass(eq=False)
class _Run:
    """Packets of consecutive numbers that have all arrived."""

    first: int
    next: int  # the number after its last
    began: FrameNumber  # the frame in which its first packet began
    ended: FrameNumber  # the frame in which its last packet ended
    after: "_Run | None" = None  # the run that is taken to follow it, after a gap


def _gap(run: _Run, sequence: int) -> int:
    """Return how many numbers lie between the run's end and this one."""
    return (sequence - run.next) % SEQUENCES


def _contains(run: _Run, sequence: int) -> bool:
    return (sequence - run.first) % SEQUENCES < (run.next - run.first) % SEQUENCES


def _frames_on(run: _Run, began: FrameNumber) -> int:
    """Return how many frames after the run's last this one is, or 0 if that is not known."""
    return 0 if began is None or run.ended is None else (began - run.ended) % FRAMES


def _goes_on(run: _Run, sequence: int, began: FrameNumber) -> bool:
    """Return whether this packet continues the run.

    No frame is empty, so a packet begins in the frame that ends the one before, or in the next.
    """
    return run.next == sequence and _frames_on(run, began) <= 1


class SequenceCounter:
    """Counts `packets`, `gaps` and `packets_missed`. A packet spans at most `longest` frames."""

    def __init__(self, counts: Counter[str], longest: int) -> None:
        self._counts, self.longest = counts, longest
        self._runs: list[_Run] = []  # the one that was heard last, last

    def add(self, sequence: int, began: FrameNumber, ended: FrameNumber) -> None:
        """Count a packet that has arrived, given the numbers of its first frame and its last."""
        runs = self._runs
        self._counts["packets"] += 1
        if not runs or runs[-1].after or not _goes_on(runs[-1], sequence, began):
            self._take_up(sequence, began)
        runs[-1].next, runs[-1].ended = (sequence + 1) % SEQUENCES, ended

    def _take_up(self, sequence: int, began: FrameNumber) -> None:
        """Put the run that this packet continues last in the list, or else a new run."""
        runs = self._runs
        run = next(
            (r for r in reversed(runs) if not r.after and _goes_on(r, sequence, began)), None
        )
        if run:
            runs.remove(run)
        else:
            self._settle()
            run = _Run(sequence, sequence, began, began)
            self._link(run, runs)
        runs.append(run)
        if len(runs) > _RUNS_KEPT:
            runs[0].after = None
            del runs[0]

    def _settle(self) -> None:
        """Forget the runs whose numbers have come again: the sender has restarted, so the gaps
        before that are final."""
        for run in self._runs[:-1]:
            latest = self._runs[-1]
            if _contains(run, latest.first) or _contains(latest, run.first):
                while run.after and run in self._runs[:-1]:
                    self._runs.remove(run)
                    run = run.after

    def _may_follow(self, run: _Run, other: _Run) -> bool:
        """Return whether `run` may come after `other` from the same sender.

        If `other` has a successor, `run` must start in the gap before that, and not at packet 0,
        which means a restart. Otherwise it must start less than half of all numbers ahead. Either
        way, the missing packets must be enough to fill the frames between the two.
        """
        gap = _gap(other, run.first)
        room = _gap(other, other.after.first) * bool(run.first) if other.after else SEQUENCES // 2
        return gap < room and _frames_on(other, run.began) <= gap * self.longest + 1

    def _link(self, run: _Run, among: list[_Run]) -> None:
        """Put a run after the latest that it may follow, and count the gaps anew."""
        fitting = [other for other in among if self._may_follow(run, other)]
        if not fitting:
            return
        before = ([other for other in fitting if other.next == run.first] or fitting)[-1]
        displaced = before.after
        self._count(before, -1)
        before.after = run
        self._count(before, +1)
        if displaced and displaced in self._runs:
            self._link(displaced, self._runs[: self._runs.index(displaced)])

    def _count(self, run: _Run, sign: int) -> None:
        """Add the gap after this run to the counts, or with a `sign` of -1 take it back."""
        if run.after and (missed := _gap(run, run.after.first)):
            self._counts.update(gaps=sign, packets_missed=sign * missed)
