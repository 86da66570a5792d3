# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.measure_waveform(): a frame's peak-to-average power ratio (PAPR) and its spectrum.

Frames of random data, with their pilot and guards, are shaped by the framer's pulse and never
clipped. An ideal converter then interpolates them, since an amplifier also meets the peaks between
samples. A frame's PAPR is its largest power over its own mean. The spectrum is Welch's estimate.
Each of two streams has an amplifier of its own, and so counts as a frame of its own.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .._support.powers import Floats, power_of
from .._waveform.constellation import Constellation, constellation, random_bits
from .._waveform.frame import Frame, total_symbols
from .._waveform.modulation import add_guard_frames, modulate_frames
from .._waveform.pulse import OVERSAMPLING, PULSE, PULSE_SYMBOLS, ROLL_OFF
from .._waveform.waveform_choice import describe_waveform, waveform_name
from .parameters import describe_frame

FORMAT, VERSION = "gr-otfs-waveforms", 1  # of one waveform's result, and of a list of them

# By default it takes the frames that have about so many symbols, within these limits.
_DEFAULT_SYMBOLS, _DEFAULT_FRAMES = 1 << 23, (200, 10_000)
_MAX_FRAMES, _MAX_OVERSAMPLING = 10**6, 16
_MAX_POINTS = 1 << 26  # of an oversampled frame: half a gigabyte
_BATCH_SYMBOLS = 1 << 16  # small frames are made so many symbols at a time

_STEPS_PER_DB = 10  # of the CCDFs' thresholds
_STEPS = _STEPS_PER_DB * math.ceil(10 * math.log10(_MAX_POINTS))  # no PAPR is larger
_BINS = 1024  # of the spectrum
# The squares of Hann windows that are a quarter apart add up to a constant. So a pilot counts for
# its share of the energy, wherever it lies.
_HOP = _BINS // 4
_OCCUPIED = 0.99  # the share of the power in the occupied bandwidth, as the ITU defines that


