# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiment of otfs.sensing_sweep, at one value of each setting but the SNR and the waveform.

A trial shapes a frame of random data with the framer's pulse, draws a target, and gives otfs.sense
the frame and its echo in white noise. The receiver listens until the farthest echo has ended.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .. import _native
from .._channel.noise import white_noise
from .._channel.targets import MAX_RANGE_M, MAX_SPEED_M_S, Targets, refuse_two_senders
from .._sensing.scene import Scene, Target, sense
from .._sensing.settings import MAX_TARGETS, RadarSettings
from .._support import checks
from .._support.checks import Samples
from .._support.physics import SPEED_OF_LIGHT
from .._support.powers import energy_of
from .._waveform.constellation import MODULATIONS, constellation, random_bits
from .._waveform.frame import Frame
from .._waveform.modulation import add_guard_frames, modulate_frames
from .._waveform.pulse import OVERSAMPLING, PULSE, PULSE_SYMBOLS
from .._waveform.waveform_choice import AnyWaveform
from . import sweep
from .experiment import OwnPart, own_among
from .parameters import describe_frame, describe_waveforms
from .sensing_tally import SensingOutcome, SensingTally
from .tally import PointKey

_GATE_BINS = 1  # a report this near an echo, in range and in speed, is taken to be of that echo
_MAX_LEAK_DB = 100  # that of Targets
_BATCH_SAMPLES, _MAX_BATCH_TRIALS = 1 << 18, 32  # of a worker's task


@dataclass(frozen=True)
class SensingSetup:
    """The arguments of sensing_sweep(), which describes them. Waveforms are keyed by the names that
    their points have."""

    snr_db: ArrayLike
    frame: Frame
    waveforms: dict[str, AnyWaveform]
    modulation: str
    carrier_hz: float
    max_range_m: float | None
    max_speed_m_s: float | None
    leak_db: float | None
    remove_clutter: bool
    trials: int
    seed: int


def cramer_rao(sent: Samples, snr: float) -> tuple[float, float]:
    """Return the least standard deviations of a lone echo's delay, in samples, and of its Doppler,
    in cycles a sample. `snr` is its energy over the noise density; its gain and phase are unknown.

    The Fisher information of the two is 8 pi^2 snr times the covariance matrix of frequency and
    time, as the signal's energy weights them. For a flat band B the variance of the frequency is
    B^2 / 12, which gives the familiar sqrt(3 / (2 pi^2 snr)) / B.
    """
    signal = sent.astype(complex) / np.linalg.norm(sent)
    by_frequency = scipy.fft.ifft(scipy.fft.fft(signal) * scipy.fft.fftfreq(len(signal)))
    weighted = np.array([by_frequency, signal * np.arange(len(signal))])
    weighted -= np.outer(weighted @ signal.conj(), signal)  # an unknown gain hides the means
    information = 8 * math.pi**2 * snr * (weighted @ weighted.conj().T).real
    delay, doppler = np.sqrt(np.diag(np.linalg.inv(information))).tolist()
    return delay, doppler


