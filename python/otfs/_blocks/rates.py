# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a signal's own sample rate and that of a radio or a recording."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from .. import _native
from .._air.burst import Burst
from .._air.pulse import FULL_SCALE, ROLL_OFF
from .._dsp import checks
from .._dsp.checks import Samples
from .._modem.preset import Preset, fastest_within

_SAME = 2e-6  # closer than any crystal
_MAX_RATIO = 256
_BRANCHES = 32

Signal = Preset | Burst


def check(rate: float, signal: Signal, whose: str) -> None:
    kind = "preset" if isinstance(signal, Preset) else "frame"
    needed = (1 + ROLL_OFF) * signal.symbol_rate
    if checks.positive("sample_rate", rate) < needed:
        fits = fastest_within(rate / (1 + ROLL_OFF))
        remedy = f"try --preset {fits}" if fits else "check --rate, or use a slower --preset"
        if kind == "frame":
            remedy = "use a smaller M or subcarrier spacing"
        raise ValueError(
            f"{whose} sample rate, {rate / 1e6:g} MS/s, cannot hold this {kind}'s "
            f"{needed / 1e6:g} MHz: {remedy}"
        )
    if rate > _MAX_RATIO * signal.sample_rate:
        raise ValueError(
            f"{whose} sample rate, {rate / 1e6:g} MS/s, is over {_MAX_RATIO} times this {kind}'s: "
            "decimate it first"
        )


def differs(rate: float, signal: Signal) -> bool:
    return abs(rate / signal.sample_rate - 1) >= _SAME


def to_modem(rate: float, signal: Signal) -> list[Any]:
    """Blocks that resample a received stream, if it needs that."""
    if not differs(rate, signal):
        return []
    from gnuradio import filter

    def low_pass(gain: float, at: float, narrower: float) -> list[float]:
        # Room for the signal and a carrier offset, and for no alias or image to fall on them.
        width = max(narrower - 1.4 * signal.symbol_rate, 0.1 * signal.symbol_rate)
        return filter.firdes.low_pass_2(gain, at, narrower / 2, width, 60)

    chain = []
    if (step := int(rate / signal.sample_rate)) > 1:
        chain.append(filter.fir_filter_ccf(step, low_pass(1, rate, rate / step)))
        rate /= step
    if differs(rate, signal):
        taps = low_pass(_BRANCHES, _BRANCHES * rate, min(rate, signal.sample_rate))
        chain.append(filter.pfb_arb_resampler_ccf(signal.sample_rate / rate, taps, _BRANCHES))
    return chain


def frame_lengths(rate: float, signal: Signal) -> tuple[int, int]:
    """A frame padded with a little silence, at the modem's rate and at this one: both whole, and
    the second even, as a PlutoSDR's buffers must be."""
    ratio = rate / signal.sample_rate
    if not differs(rate, signal):
        return signal.frame_samples, signal.frame_samples
    lengths = signal.frame_samples + np.arange(32, 544)
    errors = abs(np.rint(lengths * ratio / 2) / (lengths * ratio / 2) - 1)
    best = int(lengths[np.argmin(np.maximum(errors, _SAME / 4))])
    return best, 2 * round(best * ratio / 2)


def burst_resampler(rate: float, signal: Signal) -> Callable[[Samples], Samples]:
    """A burst starts and ends in silence, so it can be resampled alone: nothing is left behind in
    a filter, and its tags keep their places."""
    if not differs(rate, signal):
        return lambda burst: burst
    padded, length = frame_lengths(rate, signal)
    half = min(padded, length) // 2

    def resample(burst: Samples) -> Samples:
        spectrum = scipy.fft.fft(burst, padded, norm="forward")
        resized = np.zeros(length, np.complex64)
        resized[:half], resized[-half:] = spectrum[:half], spectrum[-half:]
        samples = scipy.fft.ifft(resized, norm="forward")
        return samples / np.maximum(abs(samples) / np.float32(FULL_SCALE), 1)

    return resample


def from_modem(rate: float, signal: Signal) -> list[_native.FrameBlock]:
    """The block that resamples a stream of bursts, if they need that."""
    if not differs(rate, signal):
        return []
    resample = burst_resampler(rate, signal)
    lengths = (signal.frame_samples, frame_lengths(rate, signal)[1])
    return [
        _native.MessageStage(
            "otfs_burst_resampler", *lengths, [lambda x, _: (resample(x), {}, None)]
        )
    ]
