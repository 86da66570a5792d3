# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of a sounding, as blocks on a feed."""

import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt

from .. import _native_blocks
from .._blocks import endpoints, rates
from .._blocks.receiver_stages import synchronizer
from .._blocks.sync_tags import SYNC_TAG
from .._channel import measured
from .._channel.antennas import Antenna
from .._detection.equalizer import equalize
from .._modem.preset import Preset, burst_of, check_preset_rate
from .._sounding.analysis import Analysis, FrameIdentifier
from .._sounding.frames import SoundingFrames
from .._support import files
from .._support.checks import Samples
from .._support.powers import decibels
from .._sync.resampling import BurstResampler
from .._sync.transmit import shape_burst
from .._waveform.frame import Frame
from .._waveform.modulation import modulate
from .receive_chains import Decoding, Feed, Listener, Monitor

_QUIET_SECONDS = 2.0
_CHECKED_EVERY = 64  # frames, for the warnings


class _Sounding:
    def __init__(
        self,
        preset: Preset,
        modulation: str,
        total: int,
        numbers: Iterator[int | None],
        rate: float,
    ) -> None:
        check_preset_rate(rate, preset, "the output's")
        self._burst, self._known = burst_of(preset), SoundingFrames(preset.frame)
        self._modulation, self._total, self._numbers = modulation, total, numbers
        self._resample = BurstResampler(rate, preset)
        self._next: int | None = None  # read ahead, since a burst's end is tagged
        self._ended = self._in_burst = False
        self.frames = 0

    def step(self, *_: object) -> "_native_blocks._Step":
        number, self._next = self._next, next(self._numbers, -1)
        if self._next == -1:
            self._next, self._ended = None, True
        if number is None:
            return 0, np.empty(0, np.complex64), [], None if self._ended else True
        label = self._known.label(number, self._total, self._modulation)
        sent = modulate(self._known.frames[label.waveform], self._known.symbols(label))
        samples = self._resample(shape_burst(self._burst, sent))
        tags = [] if self._in_burst else [(0, "tx_sob", pmt.PMT_T)]
        self._in_burst, self.frames = self._next is not None, self.frames + 1
        if not self._in_burst:
            tags.append((len(samples) - 1, "tx_eob", pmt.PMT_T))
        return 0, samples, tags, True


class SoundingTransmitter(_native_blocks.VariableRateStage):
    """Sends the frames of these numbers, out of `total`, and ends with them."""

    error = None

    def __init__(
        self,
        preset: Preset,
        modulation: str,
        total: int,
        numbers: Iterator[int | None],
        rate: float,
    ) -> None:
        self._state = _Sounding(preset, modulation, total, numbers, rate)
        super().__init__("otfs_sounder", 0, self._state.step, lambda _: None, "", 1)

    def stats(self) -> dict[str, int]:
        return {"frames": self._state.frames}


class SoundingReceiver(Monitor):
    """Detectors are slower than the air, so the frames wait in a temporary file for analyse()."""

    def __init__(self, feed: Feed, most_frames: int | None = None) -> None:
        preset, self.frames, self._most = feed.preset, 0, most_frames
        self._spool, self._read = files.temporary(), FrameIdentifier(preset)
        sink = endpoints.FrameSink(self._take, burst_of(preset).body_length, SYNC_TAG)
        sync = synchronizer(preset)
        super().__init__(feed, [*rates.to_modem(feed.rate, preset), sync, sink], sync)
        self.ends.append(sink)
        self.last_frame_at = 0  # samples that the meter had seen by then

    @property
    def delivered(self) -> int:
        return self.frames

    def _take(self, body: Samples, tag: Any) -> None:
        if self.frames == self._most:
            return
        sync = pmt.to_python(tag)
        if self.frames % _CHECKED_EVERY == 0:
            label, found = self._read(body)
            if label:
                self.last = sync | {"snr_db": decibels(found.snr)}
        if self.last:
            pickle.dump((body, sync), self._spool)
            self.frames, self.last_frame_at = self.frames + 1, self.meter.samples
        if self.frames == self._most:
            self.finish()

    def report(self) -> dict[str, Any]:
        return {
            key: self.last.get(key) for key in ("snr_db", "carrier_offset_hz")
        } | super().report()

    def analyse(self, analysis: Analysis, progress: Callable[[int], None]) -> None:
        with self._spool as spool:
            spool.seek(0)
            for done in range(self.frames):
                analysis.add(*pickle.load(spool))
                progress(done + 1)


