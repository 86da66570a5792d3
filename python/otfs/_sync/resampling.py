# SPDX-License-Identifier: GPL-3.0-or-later
"""Resampling between a signal's own sample rate and that of a radio or a recording.

A burst that is to be sent is resampled alone, by the FFT. A received stream goes through a
decimator and a polyphase resampler. Their taps are designed here. Blocks run them in GNU Radio's
stock filters, and StreamResampler does the same arithmetic on arrays.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._support import checks
from .._support.checks import Samples
from .._waveform.pulse import FULL_SCALE, ROLL_OFF

_SAME = 2e-6  # rates that differ by less are closer than any crystal, and count as equal
_MAX_RATIO = 256  # of the other rate to the signal's
_BRANCHES = 32  # of the polyphase filter, between which it interpolates linearly
_STOPBAND_DB = 60  # for which a filter's length is chosen
# Times the symbol rate: the pulse's 1.22, and a carrier offset of 0.09 either way.
_PASSBAND = 1.4
_PADDINGS = np.arange(32, 544)  # the samples of silence that may be added to a burst


class Signal(Protocol):
    """What resampling needs to know of a Burst or a Preset. Rates are in hertz."""

    @property
    def symbol_rate(self) -> float: ...
    @property
    def sample_rate(self) -> float: ...
    @property
    def frame_samples(self) -> int: ...


def check_rate(
    rate: float,
    signal: Signal,
    whose: str,
    kind: str = "frame",
    remedy: str = "use a smaller M or subcarrier spacing",
) -> None:
    """Raise ValueError unless a stream of this sample rate can be resampled to or from the signal.

    The message names the rate as `whose`, such as "the radio's", and the signal as a `kind`. It
    gives the `remedy` for a rate that is too low.
    """
    bandwidth = (1 + ROLL_OFF) * signal.symbol_rate
    if checks.positive("sample_rate", rate) < bandwidth:
        raise ValueError(
            f"{whose} sample rate, {rate / 1e6:g} MS/s, cannot hold this {kind}'s "
            f"{bandwidth / 1e6:g} MHz: {remedy}"
        )
    if rate > _MAX_RATIO * signal.sample_rate:
        raise ValueError(
            f"{whose} sample rate, {rate / 1e6:g} MS/s, is over {_MAX_RATIO} times this {kind}'s: "
            "decimate it first"
        )


def needs_resampling(rate: float, signal: Signal) -> bool:
    """Return whether this sample rate differs from the signal's own."""
    return abs(rate / signal.sample_rate - 1) >= _SAME


@lru_cache(64)
def _lengths(samples: int, ratio: float | None) -> tuple[int, int]:
    """Return a burst's padded length, and the even length that is nearest to `ratio` times that.

    The padding is the least that makes their quotient as good as equal to `ratio`, or else the one
    that comes closest. With no ratio there is none.
    """
    if ratio is None:
        return samples, samples
    lengths = samples + _PADDINGS
    rate_errors = abs(np.rint(lengths * ratio / 2) / (lengths * ratio / 2) - 1)
    padded = int(lengths[np.argmin(np.maximum(rate_errors, _SAME / 4))])
    return padded, 2 * round(padded * ratio / 2)


class BurstResampler:
    """Brings each burst to another sample rate.

    A burst starts and ends in silence, so it can be resampled alone: nothing is left behind in a
    filter, and its tags keep their places. It is padded until its length at the new rate is a
    whole number, and an even one, as a PlutoSDR's buffers must be.

    Attributes:
        padded_length: samples of a padded full frame at the signal's rate.
        length: samples of that frame at the new rate.
    """

    def __init__(self, rate: float, signal: Signal) -> None:
        self._ratio = rate / signal.sample_rate if needs_resampling(rate, signal) else None
        self.padded_length, self.length = _lengths(signal.frame_samples, self._ratio)

    def length_of(self, samples: int) -> int:
        """Return the length at the new rate of a burst of so many samples."""
        return _lengths(samples, self._ratio)[1]

    def __call__(self, burst: Samples) -> Samples:
        """Return a burst of any length at the new rate, limited to full scale.

        It may have a row for each stream.
        """
        if self._ratio is None:
            return burst
        if burst.ndim > 1:
            return np.array([self(stream) for stream in burst])
        padded_length, length = _lengths(len(burst), self._ratio)
        half = min(padded_length, length) // 2
        spectrum = scipy.fft.fft(burst, padded_length, norm="forward")
        resized = np.zeros(length, np.complex64)
        resized[:half], resized[-half:] = spectrum[:half], spectrum[-half:]
        samples = scipy.fft.ifft(resized, norm="forward")
        return samples / np.maximum(abs(samples) / np.float32(FULL_SCALE), 1)


