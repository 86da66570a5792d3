# SPDX-License-Identifier: GPL-3.0-or-later
"""Bit error rate against SNR, with the channel known to the receiver."""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._detect import Detector, resolve
from .._detect.baselines import bound
from .._detect.problem import Problem
from .._dsp import checks
from .._dsp.channel import Paths, pass_symbols, white_noise
from .._dsp.constellation import constellation, random_bits
from .._dsp.fading import Fading, check_fit, draw
from .._dsp.frame import Frame
from . import sweep
from .results import Results
from .tally import Tally

# In a fade one frame can bring thousands of errors, which alone say little about the mean.
MIN_FRAMES = 20
_BATCH_SAMPLES = 1 << 19


def describe_channel(channel: Paths | Fading) -> dict[str, Any]:
    if isinstance(channel, Paths):
        return {
            "profile": "fixed",
            "gains": [[gain.real, gain.imag] for gain in channel.gains.tolist()],
            "delays": channel.delays.tolist(),
            "dopplers": channel.dopplers.tolist(),
        }
    return {
        "profile": channel._name,
        "delays_ns": list(channel._table.delays_ns),
        "powers_db": list(channel._table.powers_db),
        "line_of_sight": channel._table.line_of_sight,
        "speed_kmh": channel.speed_kmh,
        "carrier_hz": channel.carrier_hz,
        "fractional_doppler": bool(channel.fractional_doppler),
        "fractional_delay": bool(channel.fractional_delay),
    }


def _fingerprint(value: Any, depth: int = 0) -> str:
    """Changes when a function's code or captured values do; not when what it calls does."""
    parts: Iterable[Any]
    if depth > 8:
        return ""
    if isinstance(value, functools.partial):
        parts = value.func, value.args, tuple(sorted(value.keywords.items()))
    elif hasattr(value, "__code__"):
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        parts = value.__code__, value.__defaults__, value.__kwdefaults__, cells
    elif hasattr(value, "co_code"):
        parts = value.co_code, value.co_consts, value.co_names
    elif isinstance(value, tuple):
        parts = value
    elif isinstance(value, np.ndarray):
        parts = (value.tobytes(),)
    else:
        text = repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)
        return type(value).__name__ if " at 0x" in text else text
    joined = " ".join(_fingerprint(part, depth + 1) for part in parts)
    return "x" + hashlib.sha256(joined.encode()).hexdigest()[:12]


def _name_of(detector: Detector) -> str:
    if isinstance(detector, str):
        return detector.lower()
    return getattr(getattr(detector, "func", detector), "__name__", type(detector).__name__)


def listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or callable(value) else list(value)


class BerExperiment:
    def __init__(
        self,
        snr_db: ArrayLike,
        frame: Frame,
        channel: Paths | Fading,
        waveforms: str | Iterable[str] | None,
        detectors: Detector | Iterable[Detector],
        modulation: str,
        frames: int,
        max_errors: int | None,
        seed: int,
    ) -> None:
        check_fit(channel, checks.instance("frame", frame, Frame))
        shapes = [replace(frame, waveform=w) for w in listed(waveforms or frame.waveform)]
        self.frames = {shape.waveform: shape for shape in shapes}
        self.detectors = {_name_of(d): d for d in listed(detectors)}
        if not self.detectors or len(self.detectors) < len(listed(detectors)):
            raise ValueError("the detectors are none, or share a name: give each its own")
        for detector in self.detectors.values():
            if not _is_bound(detector):
                resolve(detector, frame)
        snrs = sweep.snr_list(snr_db)

        self.channel, self.seed = channel, checks.whole("seed", seed, 0)
        self.chances = frame.num_symbols * constellation(modulation).bits
        self.modulation = modulation.lower()
        self.max_errors = None if max_errors is None else checks.whole("max_errors", max_errors, 1)
        self.trials = checks.whole("frames", frames, 1)
        plain = list(self.detectors.values()) == ["lmmse"] and self.modulation == "qpsk"
        self.batch = int(np.clip(_BATCH_SAMPLES // (1 if plain else 8) // frame._size, 1, 64))
        self.parameters = {
            "measure": "ber",
            **{key: value for key, value in asdict(frame).items() if key != "waveform"},
            "modulation": self.modulation,
            **describe_channel(channel),
            "waveforms": list(self.frames),
            "detectors": list(self.detectors),
            "detector_code": [_fingerprint(d) for d in self.detectors.values() if callable(d)],
            "snr_db": snrs,
            "frames": self.trials,
            "max_errors": self.max_errors,
            "seed": self.seed,
        }

    def __call__(self, key: tuple[Any, ...], trials: range) -> list[int]:
        waveform, name, snr_db = key
        frame = self.frames[waveform]
        detector, noise_var = self.detectors[name], checks.noise_variance(snr_db)
        function = None if _is_bound(detector) else resolve(detector, frame)
        points, errors = constellation(self.modulation), []
        for trial in trials:
            rng = sweep.trial_rng(self.seed, trial)
            paths, bits = draw(self.channel, frame, rng), random_bits(rng, self.chances)
            sent = points.map(bits)
            received = white_noise(rng, frame.num_received, noise_var)
            received += pass_symbols(frame, sent, paths)
            problem = Problem(frame, received, paths, noise_var, self.modulation, hard=True)
            symbols, _ = function(problem) if function else bound(problem, sent)
            errors.append(int(np.count_nonzero(points.slice(symbols) != bits)))
        return errors

    def enough(self, tally: Tally) -> bool:
        if self.max_errors is None:
            return False
        return tally.errors >= self.max_errors and tally.trials >= MIN_FRAMES


def _is_bound(detector: Detector) -> bool:
    return isinstance(detector, str) and detector.lower() == "bound"


def ber(
    snr_db: ArrayLike,
    frame: Frame = Frame(),
    channel: Paths | Fading = Fading(),
    *,
    waveforms: str | Iterable[str] | None = None,
    detectors: Detector | Iterable[Detector] = "lmmse",
    modulation: str = "qpsk",
    frames: int = 100,
    max_errors: int | None = None,
    seed: int = 0,
    out: sweep.Files = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: sweep.Progress | None = None,
) -> Results:
    """Measure the bit error rate at each SNR, for each waveform and detector.

    Returns what `otfs ber --json` prints: a dictionary with "parameters" and "points".

    Args:
        waveforms: by default, the frame's.
        detectors: as for detect(), and "bound" for the matched-filter bound.
        frames: for each point, at most.
        max_errors: a point stops once it has this many bit errors, and 20 frames.
        out: .json or .csv files, kept up to date. A sweep that they hold is resumed, or
            extended to more frames or SNRs.
        workers: processes; by default one for each core.
        scheduler: the address of a Dask scheduler to use instead.
        progress: called with the frames done and their total.
    """
    experiment = BerExperiment(
        snr_db, frame, channel, waveforms, detectors, modulation, frames, max_errors, seed
    )
    return sweep.run(experiment, out, workers, scheduler, progress)
