# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver's frames have shown so far, for a command to report."""

from collections import deque
from dataclasses import astuple
from typing import Any

from .._blocks.air import BurstSync
from .._modem.preset import Preset
from .._support.powers import decibels
from .._sync.excision import CleanBacklog
from .._sync.spectral_lines import Carrier
from .._sync.synchronizer import SyncedFrame
from .frame_measurements import FrameMeasurements, examine, has_iq_skew

_EXAMINED = 5  # frames whose median counts: the first ones, and then one for each second of air
_LEAST_DBC = -30  # a weaker carrier harms nothing


class LinkStatistics:
    """The synchronizer's thread only notes frames. Whoever asks for symptoms examines them."""

    def __init__(self, preset: Preset, sync: BurstSync) -> None:
        self._preset = preset
        self._backlog: CleanBacklog = sync._state._sync.backlog
        sync._state.witness, self._lags = self._note, sync._state.lags
        self.frames = self.frames_hit = 0
        self._with_carriers: SyncedFrame | None = None
        self._blanked = self._clock = self._clipped = self._power = self._leak = self._due = 0.0
        self._waiting: deque[SyncedFrame] = deque(maxlen=_EXAMINED)
        self._examined: deque[FrameMeasurements] = deque(maxlen=_EXAMINED)
        self._skewed: deque[bool] = deque(maxlen=_EXAMINED)
        self._latest: deque[SyncedFrame] = deque(maxlen=3)

    def _note(self, found: SyncedFrame) -> None:
        self.frames += 1
        self.frames_hit += found.blanked > 0
        self._blanked += found.blanked
        self._clock += found.clock_offset
        self._clipped += found.clipped
        self._power += found.power
        self._leak += found.leak
        self._latest.append(found)
        if found.carriers:
            self._with_carriers = found
        if self.frames <= _EXAMINED or found.sample >= self._due:
            self._waiting.append(found)
            self._due = found.sample + self._preset.sample_rate

    def symptoms(self, final: bool) -> FrameMeasurements | None:
        """None while there are too few frames to tell, and more may come."""
        while self._waiting:
            found = self._waiting.popleft()
            self._examined.append(examine(self._preset, found))
            self._skewed.append(has_iq_skew(self._preset, found))
        if len(self._examined) < (1 if final else _EXAMINED):
            return None
        columns = zip(*map(astuple, self._examined))
        return FrameMeasurements(*(sorted(own)[(len(own) - 1) // 2] for own in columns))

    def iq_skew(self, final: bool) -> bool:
        """Return whether most frames that symptoms() has examined have I and Q out of step. At
        the end the last frames are asked too, since a file may lose a value anywhere."""
        last = [has_iq_skew(self._preset, found) for found in tuple(self._latest)] if final else []
        return any(2 * sum(votes) > len(votes) for votes in (self._skewed, last))

    @property
    def clipped(self) -> float:
        return self._clipped / max(self.frames, 1)

    @property
    def burst_duty(self) -> float:
        return self._blanked / max(self.frames, 1)

    @property
    def level_dbfs(self) -> float:
        """Of the frames and their noise, without interference."""
        return decibels(self._power / max(self.frames, 1))

    @property
    def leak_dbc(self) -> float | None:
        share = self._leak / max(self.frames, 1)
        return decibels(share / max(1 - share, 0.1)) if decibels(share) > _LEAST_DBC else None

    def lags(self, final: bool) -> list[int]:
        """Return by how many samples each antenna is behind the first, as far as that is sure."""
        return self._lags.final_lags if final else self._lags.lags

    def carriers(self) -> list[dict[str, Any]]:
        """The strongest first. With no frame to compare them with, `dbc` is None."""
        found = self._with_carriers
        seen: list[Carrier] = found.carriers if found else self._backlog.carriers(0)
        return [
            {
                "frequency_hz": carrier.frequency * self._preset.sample_rate,
                "dbfs": decibels(carrier.power),
                "dbc": decibels(carrier.power) - self.level_dbfs if self.frames else None,
            }
            for carrier in sorted(seen, key=lambda carrier: -carrier.power)
            if not self.frames or decibels(carrier.power) > self.level_dbfs + _LEAST_DBC
        ]

    def report(self) -> dict[str, Any]:
        return {
            "clock_offset_ppm": 1e6 * self._clock / self.frames if self.frames else None,
            "carriers": self.carriers(),
            "leak_dbc": self.leak_dbc,
            "burst_duty": self.burst_duty,
        } | ({"antenna_lag": lags} if any(lags := self.lags(final=True)) else {})
