# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel sounder's flowgraphs: its transmitter, and the receive chains that find its frames.

The frames and their analysis are in _sounding. This adds the streaming, and the saving of the
measured channels.
"""

import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt

from .. import _native_blocks
from .._blocks import endpoints, rates
from .._blocks.framing import search_of
from .._blocks.receiver_stages import synchronizer
from .._blocks.results import Step, Tag
from .._blocks.sync_tags import SYNC_TAG
from .._channel import measured
from .._channel.antennas import Antenna
from .._detection.equalizer import equalize
from .._modem.preset import Preset, burst_of, check_preset_rate
from .._native_blocks import StepState
from .._sounding.analysis import Analysis, FrameIdentifier
from .._sounding.frames import SoundingFrames
from .._support import files
from .._support.checks import Samples
from .._support.powers import decibels
from .._sync.resampling import BurstResampler
from .._sync.transmit import shape_burst
from .._waveform.frame import Frame
from .._waveform.modulation import modulate
from .input_stream import InputStream
from .receive_chains import PacketChain, ReceiveChain, ReceiverOptions

_QUIET_SECONDS = 2.0  # without a frame, after which a run on a radio is taken to be over
_CHECKED_EVERY = 64  # one frame in so many is identified as it arrives, for the link monitor


class _Sounding:
    """The state of a SoundingTransmitter, which makes one frame in each step."""

    def __init__(
        self,
        preset: Preset,
        modulation: str,
        total: int,
        numbers: Iterator[int | None],
        rate: float,
    ) -> None:
        check_preset_rate(rate, preset, "the output's")
        self._burst, self._sounding = burst_of(preset), SoundingFrames(preset.frame)
        self._modulation, self._total, self._numbers = modulation, total, numbers
        self._resample = BurstResampler(rate, preset)
        self._next: int | None = None  # read ahead, since the end of an unbroken run is tagged
        self._ended = self._in_run = False
        self.frames = 0

    def step(self, *_: object) -> Step:
        """Return the samples of the frame whose number the last step read, if it read one."""
        number = self._next
        try:
            self._next = next(self._numbers)
        except StopIteration:
            self._next, self._ended = None, True
        if number is None:
            return Step(StepState.FINISHED if self._ended else StepState.HOLDING)
        label = self._sounding.label(number, self._total, self._modulation)
        body = modulate(self._sounding.frames[label.waveform], self._sounding.symbols(label))
        samples = self._resample(shape_burst(self._burst, body))
        tags = [] if self._in_run else [Tag(0, "tx_sob", pmt.PMT_T)]
        self.frames += 1
        self._in_run = self._next is not None
        if not self._in_run:
            tags.append(Tag(len(samples) - 1, "tx_eob", pmt.PMT_T))
        return Step(StepState.HOLDING, samples=samples, tags=tags)


class SoundingTransmitter(_native_blocks.VariableRateStage):
    """A source of sounding frames at `rate` hertz, with tx_sob and tx_eob around each unbroken run.

    Args:
        total: the frames in the whole run, which each frame announces; 0 for a run with no end.
        numbers: of the frames to send, with None for "nothing just now". The stream ends with them.
    """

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
        super().__init__("otfs_sounder", self._state.step)

    def stats(self) -> dict[str, int]:
        """Return the count of `frames` so far."""
        return {"frames": self._state.frames}


class SoundingChain(ReceiveChain):
    """Collects the sounding frames on a stream's first antenna, up to `most_frames` of them.

    Detectors are slower than the air, so the frames wait in a temporary file for analyse().
    """

    def __init__(self, stream: InputStream, most_frames: int | None = None) -> None:
        preset, self.frames, self._most_frames = stream.preset, 0, most_frames
        self._spool, self._identify = files.temporary(), FrameIdentifier(preset)
        sink = endpoints.FrameSink(self._on_burst, burst_of(preset).body_length, SYNC_TAG)
        sync = synchronizer(preset)
        super().__init__(
            stream, [*rates.to_modem(stream.rate, preset), sync, sink], search_of(sync)
        )
        self.ends.append(sink)
        self._samples_at_last_frame = 0  # that the meter had counted

    @property
    def delivered(self) -> int:
        """The count of frames that have been collected."""
        return self.frames

    def _on_burst(self, body: Samples, tag: Any) -> None:
        if self.frames == self._most_frames:
            return
        sync = pmt.to_python(tag)
        if self.frames % _CHECKED_EVERY == 0 and (identified := self._identify(body, sync)):
            self.last_frame = sync | {"snr_db": decibels(identified.antenna.snr)}
        if self.last_frame:  # so the bursts are a sounding's
            pickle.dump((body, sync), self._spool)
            self.frames, self._samples_at_last_frame = self.frames + 1, self.meter.samples
        if self.frames == self._most_frames:
            self.finish()

    def finish_if_run_is_over(self) -> None:
        """End a radio's stream if frames have come, and then none for a while."""
        quiet = self.meter.samples - self._samples_at_last_frame
        if self.radio and self.frames and quiet > _QUIET_SECONDS * self.rate:
            self.finish()

    def report(self) -> dict[str, Any]:
        """Return the input's measurements, and the last checked frame's SNR and carrier offset."""
        latest = {key: self.last_frame.get(key) for key in ("snr_db", "carrier_offset_hz")}
        return latest | super().report()

    def analyse(self, analysis: Analysis, progress: Callable[[int], None]) -> None:
        """Add the collected frames to `analysis`, and tell progress() how many are done.

        It can be called once only, since it deletes the temporary file.
        """
        with self._spool as spool:
            spool.seek(0)
            for done in range(self.frames):
                analysis.add(*pickle.load(spool))
                progress(done + 1)


