# SPDX-License-Identifier: GPL-3.0-or-later
"""Between the modem's sample rate and that of a radio or a recording."""

from typing import Any

import numpy as np
import scipy.fft

from .. import _native
from .._dsp import checks
from .._dsp.checks import Samples
from .._modem.air import FULL_SCALE, ROLL_OFF
from .._modem.preset import Preset, fastest_within

_SAME = 2e-6  # closer than any crystal
_MAX_RATIO = 256
_BRANCHES = 32


def check(rate: float, preset: Preset, whose: str) -> None:
    needed = (1 + ROLL_OFF) * preset.symbol_rate
    if checks.positive("sample_rate", rate) < needed:
        fits = fastest_within(rate / (1 + ROLL_OFF))
        remedy = f"try --preset {fits}" if fits else "check --rate, or use a slower --preset"
        raise ValueError(
            f"{whose} sample rate, {rate / 1e6:g} MS/s, cannot hold this preset's "
            f"{needed / 1e6:g} MHz: {remedy}"
        )
    if rate > _MAX_RATIO * preset.sample_rate:
        raise ValueError(
            f"{whose} sample rate, {rate / 1e6:g} MS/s, is over {_MAX_RATIO} times this preset's: "
            "decimate it first"
        )


def differs(rate: float, preset: Preset) -> bool:
    return abs(rate / preset.sample_rate - 1) >= _SAME


def to_modem(rate: float, preset: Preset) -> list[Any]:
    """Blocks that resample a received stream, if it needs that."""
    if not differs(rate, preset):
        return []
    from gnuradio import filter

    def low_pass(gain: float, at: float, narrower: float) -> list[float]:
        # Room for the signal and a carrier offset, and for no alias or image to fall on them.
        width = max(narrower - 1.4 * preset.symbol_rate, 0.1 * preset.symbol_rate)
        return filter.firdes.low_pass_2(gain, at, narrower / 2, width, 60)

    chain = []
    if (step := int(rate / preset.sample_rate)) > 1:
        chain.append(filter.fir_filter_ccf(step, low_pass(1, rate, rate / step)))
        rate /= step
    if differs(rate, preset):
        taps = low_pass(_BRANCHES, _BRANCHES * rate, min(rate, preset.sample_rate))
        chain.append(filter.pfb_arb_resampler_ccf(preset.sample_rate / rate, taps, _BRANCHES))
    return chain


def frame_lengths(rate: float, preset: Preset) -> tuple[int, int]:
    """A frame padded with a little silence, at the modem's rate and at this one: both whole, and
    the second even, as a PlutoSDR's buffers must be."""
    ratio = rate / preset.sample_rate
    if not differs(rate, preset):
        return preset.frame_samples, preset.frame_samples
    lengths = preset.frame_samples + np.arange(32, 544)
    errors = abs(np.rint(lengths * ratio / 2) / (lengths * ratio / 2) - 1)
    best = int(lengths[np.argmin(np.maximum(errors, _SAME / 4))])
    return best, 2 * round(best * ratio / 2)


class FrameResampler(_native.MessageStage):
    """The transmitter's frames at a radio's rate. A frame starts and ends in silence, so it can be
    resampled alone: nothing is left behind in a filter, and the burst tags keep their places."""

    def __init__(self, rate: float, preset: Preset) -> None:
        padded, length = frame_lengths(rate, preset)
        half = min(padded, length) // 2

        def process(frame: Samples, _: dict[str, Any]) -> "_native._Made":
            spectrum = scipy.fft.fft(frame, padded, norm="forward")
            resized = np.zeros(length, np.complex64)
            resized[:half], resized[-half:] = spectrum[:half], spectrum[-half:]
            samples = scipy.fft.ifft(resized, norm="forward")
            return samples / np.maximum(abs(samples) / np.float32(FULL_SCALE), 1), {}, []

        super().__init__("otfs_frame_resampler", preset.frame_samples, length, [], [], process)


def from_modem(rate: float, preset: Preset) -> list[Any]:
    """The block that resamples the transmitter's frames, if they need that."""
    return [FrameResampler(rate, preset)] if differs(rate, preset) else []
