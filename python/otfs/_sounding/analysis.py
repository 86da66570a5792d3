# SPDX-License-Identifier: GPL-3.0-or-later
"""What a run of sounding frames shows: errors, SNR, losses, echoes and each frame's channel."""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from .._channel import measured
from .._channel.antennas import Antenna
from .._channel.channel import Taps
from .._detection import Detector, resolve
from .._detection.decoders import SoftDemapper
from .._detection.detectors import SymbolDetector, suits_waveform
from .._detection.equalizer import equalize_antennas
from .._detection.frame_receiver import FrameReceiver
from .._estimation import Method
from .._estimation.measurement import Measurement
from .._modem.frame_parts import BodyEstimator, measure_body
from .._modem.preset import Preset
from .._support import checks
from .._support.checks import Samples
from .echoes import Echo, strongest_echoes
from .frames import Label, SoundingFrames

FACTS = ("frame_number", "time_s", "snr_db", "carrier_offset_hz")


class IdentifiedFrame(NamedTuple):
    """A sounding frame's body after channel estimation."""

    label: Label
    antenna: Antenna


class FrameIdentifier:
    """Tells which sounding frame a burst is. Its waveform and modulation are known only then."""

    def __init__(self, preset: Preset) -> None:
        self.frames = SoundingFrames(preset.frame)
        self.estimator = BodyEstimator(preset)
        self._frame = preset.frame

    def __call__(self, body: Samples, sync: dict[str, Any]) -> IdentifiedFrame | None:
        """Return the label and the channel of a burst's body, which is left as it is, or None if
        that is no sounding frame. `sync` has the fields of its otfs_sync tag."""
        if sync["streams"] > 1:
            return None
        (antenna,) = self.estimator([body.copy()])
        label = self.frames.identify(equalize_antennas(self._frame, [antenna]))
        return None if label is None else IdentifiedFrame(label, antenna)


class FrameCount:
    """Counts the frames that were sent, from the labels of those that were received.

    A run that gives its total counts whole. One with no end counts from the first frame that was
    received to the last.

    Attributes:
        sent: that count.
        number: of the last frame in its run, with no wrapping.
    """

    def __init__(self, period: int) -> None:
        self.sent = self.number = 0
        self._period = period
        self._last: tuple[Label, float] | None = None

    def add(self, label: Label, position: float) -> None:
        """Take the next frame. `position` is its place in the stream, in lengths of a frame."""
        step = 0
        if self._last and self._last[0].total == label.total:
            before, elapsed = self._last[0], position - self._last[1]
            step = label.number - before.number
            if not label.total:  # the numbers wrap, and only the time tells how often
                wraps = (elapsed - step) / self._period
                if abs(wraps - round(wraps)) < 0.25:
                    step += self._period * round(wraps)
        if step > 0:
            self.number += step
            self.sent += 0 if label.total else step
        else:  # a new run
            self.number = label.number
            self.sent += label.total or 1
        self._last = label, position


