# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the frames that synchronization loses on still and slow channels, at 30 dB.

    ./run python benchmarks/still_channels.py [--channels 500] [--frames 20] [--only NAME ...]
                                              [--streams 2]

Each channel is a new draw of EVA, at 0, 3 or 30 km/h, behind a radio with offsets of its own. A
frame is lost if it is not found, or if its carrier is placed a quarter cycle a block wrong or more.
Two streams go to two antennas.
It ends with status 1 if any is lost.
"""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks import endpoints, pmts
from gnuradio.otfs._blocks.framing import BurstSync
from gnuradio.otfs._blocks.sync_tags import SYNC_TAG
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._sim.air import Air
from gnuradio.otfs._sim.conditions import FrontEnd
from gnuradio.otfs._support.checks import Samples
from gnuradio.otfs._sync.burst import Burst
from gnuradio.otfs._sync.preamble import PULL_IN
from gnuradio.otfs._sync.transmit import shape_burst

SNR_DB, SPEEDS_KMH = 30, (0, 3, 30)
SLIPPED = 0.25  # cycles a block, beyond which the estimator cannot follow
BURSTS = {
    **{
        name: burst_of(otfs.Preset.named(name))
        for name in ("slim", "narrow", "wide", "broad", "far")
    },
    "walking": burst_of(otfs.Preset.for_channel(2.6, 30, 915e6, 1e6)),
    "town": burst_of(otfs.Preset.for_channel(5, 50, 2.4e9, 3.84e6)),
    "long-blocks": burst_of(otfs.Preset(1.92e6, 512, 128, 13)),
    "16-blocks": burst_of(otfs.Preset(1.92e6, 128, 16, 13)),
    "paper": Burst(otfs.Frame(512, 128, 30, pilot="zadoff-chu")),
    "paper-impulse": Burst(otfs.Frame(512, 128, 30, pilot="impulse")),
}


def with_streams(burst: Burst, streams: int) -> Burst:
    """Return this format for so many streams."""
    return replace(burst, frame=replace(burst.frame, streams=streams))


@cache
def bursts_of(name: str, frames: int, streams: int) -> list[Samples]:
    """Return the samples of so many bursts of random QPSK. Two streams have a column each."""
    burst, rng = with_streams(BURSTS[name], streams), np.random.default_rng(0)
    frame = burst.frame

    def bodies() -> Iterator[Samples]:
        for _ in range(frames):
            bits = rng.integers(0, 2, 2 * streams * frame.num_symbols)
            samples = otfs.modulate(frame, otfs.map_bits(bits))
            yield samples if burst.opening_pilot else otfs.add_guard(frame, samples)

    return [shape_burst(burst, body).T for body in bodies()]


def frames_lost(name: str, frames: int, streams: int, seed: int) -> int:
    """Return how many of the frames are lost on the channel with this seed."""
    burst, rng = with_streams(BURSTS[name], streams), np.random.default_rng(seed)
    fading = otfs.Fading(
        "eva", SPEEDS_KMH[seed % 3], fractional_delay=True, fractional_doppler=True
    )
    max_offset_hz = min(FrontEnd.carrier_offset_hz, 0.9 * PULL_IN * burst.symbol_rate)
    radio = FrontEnd(max_offset_hz).draw(rng)
    silence = int(rng.integers(1, burst.frame_samples))
    detected = set()

    def note(body: Samples, sync: Any) -> None:
        error_hz = pmts.number(sync, "carrier_offset_hz") - radio["carrier_offset_hz"]
        place = (pmts.number(sync, "sample") - silence) / burst.frame_samples
        told = pmts.number(sync, "streams") if burst.opening_pilot else streams
        if told == streams and abs(error_hz) < SLIPPED * burst.frame.subcarrier_spacing:
            detected.add(round(place))

    sent = bursts_of(name, frames, streams)
    source = endpoints.IteratorSource(iter([*sent, np.zeros_like(sent[0][:999])]), outputs=streams)
    sought = BURSTS[name] if burst.opening_pilot else burst  # the modem tells the streams itself
    sink = endpoints.FrameSink(note, sought.body_length, SYNC_TAG)
    air = Air(burst, fading, SNR_DB, seed, streams, silence=silence, streams=streams, **radio)
    graph, synchronizer = gr.top_block(), BurstSync("sync", sought, antennas=streams)
    for port in range(streams):
        end = blocks.null_sink(gr.sizeof_gr_complex) if port else sink
        graph.connect((source, port), (air, port), (synchronizer, port), end)
    endpoints.run(graph, [source, sink])
    return len(set(range(frames)) - detected)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, default=500)
    parser.add_argument("--frames", type=int, default=20, help="on each channel")
    parser.add_argument("--only", nargs="+", choices=BURSTS, default=list(BURSTS))
    parser.add_argument("--streams", type=int, choices=(1, 2), default=1)
    args, total = parser.parse_args(), 0
    with ProcessPoolExecutor() as workers:
        for name in args.only:
            count = partial(frames_lost, name, args.frames, args.streams)
            lost = list(workers.map(count, range(args.channels)))
            seeds = f", on channels {np.flatnonzero(lost).tolist()}" if any(lost) else ""
            sent = args.channels * args.frames
            print(f"{name:<14} {sum(lost)} of {sent} frames lost{seeds}", flush=True)
            total += sum(lost)
    return int(total > 0)


if __name__ == "__main__":
    sys.exit(main())
