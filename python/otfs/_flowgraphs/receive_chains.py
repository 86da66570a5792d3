# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive chains: a receiver's blocks on an input stream, with the measurements for a report.

    source -> gate -+-> tuner -> receiver's blocks
                    +-> meter

A gate is a Head block, which lets the chain end a radio's endless stream and still drain. A
recording's source can end itself, so it has none. Only a recording that is off centre has tuners.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from gnuradio import gr

from .._blocks import endpoints, pmts
from .._blocks.burst_search import BurstSearch
from .._blocks.framing import search_of
from .._blocks.receiver import receiver, synchronizer_of
from .._detection import Detector
from .._diagnosis.link_statistics import LinkStatistics
from .._diagnosis.spectrum import Spectrum
from .._estimation import Method
from .._modem.preset import Preset, preset_name
from .._support.checks import Samples
from .._support.settings import name_in
from .input_stream import InputMeter, InputStream

_AVERAGED = ("snr_db", "sinr_db", "evm_percent", "carrier_offset_hz")  # of the frames' reports
_GATE_BUFFER_SAMPLES = 1 << 19  # rides out a pause of the receiver


class ReceiveChain:
    """Connects a receiver's blocks to an input stream, and measures that stream.

    A recording's spectrum is measured until something has been delivered, to tell where else the
    signal may be. A subclass supplies the blocks, defines `delivered` and sets `last_frame`.

    Args:
        receiver_blocks: are connected in a row. The first has an input for each antenna.
        search: of the synchronizer among them, or inside one of them.
        record: is given all samples, as the source gave them: an array for each antenna.
        whole_spectrum: measure the spectrum to the end of the stream.

    Attributes:
        last_frame: the report of the last frame that could be read; empty until there is one.
        two_stream_frames: how many of the frames found had two streams, read or not.
        cut_short: whether finish() has been called.
        cpu_remedies: what the user could change to lighten the work, as phrases for a warning.
        ends: the sinks whose errors endpoints.run() is to raise.
    """

    def __init__(
        self,
        stream: InputStream,
        receiver_blocks: list[Any],
        search: BurstSearch,
        *,
        record: Callable[..., None] | None = None,
        whole_spectrum: bool = False,
    ) -> None:
        self.stream, self.radio = stream, stream.radio
        self.rate, self.preset = stream.rate, stream.preset
        overflow_tag = stream.radio.overflow_tag if stream.radio else None
        self.meter = InputMeter(overflow_tag, self._on_samples, stream.antennas)
        self.spectrum = Spectrum(stream.rate, stream.preset)
        self.statistics = LinkStatistics(stream.preset, search.synchronizer.backlog, search.lags)
        search.on_frame = self.statistics.add
        self.last_frame: dict[str, Any] = {}
        self.two_stream_frames = 0
        self.cut_short = False
        self.cpu_remedies: list[str] = []
        self.ends: list[Any] = [self.meter]
        self._record, self._whole_spectrum = record, whole_spectrum
        self._tuned = stream.radio is not None  # whether the search for the signal is over
        self._length = math.inf  # samples after which the stream is to end
        self._gates = [stream.source]
        self._connect(receiver_blocks)

    def _connect(self, receiver_blocks: list[Any]) -> None:
        from gnuradio import blocks

        stream, graph = self.stream, self.stream.graph
        ports = [(stream.source, port) for port in range(stream.antennas)]
        if not isinstance(stream.source, endpoints.IteratorSource):
            self._gates = [blocks.head(gr.sizeof_gr_complex, 2**63) for _ in ports]
            for port, gate in zip(ports, self._gates):
                gate.set_min_output_buffer(0, _GATE_BUFFER_SAMPLES)
                graph.connect(port, gate)
            ports = [(gate, 0) for gate in self._gates]
        for antenna, port in enumerate(ports):
            tuner = [stream.tuners[antenna]] if stream.tuners else []
            graph.connect(port, *tuner, (receiver_blocks[0], antenna))
            graph.connect(port, (self.meter, antenna))
        for source, sink in pairwise(receiver_blocks):
            graph.connect(source, sink)

    @property
    def delivered(self) -> int:
        """The count of results that show it is tuned to the signal, and not to an alias."""
        raise NotImplementedError

    @property
    def lacks_antennas(self) -> bool:
        """Whether it has found frames of two streams, which its one antenna cannot separate."""
        return self.stream.antennas == 1 and self.two_stream_frames > 0

    @property
    def awaits_samples(self) -> bool:
        """Whether a radio's stream is still open, and all that it gave has been taken. If not, it
        is the receiver that holds the stream up."""
        produced = self.stream.source.nitems_written(0)
        return all(
            not gate.detail().done() and gate.nitems_read(0) >= produced for gate in self._gates
        )

    @property
    def has_all_samples(self) -> bool:
        """Whether the stream has reached the end that end_after() or finish() set."""
        return self.meter.samples >= self._length

    @property
    def overflows(self) -> int | None:
        """The radio's overflows, or None if none was reported and its driver could not tell."""
        radio, meter = self.radio, self.meter
        too_soon = radio and meter.samples < radio.overflow_delay_seconds * self.rate
        return None if too_soon and not meter.overflows else meter.overflows

    def report(self) -> dict[str, Any]:
        """Return the measurements so far, under the keys that --json prints.

        A subclass adds `snr_db` and `carrier_offset_hz`.
        """
        return {
            "level_dbfs": self.meter.level_dbfs,
            "overflows": self.overflows,
            **self.statistics.report(),
            "samples": self.meter.samples,
            "sample_rate": self.rate,
            "preset": preset_name(self.preset),
            "antennas": self.stream.antennas,
        }

    @classmethod
    def probe_snr_db(cls, samples: Samples, rate: float, preset: Preset) -> float | None:
        """Run a new chain of this class on samples, which may have a column for each antenna.
        Return the SNR of the last frame that it could read, or None if it read none."""
        antennas = samples.shape[1] if samples.ndim > 1 else 1
        source = endpoints.IteratorSource(iter([samples]), outputs=antennas)
        stream = InputStream(source, rate, preset, antennas=antennas)
        chain = cls(stream)  # type: ignore[call-arg]
        endpoints.run(stream.graph, [stream.source, *chain.ends])
        return chain.last_frame.get("snr_db")

    def _on_samples(self, *antennas: Samples) -> None:
        self._tuned = self._tuned or self.delivered > 0
        if self._whole_spectrum or not self._tuned:
            for samples in antennas:
                self.spectrum.add(samples)
        if self._record:
            self._record(*antennas)

    def end_after(self, samples: int) -> None:
        """End the stream once each antenna has given this many samples in all."""
        self._length = samples
        for gate in self._gates:
            gate.set_length(samples)

    def finish(self) -> None:
        """End the stream now. What is in the receiver still comes out."""
        self.cut_short = True
        # A radio's antennas must all end at one sample, which a second call must not put off.
        last = self.stream.source.nitems_written(0) if len(self._gates) > 1 else 0
        self.end_after(int(min(last, self._length)))


