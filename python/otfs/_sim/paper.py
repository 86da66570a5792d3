# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiments and formulas behind the paper's two result figures, for `otfs reproduce`.

The paper is Tiwari, Das and Rangamgari, on a low-complexity LMMSE receiver for OTFS. One figure has
the bit error rate of OTFS and OFDM, and the other the cost of its receiver and of the direct one.
"""

import itertools
import math
import statistics
import time
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import threadpoolctl

from .._channel.channel import Paths
from .._channel.fading import Fading, draw_paths, profile_of
from .._channel.matrix import channel_matrix
from .._channel.noise import white_noise
from .._detection.equalizer import equalize
from .._support.checks import Samples
from .._waveform.frame import Frame
from .._waveform.modulation import demodulate, modulate_frames
from .ber_experiment import BerExperiment, BerSetup
from .parameters import by_name, waveforms_by_name

TARGET_BER = 5e-4  # at which the paper compares OTFS with OFDM
SIZES = [2**power for power in range(1, 13)]  # the values of M in its figure of complexity
_LARGEST_DENSE = 2048  # samples; the dense solve then takes about a second
_MAX_TIMINGS = 9  # of one size
_SLOW_SECONDS = 0.3  # once a size takes this long, larger ones are not timed


# Result files store a fingerprint of this function's code, docstring and global names. After any
# change to those, the files that `otfs reproduce` has written can no longer be extended.
def direct(frame: Frame, samples: Samples, paths: Paths, noise_var: float) -> Samples:
    """(HA)^H [(HA)(HA)^H + noise_var I]^-1 r, with dense matrices."""
    A = modulate_frames(frame, np.eye(frame.num_symbols, dtype=np.complex64)).T
    G = channel_matrix(frame, paths) @ A
    gram = G @ G.conj().T + noise_var * np.eye(len(G))
    return G.conj().T @ scipy.linalg.solve(gram, samples, assume_a="pos")


def full_size(frames: int, seed: int) -> BerExperiment:
    """Return the paper's BER experiment: OTFS and OFDM with LMMSE, on EVA at 500 km/h."""
    snrs, waveforms = range(0, 33, 2), waveforms_by_name(["otfs", "ofdm"])
    return BerExperiment(BerSetup(snrs, Frame(), Fading(), waveforms, frames=frames, seed=seed))


def small_grid(frames: int, seed: int) -> BerExperiment:
    """Return a BER experiment on a grid that is small enough for the direct receiver too.

    The wider subcarrier spacing lets so small a grid still resolve EVA's delays.
    """
    frame, channel = Frame(32, 8, 5, subcarrier_spacing=60e3), Fading(fractional_doppler=True)
    waveforms, detectors = waveforms_by_name(["otfs", "ofdm"]), by_name(["lmmse", direct])
    setup = BerSetup(
        range(0, 21, 4), frame, channel, waveforms, detectors, frames=frames, seed=seed
    )
    return BerExperiment(setup)


def snr_at(points: list[dict[str, Any]], ber: float) -> float | None:
    """Return the SNR in dB at which a curve first falls through a BER, or None if it never does.

    The points are in order of SNR, and the BER is interpolated on a logarithmic scale.
    """
    for before, after in itertools.pairwise(points):
        if before["ber"] >= ber > after["ber"] > 0:
            share = math.log(before["ber"] / ber) / math.log(before["ber"] / after["ber"])
            return before["snr_db"] + share * (after["snr_db"] - before["snr_db"])
    return None


def multiplications(profile: str, M: int, N: int) -> dict[str, float]:
    """Return the complex multiplications for a frame, by the paper's table.

    The keys are otfs_direct, otfs_proposed, ofdm_direct and ofdm_proposed. As in the paper, P is
    the number of paths, alpha the longest delay in samples, and beta the largest Doppler in bins.
    """
    fading, size = Fading(profile), M * N
    delays_ns, spacing = profile_of(fading).delays_ns, Frame.subcarrier_spacing
    P, alpha = len(delays_ns), math.ceil(max(delays_ns) * 1e-9 * M * spacing)
    beta = math.ceil(fading.max_doppler_hz * N / spacing)
    per_sample = 2 * alpha**2 + 2 * P**2 * beta + 9 * alpha - P * beta - 3
    solves = {
        "direct": 8 / 6 * size**3 + 2 * size**2,
        "proposed": size * per_sample + 2 / 3 * alpha**3 + 2 * alpha + P,
    }
    return {
        f"{waveform}_{method}": count + size / 2 * math.log2(length)
        for waveform, length in (("otfs", N), ("ofdm", M))
        for method, count in solves.items()
    }


def _proposed(frame: Frame, samples: Samples, paths: Paths, noise_var: float) -> Samples:
    """Return the symbols that direct() does, by the banded solve."""
    return demodulate(frame, equalize(frame, samples, paths, noise_var))


def _median_seconds(receiver: Any, profile: str, M: int, N: int) -> float | None:
    """Return a receiver's median time for a frame, or None for a frame past the limits of size."""
    fading, rng = Fading(profile), np.random.default_rng(0)
    try:
        frame = replace(Frame(M, N, 0), guard=fading.min_guard(Frame(M, N, 0)))
    except ValueError:
        return None
    times: list[float] = []
    while len(times) < _MAX_TIMINGS and sum(times) < _SLOW_SECONDS:
        arguments = frame, white_noise(rng, M * N, 1), draw_paths(fading, frame, rng), 0.01
        start = time.perf_counter()
        receiver(*arguments)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def complexity(profile: str, N: int, largest_timed: int) -> list[dict[str, Any]]:
    """Return a row for each M in SIZES, with its multiplications and both receivers' seconds.

    A time is None where M is over `largest_timed`, or where it would take too long to measure.
    """
    rows, slow = [], False
    with threadpoolctl.threadpool_limits(1):
        for M in SIZES:
            timed = largest_timed >= M
            ours = _median_seconds(_proposed, profile, M, N) if timed and not slow else None
            slow = ours is None or ours > _SLOW_SECONDS
            dense = (
                _median_seconds(direct, profile, M, N)
                if timed and M * N <= _LARGEST_DENSE
                else None
            )
            measured = {"seconds": ours, "direct_seconds": dense}
            rows.append(
                {"profile": profile, "M": M, "N": N} | multiplications(profile, M, N) | measured
            )
    return rows
