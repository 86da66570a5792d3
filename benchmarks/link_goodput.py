# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures the two-way link on a simulated clock, with the real modem on slim, through EVA at
120 km/h and 2.4 GHz. It fails if a target of docs/link.md is missed.

    ./run python benchmarks/link_goodput.py [goodput] [recovery] [streams]
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import otfs
from gnuradio.otfs._link.adaptation import LADDER
from gnuradio.otfs._modem.header import Coding

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from link_support import SampleAir, Source, numbers_of

EVA = otfs.Fading("eva", 120, 2.4e9, fractional_doppler=True, fractional_delay=True)
PACKET_BYTES = 1500
WARM_UP_SECONDS = 0.5
OF_THE_BEST, OF_TWO_FREQUENCIES, RECOVERY_SECONDS = 0.85, 0.70, 1.0
# For two streams: what set_channel() takes. The line of sight is a plane wave, which has rank one.
TWO_BY_TWO = {
    "EVA": (EVA, 0.0),
    "EVA, correlation 0.9": (EVA, 0.9),
    "line of sight": ([[1, 0.6 + 0.8j], [1j, -0.8 + 0.6j]], 0.0),
}
STREAMS_SNRS_DB = 6, 12, 18, 24, 30, 36
RANK_SECONDS = 1.5  # after which the rank has been found
OF_ONE_STREAM = 0.95  # the least that a node with two streams may carry, on any channel


def source_of(air: SampleAir, side: int, queued: float = 0.03) -> Source:
    """Return what keeps one node's queue from running empty."""
    return Source(
        lambda packet: air.nodes[side].offer(packet),
        lambda: air.nodes[side].stats(),
        lambda: PACKET_BYTES,
        queued=queued,
        batch=4,
    )


def goodput(mode: str, snr_db: float, coding: Coding | None, seconds: float) -> float:
    """Return the Mbit/s of packets that are delivered one way."""
    air = SampleAir(mode, snr_db, EVA, coding=coding)
    air.run(WARM_UP_SECONDS + seconds, source_of(air, 0))
    numbers = numbers_of([packet for time, packet in air.got[1] if time > WARM_UP_SECONDS])
    assert numbers == sorted(set(numbers))
    return 8e-6 * PACKET_BYTES * len(numbers) / seconds


def best_fixed(snr_db: float, seconds: float) -> tuple[float, Coding]:
    """Return the best goodput of any fixed coding, and that coding.

    It starts from those that Shannon's limit and a margin for fading suggest, and goes on until
    the best has two worse ones on each side, or the end of the list.
    """
    suggested = sum(coding.needed_sinr < 10 ** ((snr_db - 4) / 10) for coding in LADDER)
    rates: dict[int, float] = {}
    best = min(suggested, len(LADDER) - 1)
    while untried := {*range(max(best - 2, 0), min(best + 3, len(LADDER)))} - rates.keys():
        rates |= {i: goodput("two frequencies", snr_db, LADDER[i], seconds) for i in untried}
        best = max(rates, key=rates.__getitem__)
    return rates[best], LADDER[best]


def goodput_row(snr_db: float, seconds: float) -> tuple[str, bool]:
    """Return one SNR's line of the table, and whether it meets the targets."""
    fixed, coding = best_fixed(snr_db, seconds)
    two, one = (goodput(mode, snr_db, None, seconds) for mode in ("two frequencies", "timed turns"))
    line = f"{snr_db:3} {coding!s:>16} {fixed:6.2f} {two:9.2f} {two / fixed:5.0%}"
    return f"{line} {one:9.2f} {one / two:5.0%}", (
        two >= OF_THE_BEST * fixed and one >= OF_TWO_FREQUENCIES * two
    )


class Carried(NamedTuple):
    """What a link with two antennas at each end has done."""

    mbit_s: float
    in_two: float  # the share of the time for which it has sent two streams
    changes: int  # between one stream and two
    cores: float  # for both nodes and the channels, had they run in real time


