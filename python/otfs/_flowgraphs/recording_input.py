# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording as a receiver's input: its sample rate, its preset, and where its signal lies.

What the user leaves open is taken from the recording's metadata. If nothing is received and the
user has not said where the signal is, the recording is read again, tuned to each place where its
spectrum shows one. The synchronizer itself finds a signal that is near the tuning.
"""

import bisect
import math
from collections.abc import Callable
from contextlib import ExitStack

from .._blocks import endpoints
from .._modem.preset import PRESETS, check_preset_rate, preset_name
from .._recordings import Recording, open_recording
from .._support import checks
from .._sync.preamble import MAX_OFFSET, PULL_IN
from .._waveform.pulse import ROLL_OFF
from . import misread_recordings
from .input_stream import InputOptions, InputStream
from .receive_chains import Chain, ReceiveChain
from .tuner import Tuner

_MOST_RETRIES = 2  # other tunings to try, each of which reads the recording again
_WHY_NONE_FOUND = (
    "it may hold no gr-otfs signal, or too weak a one; or --preset, --rate or --format is wrong"
)
_WHY_NONE_READ = (
    "they may be too weak, or of another preset or kind: otfs sound --from reads a sounding, and "
    "otfs rx reads packets"
)


class RecordingInput:
    """Opens a recording on `stack`, and checks the user's options against it.

    Attributes:
        rate: its samples a second.
        offset: the tuning, in hertz above its centre.
    """

    def __init__(self, options: InputOptions, stack: ExitStack) -> None:
        self._options, self._stack = options, stack
        recording = self.recording = self._open()
        self.preset = options.preset or recording.preset or PRESETS["narrow"]
        if recording.preset and recording.preset != self.preset:
            checks.caution(f"{options.name} was made with --preset {preset_name(recording.preset)}")
        self.rate = recording.rate or self.preset.sample_rate
        if recording.rate is None:
            checks.caution(
                f"no sample rate is given: taking the preset's, {self.rate / 1e6:g} MS/s"
            )
        check_preset_rate(self.rate, self.preset, "the recording's")
        self._antennas = recording.antennas(options.antennas)

        self.offset = options.offset or 0.0
        # Whether the offset follows from --freq and the recording's centre.
        self._by_frequency = options.frequency is not None and options.offset is None
        # A centre of zero far from --freq stands for "not known".
        unknown = recording.frequency == 0 and (options.frequency or 0) > self.rate / 2
        if self._by_frequency and (recording.frequency is None or unknown):
            self._by_frequency = False
            if not options.uses_carrier:
                checks.caution(
                    f"{options.name} does not give its centre, so --freq cannot tune it: --offset "
                    "gives the signal's distance from the centre"
                )
        if self._by_frequency:
            self.offset = min(
                (self._offset_from(centre) for _, centre in recording.centres), key=abs
            )
        self._check_offset()
        # The offsets, in Hz, of what looks like the signal in the spectrum, away from the tuning.
        self._candidates: list[float] = []

    def _open(self) -> Recording:
        options = self._options
        return open_recording(options.name, self._stack, options.format, options.rate)

    def _offset_from(self, centre: float) -> float:
        """Return how far --freq is above a centre frequency, in hertz."""
        return (self._options.frequency or 0.0) - centre

    def _check_offset(self) -> None:
        """Refuse a signal outside the recording's band, and warn of one that is partly outside."""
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
        """Return the signal's offset at a sample, and for how many samples that holds.

        The offset is in cycles a sample, and changes where the recording was retuned. It is None
        while the signal is outside the band.
        """
        if not self._by_frequency:
            return self.offset / self.rate, math.inf
        centres = self.recording.centres
        after = max(1, bisect.bisect_right(centres, (sample, math.inf)))
        offset = self._offset_from(centres[after - 1][1]) / self.rate
        duration = centres[after][0] - sample if after < len(centres) else math.inf
        return (offset if abs(offset) <= 0.5 else None), duration

    def receive(self, run_chain: Callable[[InputStream], Chain]) -> Chain:
        """Receive the recording, and return the chain that delivered, or else the first one.

        run_chain(stream) runs a new chain to the end. If that delivers nothing, and the user has
        not said where the signal is, it is called again for each place where the signal seems to
        be.
        """

        def attempt() -> Chain:
            tuned = self.offset or (self._by_frequency and self.recording.may_retune)
            antennas, centres = self._antennas, self.recording.centres
            source = endpoints.IteratorSource(self.recording.chunks(antennas), outputs=antennas)
            tuners = [Tuner(self._offsets) for _ in range(antennas) if tuned]
            return run_chain(
                InputStream(
                    source, self.rate, self.preset, tuners, centres=centres, antennas=antennas
                )
            )

        first = attempt()
        offset_is_given = self._by_frequency or self._options.offset is not None
        if first.delivered:
            found_hz = first.report()["carrier_offset_hz"] or 0.0
            if not offset_is_given and abs(found_hz) > PULL_IN * self.preset.symbol_rate:
                self._say_found_at(found_hz)
            return first
        signals = first.spectrum.signals()
        reach = MAX_OFFSET * self.preset.symbol_rate  # of the synchronizer's search, in Hz
        if self.recording.format.real:  # the negative frequencies are a mirror image
            signals = [offset for offset in signals if offset > 0]
        # Headers were read, and there is a signal near this tuning, so they are no alias.
        if first.last_frame and any(abs(offset - self.offset) < reach for offset in signals):
            return first
        self._candidates = [offset for offset in signals if abs(offset - self.offset) > reach / 2]
        if offset_is_given or first.cut_short or self.recording.from_pipe:
            return first
        for candidate in self._candidates[:_MOST_RETRIES]:
            self.offset, self.recording = self._rounded(candidate), self._open()
            if (retry := attempt()).delivered:
                self._candidates = []
                self._say_found_at(self.offset + retry.report()["carrier_offset_hz"])
                return retry
            if retry.cut_short:
                break
        self.offset = 0.0
        return first

    def _say_found_at(self, offset: float) -> None:
        checks.caution(f"the signal is off centre, and was found at {self._tuning_option(offset)}")

    def _rounded(self, hertz: float) -> float:
        """Return a frequency to the kilohertz, or finer for a signal under a megahertz wide."""
        return round(hertz, max(-3, 3 - math.floor(math.log10(self.preset.symbol_rate))))

    def _tuning_option(self, offset: float) -> str:
        """Return the option that would tune this far from the centre."""
        unit, scale = ("M", 1e6) if self.rate >= 1e6 else ("k", 1e3)
        text = f"--offset {self._rounded(offset) / scale:g}{unit}"
        if self.recording.frequency is None:
            return text
        frequency = self._rounded(self.recording.frequency + offset)
        return f"{text}, which is --freq {frequency / 1e6:.10g}M"

    def explain_no_frames(self, chain: ReceiveChain) -> str | None:
        """Return why no frame could be read, if reading the recording in other ways shows that."""
        if chain.lacks_antennas and not chain.last_frame:
            unused = self.recording.channels > 1
            remedy = "give --antennas 2" if unused else "record two antennas, or send one stream"
            return f"they have two streams, which one antenna cannot separate: {remedy}"
        if chain.last_frame or self.recording.from_pipe:
            return None
        return misread_recordings.explain(self._options.name, self._options.format, chain)

    def remarks(self, chain: ReceiveChain, cause: str | None) -> list[str]:
        """Return lines that say if the recording was cut short, and why it gave nothing."""
        name, recording, remarks = self._options.name, self.recording, []
        if recording.truncated:
            remarks.append(
                f"{name} is truncated: it was decoded as far as its {recording.samples_read} "
                "samples go"
            )
        elsewhere = None
        if self._candidates:
            elsewhere = f"a signal seems to be at {self._tuning_option(self._candidates[0])}"
        if not chain.last_frame:
            if count := chain.statistics.frames:
                unread = f"{count} frames were found in {name}, but none could be read"
                remarks.append(f"{unread}: {cause or elsewhere or _WHY_NONE_READ}")
            else:
                remarks.append(
                    f"no frames were found in {name}: {cause or elsewhere or _WHY_NONE_FOUND}"
                )
        elif elsewhere:
            remarks.append(f"those frames may be an alias, with a false offset: {elsewhere}")
        return remarks