Chain = TypeVar("Chain", bound=ReceiveChain)


@dataclass(frozen=True)
class ReceiverOptions:
    """The arguments of otfs.receiver that a command's user chooses."""

    detector: Detector = "lmmse"
    exact: bool = False
    estimator: Method = "taps"
    threads: int | None = None


def _cpu_remedies(options: ReceiverOptions, antennas: int) -> list[str]:
    """Return the changes of options that would make this receiver cheaper."""
    applies = {
        "use --detector lmmse": name_in(options.detector) not in ("lmmse", "turbo"),
        "use --estimator taps": options.estimator != "taps",
        "leave out --exact": options.exact,
        "use --antennas 1": antennas > 1,
    }
    return [remedy for remedy in applies if applies[remedy]]


class PacketChain(ReceiveChain):
    """The receive chain of the packet receiver, otfs.receiver.

    Args:
        handlers: a function for each of its message ports that is wanted, by the port's name. That
            of `frames` is given a dictionary, and the others the message itself.
    """

    def __init__(
        self,
        stream: InputStream,
        options: ReceiverOptions = ReceiverOptions(),
        *,
        record: Callable[..., None] | None = None,
        whole_spectrum: bool = False,
        **handlers: Callable[[Any], None],
    ) -> None:
        self.receiver, search = self._make_receiver(stream, options)
        super().__init__(
            stream, [self.receiver], search, record=record, whole_spectrum=whole_spectrum
        )
        self.cpu_remedies = _cpu_remedies(options, stream.antennas)
        self._frames_read = 0  # which the two sums below are over
        self._sums = dict.fromkeys(_AVERAGED, 0.0)
        self._antenna_snr_sums = [0.0] * stream.antennas
        self._two_streams_read, self._stream_sinr_sums = 0, np.zeros(2)
        self._frame_handler = handlers.pop("frames", lambda report: None)
        self.ends.append(
            endpoints.MessageSink(self.receiver, stream.graph, frames=self._on_frame, **handlers)
        )

    def _make_receiver(
        self, stream: InputStream, options: ReceiverOptions
    ) -> tuple[Any, BurstSearch]:
        """Return the block that has the receiver's ports and stats(), and its search for bursts."""
        block = receiver(
            stream.preset,
            sample_rate=stream.rate,
            antennas=stream.antennas,
            live=stream.radio is not None,
            **vars(options),
        )
        return block, search_of(synchronizer_of(block))

    @property
    def delivered(self) -> int:
        """The count of packets that have passed their CRC."""
        return self.receiver.stats()["packets"]

    def _on_frame(self, message: Any) -> None:
        report = pmts.from_dict(message)
        self.two_stream_frames += report.get("streams", 1) > 1
        if report["status"] == "ok":
            self.last_frame = report
            self._sums = {key: total + report[key] for key, total in self._sums.items()}
            snrs_db = report.get("antenna_snr_db", [report["snr_db"]])
            self._antenna_snr_sums = [
                total + float(snr_db) for total, snr_db in zip(self._antenna_snr_sums, snrs_db)
            ]
            self._frames_read += 1
            if "stream_sinr_db" in report:
                self._stream_sinr_sums = self._stream_sinr_sums + report["stream_sinr_db"]
                self._two_streams_read += 1
        self._frame_handler(report)

    def report(self) -> dict[str, Any]:
        """Return the receiver's counts, the means over the frames that it read, and the input's
        measurements. The means are None if it has read no frame."""
        counts, frames = self.receiver.stats(), self._frames_read
        means = {key: total / frames if frames else None for key, total in self._sums.items()}
        antenna_snr_db = [total / frames for total in self._antenna_snr_sums] if frames else None
        read = self._two_streams_read
        return {
            "packets_ok": counts.pop("packets"),
            **counts,
            **means,
            "antenna_snr_db": antenna_snr_db,
            "streams": 2 if self.two_stream_frames else 1,
            "two_stream_frames": self.two_stream_frames,
            "stream_sinr_db": (self._stream_sinr_sums / read).tolist() if read else None,
            **super().report(),
        }
