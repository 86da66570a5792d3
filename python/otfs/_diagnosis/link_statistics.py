# SPDX-License-Identifier: GPL-3.0-or-later
"""Statistics of the frames that a synchronizer has found, for the link monitor and the reports.

What the synchronizer measures anyway is averaged over all frames. The costly measurements of
frame_measurements.py are made on a few, and their median is taken.
"""

from collections import deque
from dataclasses import astuple
from typing import Any

from .._modem.preset import Preset
from .._modem.short_frames import presets_by_blocks
from .._support.powers import decibels
from .._sync.excision import CleanBacklog
from .._sync.lags import LagReporter
from .._sync.spectral_lines import Carrier
from .._sync.synchronizer import SyncedFrame
from .frame_measurements import FrameMeasurements, has_iq_skew, measure_frame

_MEASURED = 5  # frames whose median counts: the first ones, and then one for each second of air
_LAST_FRAMES = 3  # that are also tested for an IQ skew, at the end
_LEAST_DBC = -30  # a weaker carrier harms nothing


class LinkStatistics:
    """Gathers a synchronizer's frames.

    add() runs on the synchronizer's thread, so it only sums and queues. The work is done on the
    thread that calls measurements(). An argument `final` says that the stream has ended.

    Args:
        backlog: the synchronizer's, which knows the carriers in the band even without a frame.
        lag_reporter: the synchronizer's record of how far its antennas are out of step.
    """

    def __init__(self, preset: Preset, backlog: CleanBacklog, lag_reporter: LagReporter) -> None:
        self._preset, self._backlog, self._lag_reporter = preset, backlog, lag_reporter
        self.frames = 0
        self.frames_blanked = 0  # of which impulsive interference took a part
        self.frames_short_of_antennas = 0  # which had two streams, and came to one antenna
        self._blanked_sum = self._clock_offset_sum = self._clipped_sum = 0.0
        self._power_sum = self._leakage_sum = 0.0
        self._last_with_carriers: SyncedFrame | None = None
        self._last_frames: deque[SyncedFrame] = deque(maxlen=_LAST_FRAMES)
        self._next_due = 0.0  # the sample from which another frame is to be measured
        self._to_measure: deque[SyncedFrame] = deque(maxlen=_MEASURED)
        self._measured: deque[FrameMeasurements] = deque(maxlen=_MEASURED)
        self._skewed: deque[bool] = deque(maxlen=_MEASURED)

    def add(self, synced: SyncedFrame) -> None:
        """Count a frame, and queue it for measurements() if one is due."""
        self.frames += 1
        if synced.blanked > 0:
            self.frames_blanked += 1
        self.frames_short_of_antennas += synced.streams > len(synced.bodies)
        self._blanked_sum += synced.blanked
        self._clock_offset_sum += synced.clock_offset
        self._clipped_sum += synced.clipped
        self._power_sum += synced.power
        self._leakage_sum += synced.lo_leakage
        self._last_frames.append(synced)
        if synced.carriers:
            self._last_with_carriers = synced
        if self.frames <= _MEASURED or synced.sample >= self._next_due:
            self._to_measure.append(synced)
            self._next_due = synced.sample + self._preset.sample_rate

    def measurements(self, *, final: bool) -> FrameMeasurements | None:
        """Measure the queued frames, and return each field's low median over the latest ones.

        It is None while there are too few frames to tell and more may come, or if there are none.
        """
        while self._to_measure:
            synced = self._to_measure.popleft()
            self._measured.append(measure_frame(self._preset_of(synced), synced))
            self._skewed.append(has_iq_skew(self._preset_of(synced), synced))
        if len(self._measured) < (1 if final else _MEASURED):
            return None
        fields = zip(*map(astuple, self._measured))
        return FrameMeasurements(*(sorted(values)[(len(values) - 1) // 2] for values in fields))

    def has_iq_skew(self, *, final: bool) -> bool:
        """Return whether I and Q are out of step in most of the five frames measured last.

        If `final`, most of the stream's last three will do too: a file may lose a value anywhere.
        """
        last_frames = tuple(self._last_frames) if final else ()
        last = [has_iq_skew(self._preset_of(synced), synced) for synced in last_frames]
        return any(2 * sum(votes) > len(votes) for votes in (self._skewed, last))

    def _preset_of(self, synced: SyncedFrame) -> Preset:
        """Return the preset that has this frame's length and streams."""
        return presets_by_blocks(self._preset, synced.streams)[synced.blocks]

    @property
    def clipped(self) -> float:
        """The frames' mean share of I and Q values at full scale."""
        return self._clipped_sum / max(self.frames, 1)

    @property
    def impulse_duty(self) -> float:
        """The share of the frames' time that was blanked for impulsive interference."""
        return self._blanked_sum / max(self.frames, 1)

    @property
    def level_dbfs(self) -> float:
        """The mean power of the frames and their noise, without interference."""
        return decibels(self._power_sum / max(self.frames, 1))

    @property
    def leak_dbc(self) -> float | None:
        """The transmitter's LO leakage over the rest of its signal in dB, or None below -30."""
        share = self._leakage_sum / max(self.frames, 1)
        return decibels(share / max(1 - share, 0.1)) if decibels(share) > _LEAST_DBC else None

    def lags(self, *, final: bool) -> list[int]:
        """Return by how many samples each antenna is behind the first, as far as that is sure."""
        return self._lag_reporter.final_lags if final else self._lag_reporter.lags

    def carriers(self) -> list[dict[str, Any]]:
        """Return the `frequency_hz`, `dbfs` and `dbc` of each interfering carrier, strongest first.

        They are those of the last frame that had any, without the ones below -30 dBc. With no frame
        to compare them with, they are all that the first antenna has, and `dbc` is None.
        """
        synced = self._last_with_carriers
        carriers: list[Carrier] = synced.carriers if synced else self._backlog.carriers(0)
        return [
            {
                "frequency_hz": carrier.frequency * self._preset.sample_rate,
                "dbfs": decibels(carrier.power),
                "dbc": decibels(carrier.power) - self.level_dbfs if self.frames else None,
            }
            for carrier in sorted(carriers, key=lambda carrier: -carrier.power)
            if not self.frames or decibels(carrier.power) > self.level_dbfs + _LEAST_DBC
        ]

    def report(self) -> dict[str, Any]:
        """Return the clock offset, the interference and any antenna lags, under --json's keys."""
        frames = self.frames
        report = {
            "clock_offset_ppm": 1e6 * self._clock_offset_sum / frames if frames else None,
            "carriers": self.carriers(),
            "leak_dbc": self.leak_dbc,
            "burst_duty": self.impulse_duty,
        }
        lags = self.lags(final=True)
        return report | {"antenna_lag": lags} if any(lags) else report