def carried(mode: str, channel: Any, snr_db: float, streams: int, seconds: float) -> Carried:
    """Return what goes one way with at most so many streams, and two receive antennas."""
    air = SampleAir(mode, snr_db, streams=streams, antennas=2)
    air.set_channel(*channel)
    # In turns, the queue must hold a whole turn of two streams.
    load, chosen = source_of(air, 0, queued=0.1), []
    air.run(RANK_SECONDS, load)
    before, start = len(air.got[1]), time.process_time()
    air.run(seconds, lambda: load() or chosen.append(air.nodes[0].stats()["streams"]))
    return Carried(
        8e-6 * PACKET_BYTES * (len(air.got[1]) - before) / seconds,
        chosen.count(2) / len(chosen),
        len(list(groupby(chosen))) - 1,
        (time.process_time() - start) / seconds,
    )


def streams_row(mode: str, name: str, snr_db: float, seconds: float) -> tuple[str, bool]:
    """Return the line that compares two streams with one, and whether two do no harm."""
    one, two = (carried(mode, TWO_BY_TWO[name], snr_db, streams, seconds) for streams in (1, 2))
    line = f"{name:>20} {snr_db:3} {one.mbit_s:6.2f} {two.mbit_s:6.2f}"
    line += f" {two.mbit_s / one.mbit_s:5.0%} {two.in_two:7.0%} {two.changes:8}"
    return f"{line} {one.cores:6.2f} {two.cores:5.2f}", two.mbit_s >= OF_ONE_STREAM * one.mbit_s


def recovery(mode: str, event: str, seed: int) -> float:
    """Return the seconds from an event's end until packets arrive in both directions again."""
    air = SampleAir(mode, 25, EVA, seed)
    sources = [source_of(air, side) for side in (0, 1)]

    def load() -> None:
        for source in sources:
            source()

    air.run(1 + 0.013 * seed, load)
    if event == "5 s outage":
        air.snr_db = -30
        air.run(5, load)
        air.snr_db = 25
    elif event == "20 dB drop":
        air.snr_db = 5
    else:
        air.restart(1)
    start = air.now
    air.run(0.02, load)  # for the frames that were under way
    before = [len(got) for got in air.got]
    air.run(3, lambda: load() or all(len(got) > count for got, count in zip(air.got, before)))
    return air.now - start


def main() -> int:
    """Print the tables, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["goodput", "recovery", "streams"])
    parser.add_argument("--seconds", type=float, default=8, help="on the air, for each figure")
    parser.add_argument("--snr", type=int, nargs="+", help="in dB, for goodput and streams")
    parser.add_argument("--turns", action="store_true", help="for streams: on one frequency")
    args, met = parser.parse_args(), True
    with ProcessPoolExecutor() as pool:
        if "goodput" in args.parts:
            print(" dB       best fixed Mbit/s  adaptive        in turns")
            snrs = args.snr or range(4, 29, 2)
            for line, good in pool.map(goodput_row, snrs, [args.seconds] * len(snrs)):
                print(line, flush=True)
                met &= good
        if "streams" in args.parts:
            print("             channel  dB Mbit/s: 1, 2 ratio  in two  changes  cores: 1, 2")
            mode, snrs = "timed turns" if args.turns else "two frequencies", args.snr
            cases = [(name, snr) for name in TWO_BY_TWO for snr in snrs or STREAMS_SNRS_DB]
            for row in [pool.submit(streams_row, mode, *case, args.seconds) for case in cases]:
                line, good = row.result()
                print(line, flush=True)
                met &= good
        for mode in ("two frequencies", "timed turns") if "recovery" in args.parts else ():
            for event in ("5 s outage", "20 dB drop", "restart"):
                worst = max(pool.map(recovery, [mode] * 12, [event] * 12, range(12)))
                print(f"{mode}, {event}: {worst:.2f} s at worst of 12", flush=True)
                met &= worst <= RECOVERY_SECONDS
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
