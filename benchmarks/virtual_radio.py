# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures the share of a core that one direction of the virtual radio takes, and its delay.

    ./run python benchmarks/virtual_radio.py [--preset narrow] [--seconds 5]

Each case is a flowgraph in real time: the modem's samples from memory into otfs.sim_sink, and
otfs.sim_source into a null sink. The cost is the CPU time of the whole process, scheduler included.
It ends with status 1 if the first case takes more than a quarter of a core on `narrow`.
"""

import argparse
import os
import sys
import time
from itertools import cycle

import numpy as np
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks.endpoints import FunctionSink
from gnuradio.otfs._blocks.timestamps import RX_TIME, time_from_pmt

FREQUENCY, TARGET = 2.4e9, 0.25
AIR = f"sim:benchmark{os.getpid()}"
RADAR = ",node=radar,leak=10,leak_range=2"
TARGETS = [f",target={100 + 37 * i}/{5 * i - 22}/{-10 - i}" for i in range(32)]
CASES = {  # the address's options, each sender's gain, the receive antennas, and the rates' ratio
    "EVA at 120 km/h, sending all the time": ("", [1], 1, 1.0),
    "the same with two antennas": ("", [1], 2, 1.0),
    "two by two": ("", [1, 1], 2, 1.0),
    "two by two, with the second sender silent": ("", [1, 0], 2, 1.0),
    "one antenna, with the receiver at 1.3 times the rate": ("", [1], 1, 1.3),
    "white noise, sending all the time": (",profile=awgn", [1], 1, 1.0),
    "a radar's leak and 8 targets": (RADAR + "".join(TARGETS[:8]), [1], 1, 1.0),
    "the same with 32 targets": (RADAR + "".join(TARGETS), [1], 1, 1.0),
    "another radio and 8 targets": ("".join(TARGETS[:8]), [1], 1, 1.0),
    "no sender": ("", [], 1, 1.0),
}


def cost(
    preset: otfs.Preset, seconds: float, options: str, sending: list, antennas: int, ratio: float
) -> tuple[float, int]:
    """Return the share of a core that a case takes, and its overflows and underflows."""
    graph, rate = gr.top_block(), preset.sample_rate
    source = otfs.sim_source(AIR + options, FREQUENCY, ratio * rate, antennas=antennas)
    for port in range(antennas):
        graph.connect((source, port), blocks.null_sink(gr.sizeof_gr_complex))
    if sending:
        sink = otfs.sim_sink(AIR + options, FREQUENCY, rate, streams=len(sending))
        sent = otfs.transmit([os.urandom(1500)], preset, streams=sum(sending))
        for port, (gain, samples) in enumerate(zip(sending, cycle(np.atleast_2d(sent)))):
            frames = blocks.vector_source_c(gain * samples, repeat=True)
            frames.set_min_output_buffer(0, preset.frame_samples)
            graph.connect(frames, (sink, port))
    graph.start()
    time.sleep(0.5)
    cpu, wall = time.process_time(), time.monotonic()
    time.sleep(seconds)
    share = (time.process_time() - cpu) / (time.monotonic() - wall)
    graph.stop()
    graph.wait()
    return share, source.stats()["overflows"] + (sink.stats()["underflows"] if sending else 0)


class DelayMeter(FunctionSink):
    """Notes, for each piece that arrives, how old its first sample is."""

    def __init__(self, rate: float) -> None:
        super().__init__(lambda samples: None, tag=RX_TIME)
        self.ages: list[float] = []
        self._rate, self._time = rate, 0.0

    def transfer(self, ports: list, tags: list) -> int:
        for tag in tags:
            self._time = sum(time_from_pmt(RX_TIME, tag.value)) - tag.offset / self._rate
        self.ages.append(time.monotonic() - self._time)
        self._time += len(ports[0]) / self._rate
        return len(ports[0])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--preset", default="narrow")
    parser.add_argument("--seconds", type=float, default=5, help="for each case")
    args = parser.parse_args()
    preset, shares = otfs.Preset.named(args.preset), []
    for name, case in CASES.items():
        share, faults = cost(preset, args.seconds, *case)
        print(f"{name}: {100 * share:.1f}% of a core, {faults} overflows and underflows")
        shares.append(share)

    graph, meter = gr.top_block(), DelayMeter(preset.sample_rate)
    graph.connect(otfs.sim_source(AIR, FREQUENCY, preset.sample_rate), meter)
    graph.start()
    time.sleep(args.seconds)
    graph.stop()
    graph.wait()
    median, worst = 1e3 * np.percentile(meter.ages, [50, 99])
    print(f"a piece's oldest sample at the next block: median {median:.2f} ms, 99% {worst:.2f} ms")
    return int(args.preset == "narrow" and shares[0] > TARGET)


if __name__ == "__main__":
    sys.exit(main())
