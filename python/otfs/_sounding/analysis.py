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
from .._estimation.measurement import Measurement
from .._modem.frame_parts import BodyEstimator, measure_body
from .._modem.preset import Preset
from .._support import checks
from .._support.checks import Samples
from .echoes import Echo, strongest_echoes
from .frames import Label, SoundingFrames

FACTS = ("frame_number", "time_s", "snr_db", "carrier_offset_hz")


class IdentifiedFrame(NamedTuple):
    """A burst's body after channel estimation."""

    label: Label | None  # None if it is no sounding frame
    antenna: Antenna


class FrameIdentifier:
    """Tells which sounding frame a burst is. Its waveform and modulation are known only then."""

    def __init__(self, preset: Preset) -> None:
        self.frames = SoundingFrames(preset.frame)
        self.estimator = BodyEstimator(preset)
        self._frame = preset.frame

    def __call__(self, body: Samples) -> IdentifiedFrame:
        """Return the label and the channel of a burst's body, which is left as it is."""
        (antenna,) = self.estimator([body.copy()])
        label = self.frames.identify(equalize_antennas(self._frame, [antenna]))
        return IdentifiedFrame(label, antenna)


class FrameCount:
    """Of the frames that were sent. A run that gives its total counts whole; one with no end
    counts from the first frame that was heard to the last."""

    def __init__(self, period: int) -> None:
        self.sent = self.number = 0
        self._period = period
        self._last: tuple[Label, float] | None = None

    def add(self, label: Label, position: float) -> None:
        """`position` is the frame's place in the stream, in frames."""
        step = 0
        if self._last and self._last[0].total == label.total:
            before, elapsed = self._last[0], position - self._last[1]
            step = label.number - before.number
            if not label.total:  # the numbers wrap, and only the time tells how often
                wraps = (elapsed - step) / self._period
                step += self._period * round(wraps) * (abs(wraps - round(wraps)) < 0.25)
        if step > 0:
            self.number += step
            self.sent += 0 if label.total else step
        else:  # a new run
            self.number = label.number
            self.sent += label.total or 1
        self._last = label, position


class Analysis:
    """Takes one frame after another.

    Args:
        detectors: by name.
        estimator: whose channel they are given.
        keep: each frame's channel, for save().
    """

    def __init__(
        self, preset: Preset, detectors: dict[str, Detector], estimator: str, keep: bool
    ) -> None:
        self.preset, self._read, self._keep = preset, FrameIdentifier(preset), keep
        self._other = None if estimator == "taps" else BodyEstimator(preset, estimator)
        self._detectors, self._count = detectors, FrameCount(self._read.frames.period)
        for detector in detectors.values():
            resolve(detector, preset.frame)
        self._sums: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self.facts: dict[str, list[float]] = {name: [] for name in FACTS}
        self.channels: list[Taps] = []
        self.clearest: Measurement | None = None  # the pilots of the frame with the best SNR
        self._best, self._foreign, self._modulation = (-math.inf, 0), 0, ""

    def add(self, body: Samples, sync: dict[str, Any]) -> None:
        label, found = self._read(body)
        if label is None:
            self._foreign += 1
            return
        self._count.add(label, sync["sample"] / self.preset.frame_samples)
        snr_db, self._modulation = 10 * math.log10(found.snr), label.modulation
        values = (
            self._count.number,
            sync["sample"] / self.preset.sample_rate,
            snr_db,
            sync["carrier_offset_hz"],
        )
        for name, value in zip(FACTS, values):
            self.facts[name].append(value)
        if snr_db > self._best[0]:
            self._best = (snr_db, self._count.number)
            self.clearest = measure_body(self.preset, body)
        if self._keep and isinstance(found.channel, Taps):
            self._keep_channel(found.channel, 10 ** (sync["level_dbfs"] / 20))
        self._count_errors(label, self._other([body.copy()])[0] if self._other else found)

    def _keep_channel(self, channel: Taps, level: float) -> None:
        """At the level that it arrived with, so that the file keeps the fades between frames."""
        if (len(self.channels) + 1) * channel.values.size <= measured.MAX_VALUES:
            self.channels.append(Taps(channel.values * np.float32(level), channel.step))
        else:
            self._keep = False
            checks.caution(
                f"a channel file holds {len(self.channels)} such frames: the rest are not saved"
            )

    def _count_errors(self, label: Label, antenna: Antenna) -> None:
        """Add each detector's bit errors and squared error in this frame to the sums."""
        known = self._read.frames
        frame, bits, sent = known.frames[label.waveform], known.bits(label), known.symbols(label)
        for name, detector in self._detectors.items():
            if not suits_waveform(detector, frame):
                continue
            receiver = FrameReceiver(
                self._other or self._read.estimator,
                SymbolDetector(frame, label.modulation, resolve(detector, frame)),
                SoftDemapper(label.modulation),
            )
            out = receiver.after_estimation([antenna]).decoded
            sums: dict[str, Any] = {
                "frames": 1,
                "bits": len(bits),
                "bit_errors": int(np.count_nonzero(out.bits != bits)),
            }
            self._sums[label.waveform, name].update(
                sums | {"error": float(np.mean(abs(out.symbols - sent) ** 2))}
            )

    def echoes(self) -> list[Echo]:
        return strongest_echoes(self.clearest) if self.clearest else []

    def report(self, echoes: list[Echo], sent: int | None = None) -> dict[str, Any]:
        """`sent` is for a receiver that knows better than the frames can tell."""
        heard, sent = len(self.facts["snr_db"]), self._count.sent if sent is None else sent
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
            "frames_received": heard,
            "frames_lost": max(sent - heard, 0),
            "other_frames": self._foreign,
            "modulation": self._modulation or None,
            **{key: float(np.mean(self.facts[key])) if heard else None for key in FACTS[2:]},
            "sinr_db": -20 * math.log10(linear[0]["evm_percent"] / 100 + 1e-9) if linear else None,
            "results": results,
            "echoes_frame": self._best[1] if heard else None,
            "echoes": [
                {
                    "delay_us": 1e6 * (echo.delay_s - first),
                    "doppler_hz": echo.doppler_hz - echoes[0].doppler_hz,
                    "power_db": 10 * math.log10(echo.power / echoes[0].power),
                }
                for echo in echoes
            ],
        }