class SensingExperiment:
    """The Experiment of sensing_sweep(). A trial is one map, of one frame and one target."""

    chances = 1
    distinct_channels: int | None = None

    def __init__(self, setup: SensingSetup, false_alarms: float) -> None:
        self.frame = frame = setup.frame
        refuse_two_senders(frame.streams)
        self.frames = {name: replace(frame, waveform=w) for name, w in setup.waveforms.items()}
        self.modulation = checks.choice("modulation", setup.modulation, MODULATIONS)
        self.radar = radar = _radar_settings(setup, false_alarms)
        self.leak_db = setup.leak_db
        if self.leak_db is not None:
            self.leak_db = checks.real("leak_db", self.leak_db, -_MAX_LEAK_DB, _MAX_LEAK_DB)
        self.trials = checks.whole("trials", setup.trials, 1)
        self.seed = checks.whole("seed", setup.seed, 0)
        self._silence = math.ceil(radar.max_range_m / radar.metres_per_sample)
        samples = OVERSAMPLING * (frame.num_samples + PULSE_SYMBOLS) + self._silence
        radar.check_size(samples)
        self.batch = int(np.clip(_BATCH_SAMPLES // samples, 1, _MAX_BATCH_TRIALS))
        self.parameters: dict[str, Any] = {
            "measure": "sensing",
            **{key: value for key, value in describe_frame(frame).items() if key != "waveform"},
            "modulation": self.modulation,
            "carrier_hz": radar.carrier_hz,
            "max_range_m": radar.max_range_m,
            "max_speed_m_s": radar.max_speed_m_s,
            "leak_db": self.leak_db,
            "remove_clutter": radar.remove_clutter,
            **describe_waveforms(setup.waveforms),
            "snr_db": sweep.snr_list(setup.snr_db),
            "trials": self.trials,
            "seed": self.seed,
        }

    def __call__(self, key: PointKey, trials: range) -> Iterator[SensingOutcome]:
        """Yield the outcome of each of these trials, at one point."""
        assert key.waveform is not None
        frame, snr = self.frames[key.waveform], 10 ** (key.snr_db / 10)
        for index in trials:
            yield self._trial(frame, snr, sweep.trial_rng(self.seed, index))

    def _trial(self, frame: Frame, snr: float, rng: np.random.Generator) -> SensingOutcome:
        """Return the outcome of one map. The order of the draws is fixed, since every seeded result
        depends on it."""
        radar, places = self.radar, rng.random(3).tolist()
        sent = self._random_frame(frame, rng)
        half_s = (len(sent) - 1) / 2 / radar.sample_rate
        speed_m_s = (2 * places[0] - 1) * radar.max_speed_m_s
        # The range is that in the middle of the samples. The target must not pass the radar.
        range_m = max(places[1] * radar.max_range_m, abs(speed_m_s) * half_s)
        leak_range_m = places[2] * OVERSAMPLING * radar.metres_per_sample
        echoes = [(range_m, speed_m_s, 0.0)]
        if self.leak_db is not None:
            echoes.append((leak_range_m, 0.0, self.leak_db))
        ranges_m, speeds_m_s, gains_db = zip(*echoes)
        targets = Targets(ranges_m, speeds_m_s, gains_db, radar.carrier_hz)
        echo = targets.echo(sent, radar.sample_rate, -half_s)
        # The noise density is a sample's variance, when the energy is a sum over samples.
        echo += white_noise(rng, len(sent), energy_of(sent) / snr)

        scene = sense(
            sent,
            echo,
            radar.sample_rate,
            radar.carrier_hz,
            radar.max_range_m,
            radar.max_speed_m_s,
            radar.false_alarms,
            remove_clutter=radar.remove_clutter,
            max_targets=MAX_TARGETS,
        )
        reports = list(scene.targets)
        if self.leak_db is not None and not radar.remove_clutter:
            _take_nearest(reports, scene, leak_range_m, 0.0)
        found = _take_nearest(reports, scene, range_m, speed_m_s)
        delay, doppler = cramer_rao(sent, snr)
        return SensingOutcome(
            (found.range_m - range_m, found.speed_m_s - speed_m_s) if found else None,
            len(reports),
            (delay * radar.metres_per_sample, doppler * radar.speed_per_doppler),
            10 ** (scene.threshold_db / 10),
        )

    def _random_frame(self, frame: Frame, rng: np.random.Generator) -> Samples:
        """Return a frame of random data as it goes on the air, unclipped, and the silence after."""
        points = constellation(self.modulation)
        symbols = points.map(random_bits(rng, frame.num_symbols * points.bits))
        (samples,) = add_guard_frames(frame, modulate_frames(frame, symbols))
        return np.pad(_native.shape_pulses(samples, PULSE, math.inf).samples, (0, self._silence))

    def enough(self, tally: SensingTally) -> bool:
        """Return False: every point has all of its trials."""
        return False

    def own_parts(self, key: PointKey) -> list[OwnPart]:
        """Return the user's own parts that take part in a point."""
        assert key.waveform is not None
        return own_among(waveform=self.frames[key.waveform].waveform)


def _radar_settings(setup: SensingSetup, false_alarms: float) -> RadarSettings:
    """Return the checked settings of otfs.sense.

    The default area reaches a quarter of a block in delay, and a quarter of the subcarrier spacing
    in Doppler: M / 4 bins, and N / 4 either way. No prefix or pilot repeats within that. It is
    rounded to three digits, which a spreadsheet keeps.
    """
    spacing, range_m, speed_m_s = (
        setup.frame.subcarrier_spacing,
        setup.max_range_m,
        setup.max_speed_m_s,
    )
    carrier_hz = checks.hertz("carrier_hz", setup.carrier_hz, checks.LOW_CARRIER_HZ)
    if range_m is None:
        range_m = float(f"{min(SPEED_OF_LIGHT / (8 * spacing), MAX_RANGE_M):.3g}")
    if speed_m_s is None:
        speed_m_s = float(f"{min(SPEED_OF_LIGHT * spacing / (8 * carrier_hz), MAX_SPEED_M_S):.3g}")
    return RadarSettings(
        OVERSAMPLING * setup.frame.sample_rate,
        carrier_hz,
        checks.real("max_range_m", range_m, 0, MAX_RANGE_M),
        checks.real("max_speed_m_s", speed_m_s, 0, MAX_SPEED_M_S),
        false_alarms,
        setup.remove_clutter,
    )


def _take_nearest(
    reports: list[Target], scene: Scene, range_m: float, speed_m_s: float
) -> Target | None:
    """Remove and return the report nearest to an echo, or return None if none is in the gate."""

    def bins_away(report: Target) -> float:
        return max(
            abs(report.range_m - range_m) / scene.range_resolution_m,
            abs(report.speed_m_s - speed_m_s) / scene.speed_resolution_m_s,
        )

    nearest = min(reports, key=bins_away, default=None)
    if nearest is None or bins_away(nearest) > _GATE_BINS:
        return None
    reports.remove(nearest)
    return nearest