class Filter(NamedTuple):
    """A low-pass filter that resamples. With one branch it is a decimator."""

    taps: NDArray[np.float32]  # at `branches` times the input's rate
    branches: int
    ratio: float  # the output's rate over the input's, as it was asked for
    step: float  # the input samples that it really takes for each output sample


class Resampling:
    """The filters that bring a received stream from its own rate to the signal's.

    They are a decimator, and then a polyphase resampler; either may be needless. Sample n of
    their output lies at n * step - delay in their input.

    Attributes:
        rate: of the input, in hertz.
        filters: none, one or both, in their order.
        step: input samples for each output sample.
        delay: of the filters, in input samples.
    """

    def __init__(self, rate: float, signal: Signal) -> None:
        self.rate, self.step, self.delay = rate, 1.0, 0.0
        self.filters: list[Filter] = []
        if (factor := int(rate / signal.sample_rate)) > 1:
            taps = _low_pass(1, rate, rate / factor, signal)
            self.filters.append(Filter(taps, 1, 1 / factor, factor))
            rate, self.step, self.delay = rate / factor, factor, (len(taps) - 1) / 2
        if needs_resampling(rate, signal):
            taps = _low_pass(_BRANCHES, _BRANCHES * rate, min(rate, signal.sample_rate), signal)
            ratio = signal.sample_rate / rate
            # GNU Radio works the step out in single precision, and then adds it up without error.
            step = float(np.float32(_BRANCHES) / np.float32(ratio)) / _BRANCHES
            self.filters.append(Filter(taps, _BRANCHES, ratio, step))
            # It starts on the branch of the middle tap, so the delay is whole samples.
            self.delay += self.step * (len(taps) // 2 // _BRANCHES)
            self.step *= step

    def to_input(self, sample: float) -> float:
        """Return where a sample of the output lies in the input."""
        return sample * self.step - self.delay


def _low_pass(gain: float, rate: float, lower_rate: float, signal: Signal) -> NDArray[np.float32]:
    """Return the taps, at `rate`, of a Hamming-windowed sinc that cuts off at half `lower_rate`.

    Its transition is as wide as it can be with no alias or image falling into the passband. Its
    length follows Harris's rule: attenuation in dB * rate / (22 * transition).
    """
    transition = max(lower_rate - _PASSBAND * signal.symbol_rate, 0.1 * signal.symbol_rate)
    count = int(_STOPBAND_DB * rate / (22 * transition)) | 1
    taps = np.sinc(lower_rate / rate * (np.arange(count) - count // 2)) * np.hamming(count)
    return (gain * taps / taps.sum()).astype(np.float32)


class StreamResampler:
    """Runs one Filter over a stream that comes in pieces, as GNU Radio's stock blocks would.

    With B branches, an output at the input position n + (j + f) / B, for whole n and j, is

        y = sum over m of ((1 - f) h[j + B m] + f h[j + 1 + B m]) x[n - m].
    """

    def __init__(self, design: Filter, antennas: int) -> None:
        branches, count = design.branches, len(design.taps)
        self._branches, self._step = branches, design.step * branches
        self._span = math.ceil(count / branches)  # input samples under the filter

        def by_branch(taps: NDArray[np.float32]) -> NDArray[np.float32]:
            """Return a row of taps for each branch, with that of the oldest sample first."""
            padded = np.pad(taps, (0, self._span * branches - len(taps)))
            return padded.reshape(-1, branches).T[:, ::-1].copy()

        self._taps, self._slopes = by_branch(design.taps), by_branch(np.diff(design.taps))
        self._history = np.zeros((antennas, self._span - 1), np.complex64)
        self._position = float(count // 2 % branches)  # of the next output, in branches

    def __call__(self, piece: Samples) -> Samples:
        """Return the outputs that this piece completes. Both arrays are antennas by samples."""
        end = self._branches * piece.shape[1]
        count = max(math.ceil((end - self._position) / self._step), 0)
        whole, fractions = np.divmod(self._position + self._step * np.arange(count), 1)
        newest, branch = np.divmod(whole.astype(np.intp), self._branches)
        taps = self._taps[branch] + fractions[:, None].astype(np.float32) * self._slopes[branch]
        stream = np.concatenate([self._history, piece], axis=1)
        self._history = stream[:, piece.shape[1] :].copy()
        self._position += self._step * count - end
        if not count:
            return piece[:, :0]
        windows = sliding_window_view(stream, self._span, axis=1)[:, newest]
        return np.einsum("akm,km->ak", windows, taps)