def measure_waveform(
    frame: Frame,
    modulation: str = "qpsk",
    frames: int | None = None,
    oversampling: int = 4,
    seed: int = 0,
) -> dict[str, Any]:
    """Return the PAPR and the spectrum of a frame, with its pilot, as it goes on the air.

    Args:
        frames: how many to send, up to a million. By default it is 200, or more if they are small.
        oversampling: the points in a symbol at which the power is taken, up to 16. With 2 they are
            the framer's samples, and with 1 the frame's own, before the pulse.

    Returns:
        A dictionary that JSON can hold. Beside `format`, `version`, `waveform` and `parameters`,
        it has:

        - `papr_db`: a list, of each frame's largest power over its mean; two streams give two each.
        - `ccdf`: the lists `threshold_db`, and the shares of the `frames` and of the `samples`
          whose power passes the mean by that much.
        - `spectrum`: the lists `frequency_hz` and `density_db`, where 0 dB is the mean power spread
          evenly over frame.sample_rate.
        - `occupied_bandwidth_hz`: the width that holds 99% of the power.
        - `out_of_band_db`: the share of the power outside the pulse's 1.22 times frame.sample_rate.
    """
    checks.instance("frame", frame, Frame)
    points, seed = constellation(modulation), checks.whole("seed", seed, 0)
    oversampling = checks.whole("oversampling", oversampling, 1, _MAX_OVERSAMPLING)
    if frame.num_samples * oversampling > _MAX_POINTS:
        raise ValueError(
            f"oversampling={oversampling} gives this frame over {_MAX_POINTS} points: use "
            f"oversampling={_MAX_POINTS // frame.num_samples} or less"
        )
    if frames is None:
        frames = int(np.clip(_DEFAULT_SYMBOLS // frame.num_samples, *_DEFAULT_FRAMES))
    frames = checks.whole("frames", frames, 1, _MAX_FRAMES)

    paprs_db, sample_counts, energies = [], np.zeros(_STEPS + 1), np.zeros(_BINS)
    for sent in _random_frames(frame, points, frames, seed):
        shaped = np.array([_native.shape_pulses(row, PULSE, math.inf).samples for row in sent])
        powers = power_of(sent if oversampling == 1 else _interpolated(shaped, oversampling))
        ratios_db = 10 * np.log10(powers / powers.mean(axis=1, keepdims=True) + np.float32(1e-30))
        paprs_db += ratios_db.max(axis=1).tolist()
        sample_counts += _histogram(ratios_db)
        energies += _energy_spectrum(shaped.ravel())
    parameters: dict[str, Any] = {"modulation": modulation.lower(), "frames": frames, "seed": seed}
    parameters |= {"oversampling": oversampling, "waveform": describe_waveform(frame.waveform)}
    return {
        "format": FORMAT,
        "version": VERSION,
        "waveform": waveform_name(frame.waveform),
        "parameters": describe_frame(frame) | parameters,
        "papr_db": paprs_db,
        "ccdf": _ccdf(_histogram(np.array(paprs_db, np.float32)), sample_counts),
        **_spectrum_figures(energies, frame.sample_rate),
    }


def _random_frames(frame: Frame, points: Constellation, count: int, seed: int) -> Iterator[Samples]:
    """Yield `count` frames of random data with their guards, in batches with a row a stream."""
    rng, batch = np.random.default_rng(seed), max(_BATCH_SYMBOLS // frame.num_samples, 1)
    for first in range(0, count, batch):
        bits = random_bits(rng, min(batch, count - first) * total_symbols(frame) * points.bits)
        symbols = points.map(bits).reshape(-1, frame.num_symbols)
        yield add_guard_frames(frame, modulate_frames(frame, symbols))


def _interpolated(shaped: Samples, oversampling: int) -> Samples:
    """Return each row at this many points a symbol, without the pulses' rise and fall at its ends.

    A row begins and ends in silence, so the DFT's interpolation is the ideal one.
    """
    symbols = shaped.shape[1] // OVERSAMPLING
    padded = scipy.fft.next_fast_len(symbols)
    spectra = scipy.fft.fft(shaped, OVERSAMPLING * padded)
    dense = scipy.signal.resample(spectra, oversampling * padded, axis=1, domain="freq")
    first_peak = oversampling * PULSE_SYMBOLS // 2
    return dense[:, first_peak : first_peak + oversampling * (symbols - PULSE_SYMBOLS)]


def _histogram(ratios_db: Floats) -> NDArray[np.intp]:
    """Return, for each k, how many values pass just the first k thresholds of the CCDF."""
    # A constant envelope differs from its mean by rounding, which must not pass 0 dB.
    passed = np.ceil(ratios_db.ravel() * _STEPS_PER_DB - np.float32(1e-4))
    return np.bincount(np.clip(passed, 0, _STEPS).astype(np.intp), minlength=_STEPS + 1)


def _ccdf(frame_counts: NDArray[Any], sample_counts: NDArray[Any]) -> dict[str, list[float]]:
    """Return the CCDFs of two _histogram()s, up to the first threshold that nothing passes."""
    length = int(np.flatnonzero(frame_counts)[-1]) + 1
    ccdf = {"threshold_db": (np.arange(length) / _STEPS_PER_DB).tolist()}
    for name, counts in (("frames", frame_counts), ("samples", sample_counts)):
        ccdf[name] = ((counts.sum() - counts.cumsum()[:length]) / counts.sum()).tolist()
    return ccdf


def _energy_spectrum(samples: Samples) -> NDArray[np.float64]:
    """Return the sum of the periodograms of all the windows that overlap these samples."""
    rows = np.lib.stride_tricks.sliding_window_view(np.pad(samples, _BINS), _BINS)[::_HOP]
    window = scipy.signal.get_window("hann", _BINS).astype(np.float32)
    return power_of(scipy.fft.fft(rows * window)).sum(axis=0, dtype=float)


def _spectrum_figures(energies: NDArray[np.float64], symbol_rate: float) -> dict[str, Any]:
    """Return the spectrum and its widths, from the sum of all _energy_spectrum()s."""
    shares = scipy.fft.fftshift(energies) / energies.sum()
    bin_hz = OVERSAMPLING * symbol_rate / _BINS
    frequencies = bin_hz * (np.arange(_BINS) - _BINS // 2)
    low, high = np.interp([(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2], shares.cumsum(), frequencies)
    outside = abs(frequencies) > (1 + ROLL_OFF) / 2 * symbol_rate
    density_db = 10 * np.log10(shares * symbol_rate / bin_hz + 1e-30)
    return {
        "spectrum": {"frequency_hz": frequencies.tolist(), "density_db": density_db.tolist()},
        "occupied_bandwidth_hz": float(high - low),
        "out_of_band_db": float(10 * np.log10(shares[outside].sum())),
    }
