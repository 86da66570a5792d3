# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiment of otfs.ber, at one value of each setting but the SNR.

Each trial draws a channel, bits and noise for one frame, and gives it to a FrameReceiver.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._channel.antennas import antennas_for, fading_mixtures
from .._channel.channel_source import looped_channels, source_for
from .._detection import Detector, is_turbo, resolve
from .._detection.baselines import bound
from .._detection.combining import combine_antennas
from .._detection.decoders import CodewordDecoder, Slicer, TurboDecoder
from .._detection.detectors import DetectorFunction, SymbolDetector, turbo_passes
from .._detection.frame_receiver import Decoder, FrameReceiver, KnownChannel
from .._fec.codewords import Codewords
from .._support import checks
from .._support.checks import Samples
from .._waveform.constellation import MODULATIONS, Bits
from .._waveform.frame import Frame, layout_of, total_symbols
from .._waveform.waveform_choice import AnyWaveform
from . import capacity, sweep
from .channel_parameters import describe_antennas, describe_channel
from .estimators import (
    Method,
    check_estimator,
    describe_estimators,
    estimator_for,
    is_known,
    reestimator_for,
    tap_errors,
)
from .experiment import Outcome, OwnPart, own_among
from .parameters import describe_code, describe_detectors, describe_frame, describe_waveforms
from .tally import PointKey, Tally
from .trial import Trial, bits_in_frame, draw_trial, filling_codewords

# In a fade one frame can bring thousands of errors, which alone say little about the mean.
MIN_FRAMES = 20
# A task has about so many samples of uncoded QPSK with lmmse, and an eighth as many of anything
# costlier.
_BATCH_SAMPLES = 1 << 19
_MAX_BATCH_FRAMES = 64


@dataclass(frozen=True)
class BerSetup:
    """The arguments of ber(), which describes them. Waveforms, detectors and estimators are keyed
    by the names that their points have."""

    snr_db: ArrayLike
    frame: Frame
    channel: Any
    waveforms: dict[str, AnyWaveform]
    detectors: dict[str, Detector] = field(default_factory=lambda: {"lmmse": "lmmse"})
    estimators: dict[str, Method] = field(default_factory=dict)  # none: the channel is known
    continuous: bool = False
    modulation: str = "qpsk"
    fec: str | None = None
    code_rate: str | None = None
    antennas: int | None = None
    correlation: float = 0.0
    tx_correlation: float = 0.0
    frames: int = 100
    max_errors: int | None = None
    seed: int = 0


