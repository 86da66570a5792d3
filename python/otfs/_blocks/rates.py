# SPDX-License-Identifier: GPL-3.0-or-later
"""Between a signal's own sample rate and that of a radio or a recording."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from .. import _native_blocks
from .._modem.preset import Preset, fastest_within
from .._support import checks
from .._support.checks import Samples
from .._sync.burst import Burst
from .._sync.pulse import FULL_SCALE, ROLL_OFF
from .settings import declare_rates
from .streams import declare_stream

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


class Resampling:
    """The filters that bring a received stream from its own rate to the signal's.

    They are a decimator, and then a polyphase resampler; either may be needless. Sample n of
    their output lies at n * step - delay in their input.

    Attributes:
        rate: of the input, in hertz.
        step: input samples for each output sample.
        delay: of the filters, in input samples.
        stages: the number of filters.
    """

    def __init__(self, rate: float, signal: Signal) -> None:
        self.rate, self.step, self.delay = rate, 1.0, 0.0
        self._decimator: tuple[int, list[float]] | None = None
        self._polyphase: tuple[float, list[float]] | None = None
        if differs(rate, signal):
            self._design(signal)
        self.stages = bool(self._decimator) + bool(self._polyphase)

    def _design(self, signal: Signal) -> None:
        from gnuradio import filter

        def low_pass(gain: float, at: float, narrower: float) -> list[float]:
            # Room for the signal and a carrier offset, and for no alias or image to fall on them.
            width = max(narrower - 1.4 * signal.symbol_rate, 0.1 * signal.symbol_rate)
            return filter.firdes.low_pass_2(gain, at, narrower / 2, width, 60)

        rate = self.rate
        if (factor := int(rate / signal.sample_rate)) > 1:
            taps = low_pass(1, rate, rate / factor)
            self._decimator, rate = (factor, taps), rate / factor
            self.step, self.delay = factor, (len(taps) - 1) / 2
        if differs(rate, signal):
            taps = low_pass(_BRANCHES, _BRANCHES * rate, min(rate, signal.sample_rate))
            self._polyphase = signal.sample_rate / rate, taps
            # GNU Radio starts on the branch of the middle tap, so the delay is whole samples.
            self.delay += self.step * (len(taps) // 2 // _BRANCHES)
            self.step *= _polyphase_step(signal.sample_rate / rate)

    def blocks(self) -> list[Any]:
        """Return a new chain of the filters, for one antenna."""
        if not self.stages:
            return []
        from gnuradio import filter

        chain = [filter.fir_filter_ccf(*self._decimator)] if self._decimator else []
        if self._polyphase:
            chain.append(filter.pfb_arb_resampler_ccf(*self._polyphase, _BRANCHES))
            # The scheduler moves tags by this rate. The block's own differs from what it does to
            # the samples by up to 6e-8, which is a sample in a few seconds.
            chain[-1].set_relative_rate(1 / _polyphase_step(self._polyphase[0]))
        return chain

    def to_input(self, sample: float) -> float:
        """Return where a sample of the output lies in the input."""
        return sample * self.step - self.delay


def _polyphase_step(ratio: float) -> float:
    """Return the input samples that GNU Radio's resampler takes for each output sample. It works
    that out in single precision, and then adds it up without error."""
    return float(np.float32(_BRANCHES) / np.float32(ratio)) / _BRANCHES


def to_modem(rate: float, signal: Signal) -> list[Any]:
    """Return the blocks that resample a received stream, if it needs that."""
    return Resampling(rate, signal).blocks()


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


def from_modem(rate: float, signal: Signal) -> list[_native_blocks.FrameBlock]:
    """The block that resamples a stream of bursts, if they need that."""
    if not differs(rate, signal):
        return []
    resample = burst_resampler(rate, signal)
    padded, length = frame_lengths(rate, signal)
    block = _native_blocks.MessageStage(
        "otfs_burst_resampler", signal.frame_samples, length, [lambda x, _: (resample(x), {}, None)]
    )
    block._space_tags(0, length / padded)
    declare_stream(block)
    declare_rates(block, gives=rate)
    return [block]
