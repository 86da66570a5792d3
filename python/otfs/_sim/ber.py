# SPDX-License-Identifier: GPL-3.0-or-later
"""Bit error rate against SNR, with the channel known to the receiver or estimated."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _estimate
from .._detect import Detector, resolve
from .._detect.baselines import bound
from .._detect.problem import Problem
from .._dsp import checks
from .._dsp.channel import Channel, Paths, Taps, pass_symbols, white_noise
from .._dsp.channel_source import ChannelSource, GivenChannel, Jakes, draw, source_for
from .._dsp.constellation import constellation, random_bits
from .._dsp.fading import Fading
from .._dsp.frame import Frame
from .._dsp.matrix import taps_at
from .._dsp.measured import Measured
from . import sweep
from .results import Results
from .tally import Tally

# In a fade one frame can bring thousands of errors, which alone say little about the mean.
MIN_FRAMES = 20
ESTIMATORS = ("known", *_estimate.METHODS)
_BATCH_SAMPLES = 1 << 19


def describe_frame(frame: Frame) -> dict[str, Any]:
    """With no word of a pilot that it does not have, so that older result files still match."""
    return {key: value for key, value in asdict(frame).items() if value is not None}


def describe_channel(channel: ChannelSource) -> dict[str, Any]:
    if isinstance(channel, Jakes):
        return describe_channel(channel.fading) | {"continuous": True}
    if isinstance(channel, Measured):
        return {"profile": "measured", "channel_digest": channel.digest}
    if isinstance(channel, Taps):
        return {"profile": "fixed", "channel_digest": _fingerprint((channel.values, channel.step))}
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


def name_of(detector: Detector) -> str:
    if isinstance(detector, str):
        return detector.lower()
    return getattr(getattr(detector, "func", detector), "__name__", type(detector).__name__)


def listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or callable(value) else list(value)


def by_name(detectors: Detector | Iterable[Detector]) -> dict[str, Detector]:
    given = listed(detectors)
    named = {name_of(detector): detector for detector in given}
    if not named or len(named) < len(given):
        raise ValueError("the detectors are none, or share a name: give each its own")
    return named


def code_of(detectors: dict[str, Detector]) -> list[str]:
    return [_fingerprint(detector) for detector in detectors.values() if callable(detector)]


def tap_errors(frame: Frame, estimate: Channel, truth: Channel) -> tuple[float, float]:
    """The mean of sum_l |estimate_l - g_l|^2 over the frame, and that of sum_l |g_l|^2."""
    times = frame._stride / 2 * (np.arange(2 * frame.N) + 0.5)
    found, true = (taps_at(frame, channel, times) for channel in (estimate, truth))
    error, energy = (float(np.sum(abs(g) ** 2)) / len(times) for g in (found - true, true))
    return error, energy


class BerExperiment:
    def __init__(
        self,
        snr_db: ArrayLike,
        frame: Frame,
        channel: GivenChannel | ChannelSource,
        waveforms: str | Iterable[str] | None,
        detectors: Detector | Iterable[Detector],
        modulation: str,
        frames: int,
        max_errors: int | None,
        seed: int,
        estimators: str | Iterable[str] | None = None,
        continuous: bool = False,
    ) -> None:
        self.channel = source_for(checks.instance("frame", frame, Frame), channel, continuous)
        shapes = [replace(frame, waveform=w) for w in listed(waveforms or frame.waveform)]
        self.frames = {shape.waveform: shape for shape in shapes}
        self.detectors = by_name(detectors)
        for detector in self.detectors.values():
            for shape in [] if _is_bound(detector) else shapes:
                resolve(detector, shape)
        names = [checks.choice("estimator", e, ESTIMATORS) for e in listed(estimators or "known")]
        for name in set(names) - {"known"}:
            _estimate.resolve(name, frame)
        snrs = sweep.snr_list(snr_db)

        self.seed = checks.whole("seed", seed, 0)
        self.chances = frame.num_symbols * constellation(modulation).bits
        self.modulation = modulation.lower()
        self.max_errors = None if max_errors is None else checks.whole("max_errors", max_errors, 1)
        self.trials = checks.whole("frames", frames, 1)
        plain = list(self.detectors.values()) == ["lmmse"] and self.modulation == "qpsk"
        self.batch = int(np.clip(_BATCH_SAMPLES // (1 if plain else 8) // frame._size, 1, 64))
        self.parameters = {
            "measure": "ber",
            **{key: value for key, value in describe_frame(frame).items() if key != "waveform"},
            "modulation": self.modulation,
            **describe_channel(self.channel),
            "waveforms": list(self.frames),
            "detectors": list(self.detectors),
            "detector_code": code_of(self.detectors),
            **({"estimators": list(dict.fromkeys(names))} if estimators or frame.pilot else {}),
            "snr_db": snrs,
            "frames": self.trials,
            "max_errors": self.max_errors,
            "seed": self.seed,
        }

    def __call__(self, key: tuple[Any, ...], trials: range) -> list[sweep.Outcome]:
        waveform, name, *estimator, snr_db = key
        frame = self.frames[waveform]
        detector, noise_var = self.detectors[name], checks.noise_variance(snr_db)
        function = None if _is_bound(detector) else resolve(detector, frame)
        points, outcomes = constellation(self.modulation), list[sweep.Outcome]()
        for trial in trials:
            rng = sweep.trial_rng(self.seed, trial)
            channel, bits = draw(self.channel, frame, rng, trial), random_bits(rng, self.chances)
            sent = points.map(bits)
            received = white_noise(rng, frame.num_received, noise_var)
            received += pass_symbols(frame, sent, channel)
            believed, energies = (channel, noise_var), (0.0, 0.0)
            if estimator not in ([], ["known"]):
                believed = _estimate.estimate(frame, received, estimator[0])
                energies = tap_errors(frame, believed[0], channel)
            problem = Problem(frame, received, *believed, self.modulation, hard=True)
            symbols, _ = function(problem) if function else bound(problem, sent)
            outcomes.append((int(np.count_nonzero(points.slice(symbols) != bits)), *energies))
        return outcomes

    def enough(self, tally: Tally) -> bool:
        if self.max_errors is None:
            return False
        return tally.errors >= self.max_errors and tally.trials >= MIN_FRAMES


def _is_bound(detector: Detector) -> bool:
    return isinstance(detector, str) and detector.lower() == "bound"


def ber(
    snr_db: ArrayLike,
    frame: Frame = Frame(),
    channel: GivenChannel = Fading(),
    *,
    waveforms: str | Iterable[str] | None = None,
    detectors: Detector | Iterable[Detector] = "lmmse",
    estimators: str | Iterable[str] | None = None,
    continuous: bool = False,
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
        channel: as for otfs.channel_emulator.
        waveforms: by default, the frame's.
        detectors: as for detect(), and "bound" for the matched-filter bound.
        estimators: "known", the default, or methods of estimate() for a frame with a pilot. The
            points of such a frame have "estimator" and "nmse_db".
        continuous: give each frame a stretch of continuous Jakes fading, and not a few paths.
        frames: for each point, at most.
        max_errors: a point stops once it has this many bit errors, and 20 frames.
        out: .json or .csv files, kept up to date. A sweep that they hold is resumed, or
            extended to more frames or SNRs.
        workers: processes; by default one for each core.
        scheduler: the address of a Dask scheduler to use instead.
        progress: called with the frames done and their total.
    """
    experiment = BerExperiment(
        snr_db,
        frame,
        channel,
        waveforms,
        detectors,
        modulation,
        frames,
        max_errors,
        seed,
        estimators,
        continuous,
    )
    return sweep.run(experiment, out, workers, scheduler, progress)
