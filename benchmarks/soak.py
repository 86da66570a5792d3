# SPDX-License-Identifier: GPL-3.0-or-later
"""Traffic through transmitter, fading, impairments and receiver, for a long time.

Run it as: ./run python benchmarks/soak.py [--minutes 30]

Packets come in bursts with gaps between. The modulation, the speed, the SNR and the carrier offset
keep changing, and samples are dropped. It fails if a packet is corrupt, duplicated or out of order,
if a loss is not counted, or if memory grows. It runs as fast as the machine allows. Both the
sequence numbers and the receiver's sample numbers pass 2^32 early in the run.
"""

import argparse
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
import threadpoolctl
from gnuradio import gr, otfs
from gnuradio.otfs._air.sync import Synchronizer
from gnuradio.otfs._bench.machine import memory_mb
from gnuradio.otfs._blocks import endpoints, pmts
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._dsp.checks import Samples
from gnuradio.otfs._modem.header import Coding

FIRST_SEQUENCE, FIRST_SAMPLE = 2**32 - 1000, 2**32 - 10**7
MODES = [("qpsk", "1/2"), ("qpsk", "3/4"), ("16qam", "1/2"), ("16qam", "2/3"), ("64qam", "2/3")]
# For unit power in the sampled band. The modem sees 8 dB less, and at the low end its densest mode
# loses packets in fades.
SNR_DB = (33, 43)
MOST_GROWTH_MB = 20


def contents(index: int) -> bytes:
    rng = np.random.default_rng(index)
    return rng.bytes(
        int(rng.choice([1, 100, 1500, 1500, 9000, 65535], p=[0.1, 0.2, 0.3, 0.3, 0.099, 0.001]))
    )


class Soak:
    def __init__(self, preset: otfs.Preset, minutes: float) -> None:
        self.preset, self.seconds, self.start = preset, 60 * minutes, time.monotonic()
        self.counts: Counter[str] = Counter()
        self.first: int | None = None
        self.last, self.last_sample = -1, -100
        self.memory: list[float] = []
        self.on_air: queue.Queue[Samples | None] = queue.Queue(8)

        self.tx = SourcedTransmitter(preset, Coding(*MODES[0]), self.packets())
        self.tx._encoder._state.packer.sequence = FIRST_SEQUENCE
        self.fading = otfs.fading_channel(
            otfs.Fading(fractional_delay=True), preset.sample_rate, SNR_DB[1]
        )
        self.front_end = otfs.impairments(
            preset.sample_rate,
            clock_offset_ppm=20,
            dc_dbc=-15,
            iq_gain_db=0.3,
            iq_phase_deg=2,
            clip=4,
            bits=12,
        )
        self.rx = otfs.receiver(preset)
        self.rx._sync._state._sync = Synchronizer(preset._burst, Counter(), FIRST_SAMPLE)

    def progress(self) -> float:
        return (time.monotonic() - self.start) / self.seconds

    def packets(self) -> Iterator[bytes | None]:
        rng = np.random.default_rng(1)
        while self.progress() < 1:
            self.tx.set_coding(*MODES[rng.integers(len(MODES))])
            for _ in range(rng.choice([1, 5, 100, 1000])):
                yield contents(self.counts["sent"])
                self.counts["sent"] += 1
            yield None

    def air(self) -> Iterator[Samples]:
        """Adds gaps between frames, drops samples inside them, and changes the channel."""
        rng, length = np.random.default_rng(2), self.preset.frame_samples
        while (frames := self.on_air.get()) is not None:
            for frame in frames.reshape(-1, length):
                if rng.random() < 0.002:
                    start = rng.integers(length)
                    frame = np.delete(frame, np.s_[start : start + rng.integers(1, length)])
                    self.counts["drops"] += 1
                if rng.random() < 0.02:
                    frame = np.pad(frame, (0, rng.integers(10 * length)))
                if rng.random() < 0.001:
                    self.fading.set_speed_kmh(rng.uniform(30, 500))
                    self.fading.set_snr_db(rng.uniform(*SNR_DB))
                    self.front_end.set_carrier_offset_hz(rng.uniform(-100e3, 100e3))
                    self.counts["changes"] += 1
                self.counts["samples"] += len(frame)
                yield frame

    def check(self, pdu: Any) -> None:
        index = (pmts.sequence(pdu) - FIRST_SEQUENCE) % 2**32
        sample = int(pmts.number(pmt.car(pdu), "sample")) - FIRST_SAMPLE
        if pmts.pdu_data(pdu).tobytes() != contents(index):
            raise AssertionError(f"packet {index} is corrupt")
        if index <= self.last or not self.last_sample <= sample <= self.counts["samples"]:
            raise AssertionError(f"packet {index}, at sample {sample}, is repeated or out of order")
        self.first = index if self.first is None else self.first
        self.last, self.last_sample = index, sample
        self.counts["received"] += 1

    def run(self) -> None:
        sender, receiver = gr.top_block(), gr.top_block()
        sink = endpoints.FunctionSink(
            lambda frames: self.on_air.put(frames.copy()), self.preset.frame_samples
        )
        sender.connect(self.tx, sink)
        source = endpoints.IteratorSource(self.air())
        receiver.connect(source, self.fading, self.front_end, self.rx)
        messages = endpoints.MessageSink(self.rx, receiver, pdus=self.check)

        def tick() -> None:
            if self.progress() > len(self.memory) / 30:
                self.memory.append(memory_mb())
                print(
                    f"{self.progress():4.0%} {self.memory[-1]:.0f} MB {dict(self.counts)}",
                    file=sys.stderr,
                )

        def send() -> None:
            endpoints.run(sender, [self.tx, sink])
            self.on_air.put(None)

        threading.Thread(target=send, daemon=True).start()
        endpoints.run(receiver, [source, messages], tick)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="(default 30)")
    parser.add_argument("--preset", default="narrow")
    args = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    soak = Soak(otfs.Preset.named(args.preset), args.minutes)
    soak.run()

    stats, counts = soak.rx.stats(), soak.counts
    # No receiver can know of losses before its first packet or after its last.
    lost = soak.last + 1 - (soak.first or 0) - counts["received"]
    settled = soak.memory[len(soak.memory) // 5 :]
    growth = max(settled) - settled[0]
    air_minutes = counts["samples"] / soak.preset.sample_rate / 60
    print(f"{air_minutes:.1f} minutes of air in {args.minutes:g}: {dict(counts)}")
    print(
        f"lost {lost}, counted {stats['packets_missed']}; last sample {soak.last_sample}; {stats}"
    )
    print(f"memory {settled[0]:.0f} MB after the first fifth, and at most {growth:.0f} MB more")
    sound = lost == stats["packets_missed"] and lost < 0.05 * counts["sent"]
    return 0 if sound and growth < MOST_GROWTH_MB else 1


if __name__ == "__main__":
    sys.exit(main())
