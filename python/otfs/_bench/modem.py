# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing the transmitter and the receiver: QPSK and LDPC 1/2, through EVA at 500 km/h and 18 dB."""

import itertools
import math
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from .._blocks import endpoints, pmts
from .._blocks.receiver import receiver
from .._blocks.transmitter import SourcedTransmitter
from .._channel.noise import white_noise
from .._modem.frame_parts import packet_frame_receiver
from .._modem.header import Coding
from .._modem.packet_reader import PacketReader
from .._modem.preset import Preset, burst_of
from .._sim.air import Air
from .._sim.conditions import TYPICAL, FrontEnd
from .._support.checks import Samples
from .._sync.synchronizer import Synchronizer
from .flowgraph import time_graph

_CODING = Coding("qpsk", "1/2", "ldpc")
_PACKETS = 60  # in the stretch of air that is replayed


class _Reception(NamedTuple):
    """What a receiver took and gave."""

    wall: float  # seconds
    cpu: float  # seconds, of all threads together
    packets: int


def _transmitter(preset: Preset, count: int) -> SourcedTransmitter:
    """Return a transmitter that sends so many packets of 1500 bytes, and ends."""
    return SourcedTransmitter(
        preset, _CODING, itertools.repeat(np.random.default_rng(1).bytes(1500), count)
    )


def _air(preset: Preset) -> Samples:
    """Return the samples of _PACKETS packets, as they arrive through fading and a radio."""
    pieces: list[Samples] = []
    sink = endpoints.FunctionSink(lambda samples: pieces.append(samples.copy()))
    time_graph(
        _transmitter(preset, _PACKETS),
        Air(preset, TYPICAL, snr_db=18, seed=1, **asdict(FrontEnd())),
        sink,
    )
    return np.concatenate(pieces)


def _receive(
    preset: Preset, pieces: Iterator[Samples], **handlers: Callable[[Any], None]
) -> _Reception:
    """Run a receiver on the pieces of a stream. `handlers` take its messages, by their port."""
    source, rx, graph = endpoints.IteratorSource(pieces), receiver(preset), gr.top_block()
    graph.connect(source, rx)
    watched = [source, endpoints.MessageSink(rx, graph, **handlers)] if handlers else [source]
    wall, cpu = time.perf_counter(), time.process_time()
    endpoints.run(graph, watched)
    return _Reception(time.perf_counter() - wall, time.process_time() - cpu, rx.stats()["packets"])


class _PacedRadio:
    """Repeats samples as a radio gives them: a millisecond at a time, once it has passed."""

    def __init__(self, preset: Preset, samples: Samples, repeats: int) -> None:
        self._rate, self._samples, self._repeats = preset.sample_rate, samples, repeats
        self.start = math.nan  # the time of the first sample, by time.perf_counter()

    def __iter__(self) -> Iterator[Samples]:
        step, sent = round(self._rate / 1000), 0
        self.start = time.perf_counter()
        for _, first in itertools.product(range(self._repeats), range(0, len(self._samples), step)):
            piece = self._samples[first : first + step]
            sent += len(piece)
            time.sleep(max(0, self.start + sent / self._rate - time.perf_counter()))
            yield piece


def _stage_ms(preset: Preset, samples: Samples) -> dict[str, float]:
    """Return the median milliseconds that each stage of the receiver takes for a frame."""
    sync, reader = Synchronizer(burst_of(preset), Counter()), PacketReader(preset)
    frame_receiver = packet_frame_receiver(preset)
    times = defaultdict(list)
    for first in range(0, len(samples), preset.frame_samples):
        marks = [time.perf_counter()]
        sync.push(samples[first : first + preset.frame_samples])
        if (synced := sync.pull()) is None:
            continue
        marks.append(time.perf_counter())
        antennas = frame_receiver.estimator(synced.bodies)
        marks.append(time.perf_counter())
        estimate = frame_receiver.detector(antennas)
        marks.append(time.perf_counter())
        reader.packets(frame_receiver.decoder(estimate, antennas, math.inf))
        marks.append(time.perf_counter())
        for name, seconds in zip(
            ("synchronizer", "estimator", "equalizer", "decoder"), np.diff(marks)
        ):
            times[name].append(1e3 * seconds)
    return {name: statistics.median(values) for name, values in times.items()}


def measure(preset: Preset, seconds: float) -> dict[str, Any]:
    """Return the modem's speed over real time, its use of cores, its latency and each stage's time.

    Each figure is taken over about `seconds` of air.
    """
    samples, frame_seconds = _air(preset), preset.frame_samples / preset.sample_rate
    repeats = max(1, round(seconds * preset.sample_rate / len(samples)))
    air_seconds = repeats * len(samples) / preset.sample_rate

    tx = _transmitter(preset, repeats * _PACKETS)
    tx_cpu = time_graph(tx, blocks.null_sink(gr.sizeof_gr_complex)).cpu
    wall, cpu, packets = _receive(preset, itertools.repeat(samples, repeats))

    radio, latencies = _PacedRadio(preset, samples, repeats), []

    def arrived(pdu: Any) -> None:
        end = pmts.number(pmt.car(pdu), "sample") / preset.sample_rate + frame_seconds
        latencies.append(1e3 * (time.perf_counter() - radio.start - end))

    _receive(preset, iter(radio), pdus=arrived)
    noise = white_noise(np.random.default_rng(1), len(samples), 1e-3)
    idle = _receive(preset, iter(_PacedRadio(preset, noise, -(-repeats // 2))))
    return {
        "transmitter_real_time_factor_on_one_core": tx.stats()["frames"] * frame_seconds / tx_cpu,
        "receiver_real_time_factor": air_seconds / wall,
        "receiver_cores_at_real_time": cpu / air_seconds,
        "packets_lost": repeats * _PACKETS - packets,
        "latency_median_ms": float(np.median(latencies)),
        "latency_99th_percentile_ms": float(np.percentile(latencies, 99)),
        "idle_cores": idle.cpu / idle.wall,
        "frame_ms": 1e3 * frame_seconds,
        "stage_ms": _stage_ms(preset, samples),
    }