class Inspector(Listener):
    """The packet receiver, for a recording that may turn out to hold a sounding instead.

    A sounding's frames have no header, so the packet receiver can read none of them. A second
    synchronizer looks for them on the first antenna, until a packet shows that there is no need.
    """

    def __init__(self, feed: Feed, **handlers: Callable[[Any], None]) -> None:
        from gnuradio import blocks, gr

        super().__init__(feed, Decoding(), copy=None, whole_spectrum=True, **handlers)
        preset = feed.preset
        self._read, self._gate = FrameIdentifier(preset), blocks.copy(gr.sizeof_gr_complex)
        self.sounding_frames, self._snr_sum, self._carrier_sum = 0, 0.0, 0.0
        self._last_frame: tuple[Frame, Antenna] | None = None
        sink = endpoints.FrameSink(self._identify, burst_of(preset).body_length, SYNC_TAG)
        chain = [self._gate, *rates.to_modem(feed.rate, preset), synchronizer(preset), sink]
        feed.graph.connect(feed.tuners[0] if feed.tuners else (feed.source, 0), *chain)
        self._chain = chain  # a flowgraph does not keep its Python blocks alive
        self.ends.append(sink)

    @property
    def delivered(self) -> int:
        return super().delivered or self.sounding_frames

    def sounding_symbols(self) -> Samples:
        """Return the equalized symbols of the last sounding frame, or none if there was none."""
        if self._last_frame is None:
            return np.empty(0, np.complex64)
        frame, found = self._last_frame
        return equalize(frame, found.received, found.channel, found.noise_var)

    def _identify(self, body: Samples, tag: Any) -> None:
        if super().delivered:
            self._gate.set_enabled(False)
            return
        label, found = self._read(body)
        if label:
            sync, frame = pmt.to_python(tag), self._read.frames.frames[label.waveform]
            self._last_frame = frame, found
            self.sounding_frames += 1
            self._snr_sum += decibels(found.snr)
            self._carrier_sum += sync["carrier_offset_hz"]
            self.last = sync | {"snr_db": decibels(found.snr)}

    def report(self) -> dict[str, Any]:
        """Return the packet receiver's report. If that has read nothing but there is a sounding,
        add `sounding_frames`, and give their mean SNR and carrier offset."""
        report, count = super().report(), self.sounding_frames
        if count and report["snr_db"] is None:
            report |= {"sounding_frames": count, "snr_db": self._snr_sum / count}
            report |= {"carrier_offset_hz": self._carrier_sum / count}
        return report


def leave_after_run(receiver: SoundingReceiver) -> None:
    """On a radio, a run is over once nothing more has come for a while."""
    quiet = receiver.meter.samples - receiver.last_frame_at
    if receiver.feed.radio and receiver.frames and quiet > _QUIET_SECONDS * receiver.rate:
        receiver.finish()


def check_save(name: str | None, force: bool) -> None:
    if name is not None and not measured.names_channel_file(name):
        raise ValueError(f"cannot tell the format of {name}: end it in .mat or .npz")
    files.check_writable(name, force)


def save(analysis: Analysis, name: str, force: bool) -> None:
    facts = {key: values[: len(analysis.channels)] for key, values in analysis.facts.items()}
    with files.create(name, force) as file:
        measured.write(
            file, name[name.rindex(".") :], analysis.preset.frame, analysis.channels, facts
        )
