# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame on the air: its preamble, its pilots and its pulse."""

import hashlib
from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .. import _native
from .._dsp.checks import Samples
from .._dsp.constellation import Bits
from .preset import OVERSAMPLING, PULSE_SYMBOLS, Preset

ROLL_OFF = 0.22
# The samples are nearly Gaussian, so at this mean power 3 in a million pass full scale and are
# clipped: too few to widen the spectrum.
MEAN_POWER_DB = -11.0
FULL_SCALE = 0.999


def known_bits(purpose: str, count: int) -> Bits:
    digest = hashlib.shake_128(f"gr-otfs {purpose}".encode()).digest((count + 7) // 8)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=count)


def _root_raised_cosine() -> NDArray[np.float64]:
    """Of unit energy. No sample falls on the formula's other two singular points."""
    t = np.arange(-PULSE_SYMBOLS, PULSE_SYMBOLS + 1) / OVERSAMPLING
    pulse = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * t)
    pulse += 4 * ROLL_OFF / np.pi * np.cos(np.pi * (1 + ROLL_OFF) * t)
    pulse /= 1 - (4 * ROLL_OFF * t) ** 2
    return pulse / np.linalg.norm(pulse)


PULSE: list[float] = _root_raised_cosine().tolist()
_SENT_PULSE = [tap * (OVERSAMPLING * 10 ** (MEAN_POWER_DB / 10)) ** 0.5 for tap in PULSE]


@cache
def chirps(preset: Preset) -> Samples:
    """A rising one and a falling one. A carrier offset shifts their echoes in opposite ways."""
    length = preset._chirp
    rising = np.exp(1j * np.pi * (np.arange(length) - length / 2) ** 2 / length)
    return np.array([rising, rising.conj()], np.complex64)


@cache
def pilot(preset: Preset) -> Samples:
    """A Zadoff-Chu sequence after its own cyclic prefix."""
    n = np.arange(1 - preset.taps, preset.taps)
    return np.exp(-1j * np.pi * n * (n + 1) / preset.taps).astype(np.complex64)


@cache
def pilot_phases(preset: Preset) -> Samples:
    """They keep the pilots from making lines in the spectrum."""
    quarters = known_bits("pilots", 2 * (preset.N + 1)).reshape(-1, 2) @ [2, 1]
    return np.array([1, 1j, -1, -1j], np.complex64)[quarters]


def spread(preset: Preset, symbols: Samples) -> Samples:
    """OTFS: from the grid, one delay row after another, to N blocks."""
    return scipy.fft.ifft(symbols.reshape(preset._rows, preset.N).T, axis=0, norm="ortho")


def gather(blocks: Samples) -> Samples:
    """The inverse of spread()."""
    return scipy.fft.fft(blocks.T, norm="ortho").ravel()


def assemble(preset: Preset, symbols: Samples) -> Samples:
    """From the grid to the frame's symbols."""
    frame = np.empty(2 * preset._chirp + (preset.N + 1) * preset.M, np.complex64)
    frame[: 2 * preset._chirp] = chirps(preset).ravel()
    blocks = frame[2 * preset._chirp :].reshape(-1, preset.M)
    blocks[:, : preset._pilot] = np.outer(pilot_phases(preset), pilot(preset))
    blocks[:-1, preset._pilot :] = spread(preset, symbols)
    return frame[: preset._symbols]


def shape(symbols: Samples) -> Samples:
    return _native.shape_pulses(symbols, _SENT_PULSE, FULL_SCALE)


def windows(values: Samples, start: int, length: int, stride: int, count: int) -> Samples:
    """A view of `count` stretches of a contiguous array."""
    return np.ndarray((count, length), values.dtype, values.data, 8 * start, (8 * stride, 8))


@cache
def _pilot_inverse(preset: Preset) -> Samples:
    lags = np.arange(preset.taps)
    return pilot(preset)[preset.taps - 1 + lags[:, None] - lags].conj() / np.float32(preset.taps)


def pilots_of(preset: Preset, body: Samples) -> Samples:
    return windows(body, 0, preset._pilot, preset.M, preset.N + 1)


def measure_pilots(preset: Preset, pilots: Samples) -> Samples:
    """Least-squares taps at each of the N + 1 pilots. Each has 1 / taps of the noise."""
    clean = pilots[:, preset.taps - 1 :]
    return (clean * pilot_phases(preset).conj()[:, None]) @ _pilot_inverse(preset)