class BerExperiment:
    """The Experiment of ber(). A trial is one frame."""

    def __init__(self, setup: BerSetup) -> None:
        self.setup, frame = setup, setup.frame
        self.antennas = antennas_for(setup.antennas, frame.streams)
        ends = self.antennas, setup.correlation, frame.streams, setup.tx_correlation
        described_antennas, self.mixtures = describe_antennas(*ends), fading_mixtures(*ends)
        self.channel = source_for(frame, setup.channel, setup.continuous, self.mixtures)
        self.frames = {name: replace(frame, waveform=w) for name, w in setup.waveforms.items()}
        self.code = describe_code(setup.fec, setup.code_rate)
        self.detectors = setup.detectors
        self._check_detectors()
        self.estimators = setup.estimators or {"known": "known"}
        for estimator in self.estimators.values():
            check_estimator(estimator, frame)
        snrs = sweep.snr_list(setup.snr_db)

        self.seed = checks.whole("seed", setup.seed, 0)
        self.modulation = checks.choice("modulation", setup.modulation, MODULATIONS)
        self.chances = bits_in_frame(frame, self.modulation, self._codewords(frame))
        limit = setup.max_errors
        self.max_errors = None if limit is None else checks.whole("max_errors", limit, 1)
        self.trials = checks.whole("frames", setup.frames, 1)
        self.distinct_channels = looped_channels(self.channel, self.mixtures, self.trials)
        plain = list(self.detectors) == ["lmmse"] and self.modulation == "qpsk" and not self.code
        batch_samples = _BATCH_SAMPLES if plain else _BATCH_SAMPLES // 8
        frame_samples = frame.streams * layout_of(frame).size
        self.batch = int(np.clip(batch_samples // frame_samples, 1, _MAX_BATCH_FRAMES))
        self.parameters = {
            "measure": "ber",
            **{key: value for key, value in describe_frame(frame).items() if key != "waveform"},
            "modulation": self.modulation,
            **self.code,
            **described_antennas,
            **describe_channel(self.channel, self.mixtures),
            **describe_waveforms(setup.waveforms),
            **describe_detectors(self.detectors),
            **(describe_estimators(self.estimators) if setup.estimators or frame.pilot else {}),
            "snr_db": snrs,
            "frames": self.trials,
            "max_errors": self.max_errors,
            "seed": self.seed,
        }

    def _check_detectors(self) -> None:
        """Raise ValueError unless each detector works on each waveform, with this code."""
        if not self.detectors:
            raise ValueError("the detectors are none: give one, such as 'lmmse'")
        for detector in self.detectors.values():
            if _is_named(detector, "capacity") and not self.code:
                raise ValueError(
                    "the capacity is drawn for a code's rate: give fec='ldpc' (--fec ldpc)"
                )
            if self.code and is_turbo(detector):
                turbo_passes(detector)
            elif not _is_named(detector, "bound", "capacity"):
                for frame in self.frames.values():
                    resolve(detector, frame)

    def _codewords(self, frame: Frame) -> Codewords | None:
        """Return the codewords that fill a frame, or None for an uncoded sweep."""
        if not self.code:
            return None
        return filling_codewords(total_symbols(frame), self.modulation, self.code["code_rate"])

    def __call__(self, key: PointKey, trials: range) -> Iterator[Outcome]:
        """Yield the outcome of each of these frames, at one point."""
        assert key.waveform is not None
        frame, noise_var = self.frames[key.waveform], checks.noise_variance(key.snr_db)
        for index in trials:
            rng = sweep.trial_rng(self.seed, index)
            trial = draw_trial(
                frame,
                self.channel,
                rng,
                index,
                noise_var=noise_var,
                modulation=self.modulation,
                mixtures=self.mixtures,
                codewords=self._codewords(frame),
            )
            known = KnownChannel(trial.channels, [noise_var] * len(trial.channels))
            yield self._receive(key, frame, trial, known, rng)

    def _receive(
        self,
        key: PointKey,
        frame: Frame,
        trial: Trial,
        known: KnownChannel,
        rng: np.random.Generator,
    ) -> Outcome:
        """Return the errors of this point's receiver in one frame, and those of its estimate."""
        detector, method = self.detectors[key.detector], self.estimators[key.estimator or "known"]
        if _is_named(detector, "capacity"):
            return Outcome(capacity.least_errors(frame, known(trial.received), len(trial.bits)))
        receiver = FrameReceiver(
            estimator_for(frame, method, known, rng),
            self._detector(frame, detector, trial.symbols),
            self._decoder(frame, detector, method),
        )
        result, energies = receiver(trial.received), np.zeros(2)
        if not is_known(method):
            for antenna, channel in zip(result.antennas, trial.channels):
                energies += tap_errors(frame, antenna.channel, channel)
        return Outcome(int(np.count_nonzero(result.decoded != trial.bits)), *energies.tolist())

    def _detector(self, frame: Frame, detector: Detector, sent: Samples) -> SymbolDetector:
        """Return the receiver's detector. Only the matched-filter bound looks at what was sent."""
        function: DetectorFunction
        if _is_named(detector, "bound"):
            function = functools.partial(combine_antennas, functools.partial(bound, sent=sent))
        else:
            function = resolve("lmmse" if is_turbo(detector) else detector, frame)
        return SymbolDetector(frame, self.modulation, function, hard=not self.code)

    def _decoder(self, frame: Frame, detector: Detector, method: Method) -> Decoder[Bits]:
        """Return the receiver's decoder. Turbo passes estimate again, by the same method."""
        if (codewords := self._codewords(frame)) is None:
            return Slicer(self.modulation)
        if not is_turbo(detector):
            return CodewordDecoder(codewords)
        reestimate, passes = reestimator_for(frame, method), turbo_passes(detector)
        return TurboDecoder(frame, self.modulation, codewords, reestimate, passes=passes)

    def enough(self, tally: Tally) -> bool:
        """Return whether a point with this tally may stop early."""
        if self.max_errors is None:
            return False
        return tally.errors >= self.max_errors and tally.trials >= MIN_FRAMES

    def own_parts(self, key: PointKey) -> list[OwnPart]:
        """Return the user's own parts that take part in a point."""
        assert key.waveform is not None
        return own_among(
            waveform=self.frames[key.waveform].waveform,
            channel=self.setup.channel,
            estimator=self.estimators[key.estimator or "known"],
            detector=self.detectors[key.detector],
        )


def _is_named(detector: Detector, *names: str) -> bool:
    """Return whether the detector is given by one of these names."""
    return isinstance(detector, str) and detector.lower() in names