class Analysis:
    """Gathers the measurements of a sounding, from one frame after another.

    Args:
        detectors: those to compare, by name.
        estimator: the method whose channel they are given.
        keep: whether to keep each frame's channel in `channels`, for a channel file.
    """

    def __init__(
        self, preset: Preset, detectors: dict[str, Detector], estimator: Method, keep: bool
    ) -> None:
        self.preset, self._identify, self._keep = preset, FrameIdentifier(preset), keep
        self._other_estimator = None if estimator == "taps" else BodyEstimator(preset, estimator)
        self._detectors, self._count = detectors, FrameCount(self._identify.frames.period)
        for detector in detectors.values():
            resolve(detector, preset.frame)
        self._sums: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self.facts: dict[str, list[float]] = {name: [] for name in FACTS}
        self.channels: list[Taps] = []
        self.clearest: Measurement | None = None  # the pilots of the frame with the best SNR
        self._best_snr_db, self._best_number = -math.inf, 0
        self._other_frames, self._modulation = 0, ""

    def add(self, body: Samples, sync: dict[str, Any]) -> None:
        """Measure one burst's body. `sync` has the fields of its otfs_sync tag."""
        if (identified := self._identify(body, sync)) is None:
            self._other_frames += 1
            return
        label, antenna = identified
        self._count.add(label, sync["sample"] / self.preset.frame_samples)
        snr_db, self._modulation = 10 * math.log10(antenna.snr), label.modulation
        values = (
            self._count.number,
            sync["sample"] / self.preset.sample_rate,
            snr_db,
            sync["carrier_offset_hz"],
        )
        for name, value in zip(FACTS, values):
            self.facts[name].append(value)
        if snr_db > self._best_snr_db:
            self._best_snr_db, self._best_number = snr_db, self._count.number
            self.clearest = measure_body(self.preset, body)
        if self._keep and isinstance(antenna.channel, Taps):
            self._keep_channel(antenna.channel, 10 ** (sync["level_dbfs"] / 20))
        self._count_errors(
            label, self._other_estimator([body.copy()])[0] if self._other_estimator else antenna
        )

    def _keep_channel(self, channel: Taps, level: float) -> None:
        """Keep a channel at the level at which it arrived, so that fades between frames stay."""
        if (len(self.channels) + 1) * channel.values.size <= measured.MAX_VALUES:
            self.channels.append(Taps(channel.values * np.float32(level), channel.step))
        else:
            self._keep = False
            checks.caution(
                f"a channel file holds {len(self.channels)} such frames: the rest are not saved"
            )

    def _count_errors(self, label: Label, antenna: Antenna) -> None:
        """Add each detector's bit errors and squared error in this frame to the sums."""
        known = self._identify.frames
        frame, bits, sent = known.frames[label.waveform], known.bits(label), known.symbols(label)
        for name, detector in self._detectors.items():
            if not suits_waveform(detector, frame):
                continue
            receiver = FrameReceiver(
                self._other_estimator or self._identify.estimator,
                SymbolDetector(frame, label.modulation, resolve(detector, frame)),
                SoftDemapper(label.modulation),
            )
            detection = receiver.after_estimation([antenna]).decoded
            sums: dict[str, Any] = {
                "frames": 1,
                "bits": len(bits),
                "bit_errors": int(np.count_nonzero(detection.bits != bits)),
            }
            self._sums[label.waveform, name].update(
                sums | {"error": float(np.mean(abs(detection.symbols - sent) ** 2))}
            )

    def echoes(self) -> list[Echo]:
        """Return the strongest echoes in the frame that had the best SNR."""
        return strongest_echoes(self.clearest) if self.clearest else []

    def report(self, echoes: list[Echo], sent: int | None = None) -> dict[str, Any]:
        """Return what `otfs sound --json` prints, with these echoes relative to the strongest's
        power and Doppler and to the first's delay. `sent` overrules the count from the labels."""
        received, sent = len(self.facts["snr_db"]), self._count.sent if sent is None else sent
        results = [
            {
                "waveform": waveform,
                "detector": name,
                "ber": sums["bit_errors"] / sums["bits"],
                "evm_percent": 100 * (sums["error"] / sums["frames"]) ** 0.5,
            }
            | {key: sums[key] for key in ("frames", "bits", "bit_errors")}
            for (waveform, name), sums in sorted(
                self._sums.items(), key=lambda item: item[0][0] != "otfs"
            )
        ]
        linear = [row for row in results if row["detector"] == "lmmse"] or results
        first = min((echo.delay_s for echo in echoes), default=0.0)
        return {
            "frames_sent": sent,
            "frames_received": received,
            "frames_lost": max(sent - received, 0),
            "other_frames": self._other_frames,
            "modulation": self._modulation or None,
            **{key: float(np.mean(self.facts[key])) if received else None for key in FACTS[2:]},
            "sinr_db": -20 * math.log10(linear[0]["evm_percent"] / 100 + 1e-9) if linear else None,
            "results": results,
            "echoes_frame": self._best_number if received else None,
            "echoes": [
                {
                    "delay_us": 1e6 * (echo.delay_s - first),
                    "doppler_hz": echo.doppler_hz - echoes[0].doppler_hz,
                    "power_db": 10 * math.log10(echo.power / echoes[0].power),
                }
                for echo in echoes
            ],
        }
