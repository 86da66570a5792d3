# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing otfs.equalize: against the LAPACK baseline, the core's peak, and a longer frame."""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl

from .. import _native
from .._channel.channel import Paths
from .._channel.fading import Fading, draw_paths
from .._channel.noise import white_noise
from .._channel.propagation import pass_symbols
from .._detection import detect
from .._detection.equalizer import equalize
from .._support import checks
from .._support.checks import Samples
from .._waveform.constellation import constellation, random_bits
from .._waveform.frame import Frame, layout_of
from . import machine
from .baseline import lapack_equalize


class ReceivedFrame(NamedTuple):
    """The arguments of equalize() and detect()."""

    frame: Frame
    samples: Samples
    paths: Paths
    noise_var: float


@dataclass(frozen=True)
class Case:
    """A channel and an SNR to time the equalizer on, with N blocks in a frame."""

    label: str
    channel: Paths | Fading
    snr_db: float
    N: int = 128

    @property
    def frame(self) -> Frame:
        """The paper's frame with N blocks, and with a guard that holds the channel."""
        frame = Frame(N=self.N)
        return replace(frame, guard=max(frame.guard, self.channel.min_guard(frame)))

    def receive(self, rng: np.random.Generator) -> ReceivedFrame:
        """Return a fresh frame of QPSK, as it is received through a fresh draw of the channel."""
        frame, noise_var = self.frame, checks.noise_variance(self.snr_db)
        channel = self.channel
        paths = draw_paths(channel, frame, rng) if isinstance(channel, Fading) else channel
        symbols = constellation("qpsk").map(random_bits(rng, 2 * frame.num_symbols))
        clean = pass_symbols(frame, symbols, paths)
        noise = white_noise(rng, len(clean), noise_var)
        return ReceivedFrame(frame, clean + noise, paths, noise_var)


_HALF = 0.5**0.5  # the gain of each of two equal paths, whose sum has spectral nulls
CASES = {
    "eva": Case("EVA, 20 dB", Fading("eva"), 20),
    "vehb": Case("Vehicular B, 20 dB", Fading("vehb"), 20),
    "static_nulls": Case("static nulls, 40 dB", Paths([_HALF, _HALF], [0, 19], [0, 0]), 40),
    "moving_nulls": Case("moving nulls, 40 dB", Paths([_HALF, _HALF], [0, 19], [0, 0.5]), 40),
    "fractional": Case(
        "EVA, fractional delays, 20 dB", Fading(fractional_doppler=True, fractional_delay=True), 20
    ),
}
# For each sample on EVA, by the textbook count: taps, Psi, Cholesky, two substitutions and H^H.
_MULTIPLY_ADDS = 1250


def time_equalize(case: Case, rng: np.random.Generator, frames: int) -> list[float]:
    """Return the seconds that equalize() takes on each of so many fresh frames."""
    seconds = []
    for _ in range(frames):
        arguments = case.receive(rng)
        start = time.perf_counter()
        equalize(*arguments)
        seconds.append(time.perf_counter() - start)
    return seconds


def measure(case: Case, rounds: int) -> dict[str, Any]:
    """Return the equalizer's median time on one thread beside the baseline's, and its worst
    relative error. The two take turns, so that a machine whose speed drifts slows both."""
    rng = np.random.default_rng(1)
    ours, baseline, errors, peaks = [], [], [], []
    with threadpoolctl.threadpool_limits(1):
        for _ in range(rounds):
            arguments = case.receive(rng)
            exact, seconds = lapack_equalize(*arguments)
            baseline.append(seconds)
            errors.append(np.linalg.norm(equalize(*arguments) - exact) / np.linalg.norm(exact))
            ours += time_equalize(case, rng, 15)
            peaks.append(_native.multiply_add_peak())
    median, reference = statistics.median(ours), statistics.median(baseline)
    achieved = _MULTIPLY_ADDS * layout_of(case.frame).size / median
    share = {"share_of_peak": achieved / statistics.median(peaks)} if case == CASES["eva"] else {}
    return share | {
        "peak_multiply_adds": statistics.median(peaks),
        "label": case.label,
        "ms": 1e3 * median,
        "lapack_ms": 1e3 * reference,
        "speedup": reference / median,
        "real_time_factor": case.frame.num_samples / case.frame.sample_rate / median,
        "worst_error": float(max(errors)),
    }


def _memory_mb(case: Case, rng: np.random.Generator) -> float:
    """Return the megabytes by which solving one frame makes this process grow."""
    frame, received, paths, noise_var = case.receive(rng)
    before, solver = machine.memory_mb(), _native.Solver()
    solver.set_channels(frame, [paths], [noise_var])
    solver.equalize([received])
    return machine.memory_mb() - before


def ten_times_the_frame(rounds: int) -> dict[str, float]:
    """Return the equalizer's time and memory for ten times the blocks, over those for the
    paper's."""
    rng, small = np.random.default_rng(1), CASES["eva"]
    large, ratios = replace(small, N=10 * small.N), []
    for _ in range(rounds):
        longer, shorter = time_equalize(large, rng, 4), time_equalize(small, rng, 9)
        ratios.append(statistics.median(longer) / statistics.median(shorter))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        # Here the heap is warm, and would hide what the smaller frame takes.
        less, more = (fresh.submit(_memory_mb, case, rng).result() for case in (small, large))
    return {"time_ratio": statistics.median(ratios), "memory_ratio": more / less}


def cost_of_ep(frames: int) -> float:
    """Return the ep detector's mean time over lmmse's, near the SNR for its BER of 1e-3."""
    case, rng = Case("", Fading(fractional_doppler=True), 13, N=16), np.random.default_rng(1)
    seconds = {"lmmse": 0.0, "ep": 0.0}
    for _ in range(frames):
        arguments = case.receive(rng)
        for detector in seconds:
            start = time.perf_counter()
            detect(*arguments, detector=detector)
            seconds[detector] += time.perf_counter() - start
    return seconds["ep"] / seconds["lmmse"]
