# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.equalize against the LAPACK baseline."""

import statistics
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import threadpoolctl

from .._dsp import checks
from .._dsp.channel import Paths, pass_symbols, white_noise
from .._dsp.checks import Samples
from .._dsp.constellation import constellation, random_bits
from .._dsp.equalizer import equalize
from .._dsp.fading import Fading, draw
from .._dsp.frame import Frame
from .baseline import lapack_equalize


@dataclass(frozen=True)
class Case:
    label: str
    channel: Paths | Fading
    snr_db: float
    N: int = 128

    @property
    def frame(self) -> Frame:
        frame = Frame(N=self.N)
        return replace(frame, guard=max(frame.guard, self.channel.min_guard(frame)))

    def receive(self, rng: np.random.Generator) -> tuple[Frame, Samples, Paths, float]:
        """The arguments of equalize() for a fresh frame on a fresh channel."""
        frame, noise_var = self.frame, checks.noise_variance(self.snr_db)
        paths = draw(self.channel, frame, rng)
        symbols = constellation("qpsk").map(random_bits(rng, 2 * frame.num_symbols))
        clean = pass_symbols(frame, symbols, paths)
        return frame, clean + white_noise(rng, len(clean), noise_var), paths, noise_var


CASES = {"eva": Case("EVA, 20 dB", Fading("eva"), 20)}


def time_equalize(case: Case, rng: np.random.Generator, frames: int) -> list[float]:
    seconds = []
    for _ in range(frames):
        arguments = case.receive(rng)
        start = time.perf_counter()
        equalize(*arguments)
        seconds.append(time.perf_counter() - start)
    return seconds


def measure(case: Case, rounds: int) -> dict[str, Any]:
    """The two take turns, so that a machine whose speed drifts slows both."""
    rng = np.random.default_rng(1)
    ours, baseline, errors = [], [], []
    with threadpoolctl.threadpool_limits(1):
        for _ in range(rounds):
            arguments = case.receive(rng)
            exact, seconds = lapack_equalize(*arguments)
            baseline.append(seconds)
            errors.append(np.linalg.norm(equalize(*arguments) - exact) / np.linalg.norm(exact))
            ours += time_equalize(case, rng, 15)
    median, reference = statistics.median(ours), statistics.median(baseline)
    return {
        "label": case.label,
        "ms": 1e3 * median,
        "lapack_ms": 1e3 * reference,
        "speedup": reference / median,
        "real_time_factor": case.frame.num_samples / case.frame.sample_rate / median,
        "worst_error": float(max(errors)),
    }
