# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording on its way to the receiver: its rate, its preset, and where its signal lies."""

import bisect
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

from .._blocks import endpoints, rates
from .._modem.preset import PRESETS, Preset, preset_name
from .._recordings import Recording, open_recording
from .._support import checks
from .._sync.preamble import MAX_OFFSET
from .._sync.pulse import ROLL_OFF
from . import misread_recordings
from .receive_chains import Feed, Monitor
from .tuner import Tuner

Listening = TypeVar("Listening", bound=Monitor)

_MOST_RETRIES = 2
_UNKNOWN = (
    "it may hold no gr-otfs signal, or too weak a one; or --preset, --rate or --format is wrong"
)
_UNREAD = (
    "they may be too weak, or of another preset or kind: otfs sound --from reads a sounding, and "
    "otfs rx reads packets"
)


@dataclass(frozen=True)
class Request:
    """What the user has said of a recording. None leaves it to the recording."""

    name: str
    format: str | None = None
    rate: float | None = None
    preset: Preset | None = None
    frequency: float | None = None  # of the signal
    offset: float | None = None  # of the signal from the recording's centre
    antennas: int | None = None  # its first channels


class Playback:
    def __init__(self, request: Request, stack: ExitStack) -> None:
        self._request, self._stack = request, stack
        recording = self.recording = self._open()
        self.preset = request.preset or recording.preset or PRESETS["narrow"]
        if recording.preset and recording.preset != self.preset:
            checks.caution(f"{request.name} was made with --preset {preset_name(recording.preset)}")
        self.rate = recording.rate or self.preset.sample_rate
        if recording.rate is None:
            checks.caution(
                f"no sample rate is given: taking the preset's, {self.rate / 1e6:g} MS/s"
            )
        rates.check(self.rate, self.preset, "the recording's")
        self._antennas = recording.antennas(request.antennas)

        self.offset = request.offset or 0.0
        self._by_frequency = request.frequency is not None and request.offset is None
        # A centre of zero far from --freq stands for "not known".
        unknown = recording.frequency == 0 and (request.frequency or 0) > self.rate / 2
        if self._by_frequency and (recording.frequency is None or unknown):
            self._by_frequency = False
            checks.caution(
                f"{request.name} does not give its centre, so --freq cannot tune it: --offset "
                "gives the signal's distance from the centre"
            )
        if self._by_frequency:
            self.offset = min((self._from(centre) for _, centre in recording.centres), key=abs)
        self._check_offset()
        self._sightings: list[float] = []  # of something like the signal, away from the tuning

    def _open(self) -> Recording:
        request = self._request
        return open_recording(request.name, self._stack, request.format, request.rate)

    def _from(self, centre: float) -> float:
        return (self._request.frequency or 0.0) - centre

    def _check_offset(self) -> None:
        where = f"{self.offset / 1e6:+g} MHz from the recording's centre"
        if self.recording.frequency is not None:
            where += f" of {self.recording.frequency / 1e6:g} MHz"
        span = f"it spans {self.rate / 2e6:g} MHz either side"
        if abs(self.offset) > self.rate / 2:
            option = "--freq" if self._by_frequency else "--offset"
            raise ValueError(f"{option} puts the signal {where}, but {span}: check that value")
        if abs(self.offset) + (1 + ROLL_OFF) * self.preset.symbol_rate / 2 > self.rate / 2:
            checks.caution(f"a part of the signal is missing: it is {where}, and {span}")

    def _offsets(self, sample: int) -> tuple[float | None, float]:
        """A recording may have been retuned on its way."""
        if not self._by_frequency:
            return self.offset / self.rate, math.inf
        centres = self.recording.centres
        after = max(1, bisect.bisect_right(centres, (sample, math.inf)))
        offset = self._from(centres[after - 1][1]) / self.rate
        lasting = centres[after][0] - sample if after < len(centres) else math.inf
        return (offset if abs(offset) <= 0.5 else None), lasting

    def play(self, listen: Callable[[Feed], Listening]) -> Listening:
        """listen(feed) runs a receiver to the end. If that delivers nothing, and the user
        has not said where the signal is, it is called again for each place where it seems to be."""

        def attempt() -> Listening:
            tuned = self.offset or (self._by_frequency and self.recording.may_retune)
            antennas, centres = self._antennas, self.recording.centres
            source = endpoints.IteratorSource(self.recording.chunks(antennas), outputs=antennas)
            tuners = [Tuner(self._offsets) for _ in range(antennas) if tuned]
            return listen(Feed(source, self.rate, self.preset, tuners, None, centres, antennas))

        first = attempt()
        if first.delivered:
            return first
        seen, reach = first.spectrum.signals(), MAX_OFFSET * self.preset.symbol_rate
        if self.recording.format.real:  # the negative frequencies are a mirror image
            seen = [place for place in seen if place > 0]
        if first.last and any(abs(place - self.offset) < 2 * reach for place in seen):
            return first
        self._sightings = [place for place in seen if abs(place - self.offset) > reach / 2]
        told = self._by_frequency or self._request.offset is not None
        if told or first.cut_short or self.recording.from_pipe:
            return first
        for place in self._sightings[:_MOST_RETRIES]:
            self.offset, self.recording = self._rounded(place), self._open()
            if (again := attempt()).delivered:
                self._sightings = []
                found = self._place(self.offset + again.report()["carrier_offset_hz"])
                checks.caution(f"the signal is off centre, and was found at {found}")
                return again
            if again.cut_short:
                break
        self.offset = 0.0
        return first

    def _rounded(self, hertz: float) -> float:
        """Return a frequency to the kilohertz, or finer for a signal under a megahertz wide."""
        return round(hertz, max(-3, 3 - math.floor(math.log10(self.preset.symbol_rate))))

    def _place(self, where: float) -> str:
        """Return the option that would tune this far from the centre."""
        unit, scale = ("M", 1e6) if self.rate >= 1e6 else ("k", 1e3)
        text = f"--offset {self._rounded(where) / scale:g}{unit}"
        if self.recording.frequency is None:
            return text
        frequency = self._rounded(self.recording.frequency + where)
        return f"{text}, which is --freq {frequency / 1e6:.10g}M"

    def cause(self, listener: Monitor) -> str | None:
        """Return why no frame could be read, if reading the recording in other ways shows that."""
        if listener.last or self.recording.from_pipe:
            return None
        return misread_recordings.explain(self._request.name, self._request.format, listener)

    def remarks(self, listener: Monitor, cause: str | None) -> list[str]:
        """Return lines that say if the recording was cut short, and why it gave nothing."""
        name, recording, remarks = self._request.name, self.recording, []
        if recording.truncated:
            remarks.append(
                f"{name} is truncated: it was decoded as far as its {recording.samples_read} "
                "samples go"
            )
        elsewhere = self._sightings and f"a signal seems to be at {self._place(self._sightings[0])}"
        if not listener.last:
            if count := listener.witness.frames:
                found = f"{count} frames were found in {name}, but none could be read"
                remarks.append(f"{found}: {cause or elsewhere or _UNREAD}")
            else:
                remarks.append(f"no frames were found in {name}: {cause or elsewhere or _UNKNOWN}")
        elif elsewhere:
            remarks.append(f"those frames may be an alias, with a false offset: {elsewhere}")
        return remarks