class InspectionChain(PacketChain):
    """The packet receiver, for a recording that may turn out to hold a sounding instead.

    A sounding's frames have no header, so the packet receiver can read none of them. A second
    synchronizer looks for them on the first antenna, until a packet shows that there is no need.
    """

    def __init__(self, stream: InputStream, **handlers: Callable[[Any], None]) -> None:
        from gnuradio import blocks, gr

        super().__init__(stream, ReceiverOptions(), record=None, whole_spectrum=True, **handlers)
        preset = stream.preset
        self._identify, self._gate = FrameIdentifier(preset), blocks.copy(gr.sizeof_gr_complex)
        self.sounding_frames, self._snr_sum, self._carrier_sum = 0, 0.0, 0.0
        self._last_sounding: tuple[Frame, Antenna] | None = None
        sink = endpoints.FrameSink(self._on_burst, burst_of(preset).body_length, SYNC_TAG)
        chain = [self._gate, *rates.to_modem(stream.rate, preset), synchronizer(preset), sink]
        stream.graph.connect(stream.tuners[0] if stream.tuners else (stream.source, 0), *chain)
        self._blocks = chain  # a flowgraph does not keep its Python blocks alive
        self.ends.append(sink)

    @property
    def delivered(self) -> int:
        """The count of packets, or of sounding frames if there is no packet."""
        return super().delivered or self.sounding_frames

    def sounding_symbols(self) -> Samples:
        """Return the equalized symbols of the last sounding frame, or none if there was none."""
        if self._last_sounding is None:
            return np.empty(0, np.complex64)
        frame, antenna = self._last_sounding
        return equalize(frame, antenna.received, antenna.channel, antenna.noise_var)

    def _on_burst(self, body: Samples, tag: Any) -> None:
        if super().delivered:
            self._gate.set_enabled(False)
            return
        sync = pmt.to_python(tag)
        if identified := self._identify(body, sync):
            label, antenna = identified
            self._last_sounding = self._identify.frames.frames[label.waveform], antenna
            self.sounding_frames += 1
            self._snr_sum += decibels(antenna.snr)
            self._carrier_sum += sync["carrier_offset_hz"]
            self.last_frame = sync | {"snr_db": decibels(antenna.snr)}

    def report(self) -> dict[str, Any]:
        """Return the packet receiver's report. If that has read nothing but there is a sounding,
        add `sounding_frames`, and give their mean SNR and carrier offset."""
        report, count = super().report(), self.sounding_frames
        if count and report["snr_db"] is None:
            report |= {"sounding_frames": count, "snr_db": self._snr_sum / count}
            report |= {"carrier_offset_hz": self._carrier_sum / count}
        return report


def check_save(name: str | None, force: bool) -> None:
    """Raise an error unless save() can write to this name. None is accepted."""
    if name is not None and not measured.names_channel_file(name):
        raise ValueError(f"cannot tell the format of {name}: end it in .mat or .npz")
    files.check_writable(name, force)


def save(analysis: Analysis, name: str, force: bool) -> None:
    """Write each frame's channel and measurements to a .mat or .npz file."""
    measurements = {key: values[: len(analysis.channels)] for key, values in analysis.facts.items()}
    with files.create(name, force) as file:
        measured.write(
            file, name[name.rindex(".") :], analysis.preset.frame, analysis.channels, measurements
        )
