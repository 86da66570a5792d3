# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures the receiver's CPU time with two streams, against one stream at the same two antennas.

    ./run python benchmarks/two_streams.py [--seconds 2] [--rounds 5] [--detector turbo]

Both signals are full frames of QPSK 1/2 with LDPC, through EVA at 500 km/h and the radios of
`otfs per`. They are made first, and then replayed to otfs.receiver in turns. Each figure is the
median of the rounds, for a second of air. Run it on a quiet machine.
"""

import argparse
import itertools
import statistics
import time
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from gnuradio import gr, otfs
from gnuradio.otfs._blocks import endpoints
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.packets import RECORD_OVERHEAD
from gnuradio.otfs._modem.short_frames import FrameCodecs
from gnuradio.otfs._sim.air import Air
from gnuradio.otfs._sim.conditions import TYPICAL, FrontEnd

CASES = [("wide", 8), ("wide", 13), ("narrow", 8), ("narrow", 13)]  # the preset, and the SNR in dB
ANTENNAS, FRAMES, PACKET_BYTES = 2, 40, 1500  # the frames are those of the stretch that is replayed


class Signal(NamedTuple):
    """A stretch of air."""

    samples: np.ndarray  # a column for each antenna
    packets: int


class Cost(NamedTuple):
    """What the receiver took for a second of air, and what it gave."""

    cpu: float  # seconds, of all threads together
    wall: float  # seconds
    lost: float  # the share of the packets


def on_air(preset: otfs.Preset, streams: int, snr_db: float) -> Signal:
    """Return what the antennas receive of FRAMES frames."""
    coding, rng = Coding("qpsk", "1/2", "ldpc", streams), np.random.default_rng(1)
    count = FRAMES * FrameCodecs(preset).room(preset.N, coding) // (PACKET_BYTES + RECORD_OVERHEAD)
    tx = SourcedTransmitter(preset, coding, (rng.bytes(PACKET_BYTES) for _ in range(count)))
    air = Air(preset, TYPICAL, snr_db, 1, ANTENNAS, streams=streams, **asdict(FrontEnd()))
    graph, pieces = gr.top_block(), []
    sink = endpoints.FunctionSink(lambda *own: pieces.append(np.stack(own, 1)), inputs=ANTENNAS)
    for port in range(streams):
        graph.connect((tx, port), (air, port))
    for port in range(ANTENNAS):
        graph.connect((air, port), (sink, port))
    endpoints.run(graph, [tx, sink])
    return Signal(np.asfortranarray(np.concatenate(pieces)), count)


def receive(preset: otfs.Preset, signal: Signal, seconds: float, detector: str) -> Cost:
    """Replay the signal to a new receiver for about so many seconds of air."""
    repeats = max(1, round(seconds * preset.sample_rate / len(signal.samples)))
    source = endpoints.IteratorSource(itertools.repeat(signal.samples, repeats), outputs=ANTENNAS)
    rx, graph = otfs.receiver(preset, detector, antennas=ANTENNAS, live=False), gr.top_block()
    for port in range(ANTENNAS):
        graph.connect((source, port), (rx, port))
    wall, cpu = time.perf_counter(), time.process_time()
    graph.run()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    air = repeats * len(signal.samples) / preset.sample_rate
    return Cost(cpu / air, wall / air, 1 - rx.stats()["packets"] / (repeats * signal.packets))


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=2.0, help="of air in a round (default 2)")
    parser.add_argument("--rounds", type=int, default=5, help="(default 5)")
    parser.add_argument("--detector", default="lmmse", help="(default lmmse)")
    args = parser.parse_args()
    print("                cores at real time         two streams: times  packets lost")
    print("preset  SNR dB  one stream  two streams  ratio      real time    one    two")
    for name, snr_db in CASES:
        preset = otfs.Preset.named(name)
        signals = [on_air(preset, streams, snr_db) for streams in (1, 2)]
        rounds = [
            [receive(preset, signal, args.seconds, args.detector) for signal in signals]
            for _ in range(args.rounds)
        ]
        one, two = (Cost(*map(statistics.median, zip(*costs))) for costs in zip(*rounds))
        print(
            f"{name:7} {snr_db:6}  {one.cpu:10.2f}  {two.cpu:11.2f}  {two.cpu / one.cpu:5.2f}  "
            f"{1 / two.wall:13.2f}  {one.lost:5.1%}  {two.lost:5.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
