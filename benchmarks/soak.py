# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends traffic through transmitter, fading, impairments and receiver, for a long time.

    ./run python benchmarks/soak.py [--minutes 30]

Packets come in groups with gaps between. The coding, the speed, the SNR and the carrier offset keep
changing, samples are dropped, and the sender starts again. Two antennas receive it, each with its
own fading, beside the sender's LO leakage, carriers that come and go, and impulsive interference.
It fails if a packet is corrupt, duplicated or out of order, if the count of losses is wrong, or if
memory grows. It runs as fast as the machine allows. Both the sequence numbers and the receiver's
sample numbers pass 2^32 early in the run.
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
from gnuradio import analog, blocks, gr, otfs
from gnuradio.otfs._bench.machine import memory_mb
from gnuradio.otfs._blocks import endpoints, pmts
from gnuradio.otfs._blocks.framing import search_of
from gnuradio.otfs._blocks.receiver import synchronizer_of
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._modem.header import Coding
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._support.checks import Samples
from gnuradio.otfs._sync.synchronizer import Synchronizer

FIRST_SEQUENCE, FIRST_SAMPLE = 2**32 - 1000, 2**32 - 10**7
MODES = [("qpsk", "1/2"), ("qpsk", "3/4"), ("16qam", "1/2"), ("16qam", "2/3"), ("64qam", "2/3")]
FECS = ["ldpc", "convolutional"]
# For unit power in the sampled band. The modem sees 8 dB less, and at the low end its densest mode
# loses packets in fades.
SNR_DB = (33, 43)
MAX_GROWTH_MB = 20


def contents(index: int) -> bytes:
    """Return the bytes of the packet with this index, which start with that index."""
    rng = np.random.default_rng(index)
    size = rng.choice([0, 100, 1500, 9000, 65531], p=[0.1, 0.2, 0.6, 0.099, 0.001])
    return index.to_bytes(4, "big") + rng.bytes(int(size))


class Soak:
    """Two flowgraphs, the sender's and the receiver's, and the counts of what passes between
    them."""

    def __init__(self, preset: otfs.Preset, minutes: float, antennas: int) -> None:
        self.preset, self.seconds, self.start = preset, 60 * minutes, time.monotonic()
        self.counts: Counter[str] = Counter()
        self.last, self.last_sample = -1, -100  # the last packet's index, and its sample
        self.origin = -1  # its index less its sequence number, which changes at a restart
        self.memory: list[float] = []
        self.on_air: queue.Queue[Samples | None] = queue.Queue(8)

        self.tx = SourcedTransmitter(preset, Coding(*MODES[0]), self.packets())
        self.tx._encoder._state.packer.sequence = FIRST_SEQUENCE
        rate = preset.sample_rate
        self.sender = otfs.impairments(rate, leak_dbc=-15, back_off_db=12)
        eva = otfs.Fading(fractional_delay=True)
        self.fading = otfs.fading_channel(eva, rate, SNR_DB[1], antennas=antennas)
        faults = {"clock_offset_ppm": 150, "dc_dbc": -15, "iq_gain_db": 0.3, "iq_phase_deg": 2}
        impulses = {"burst_dbc": 20, "burst_seconds": 1e-4, "burst_duty": 0.002}
        self.front_ends = [
            otfs.impairments(rate, clip=4, bits=12, seed=seed, **faults, **impulses)
            for seed in range(antennas)
        ]
        self.carrier = analog.sig_source_c(1, analog.GR_COS_WAVE, 0.1, 0)
        self.rx = otfs.receiver(preset, "turbo", antennas=antennas, live=False)
        # No argument sets the first sample's number, or the first sequence number above.
        search_of(synchronizer_of(self.rx))._sync = Synchronizer(
            burst_of(preset), Counter(), FIRST_SAMPLE, antennas
        )

    def progress(self) -> float:
        """Return the share of the run's time that has passed."""
        return (time.monotonic() - self.start) / self.seconds

    def packets(self) -> Iterator[bytes | None]:
        """Yield groups of packets, each with a coding of its own, and None after each to flush
        it."""
        rng = np.random.default_rng(1)
        while self.progress() < 1:
            self.tx.set_coding(*MODES[rng.integers(len(MODES))], FECS[rng.integers(2)])
            if self.counts["sent"] > 2000 and rng.random() < 0.1:
                self.tx._encoder._state.packer.sequence = 0
                self.counts["restarts"] += 1
            for _ in range(rng.choice([1, 5, 100, 1000])):
                yield contents(self.counts["sent"])
                self.counts["sent"] += 1
            yield None

    def air(self) -> Iterator[Samples]:
        """Yield the sender's frames with gaps between and samples dropped, and change the
        channel."""
        rng, length = np.random.default_rng(2), self.preset.frame_samples
        while (frames := self.on_air.get()) is not None:
            for frame in frames.reshape(-1, length):
                if rng.random() < 0.002:
                    start = rng.integers(length)
                    frame = np.delete(frame, np.s_[start : start + rng.integers(1, length)])
                    self.counts["drops"] += 1
                if rng.random() < 0.02:
                    frame = np.pad(frame, (0, rng.integers(10 * length)))
                if rng.random() < 0.004:
                    self.fading.set_speed_kmh(rng.uniform(30, 500))
                    self.fading.set_snr_db(rng.uniform(*SNR_DB))
                    offset = rng.uniform(-100e3, 100e3)
                    for front_end in self.front_ends:
                        front_end.set_carrier_offset_hz(offset)
                    self.carrier.set_frequency(rng.uniform(-0.25, 0.25))
                    self.carrier.set_amplitude(rng.choice([0, 0.1, 0.5]))
                    self.counts["changes"] += 1
                self.counts["samples"] += len(frame)
                yield frame

    def check(self, pdu: Any) -> None:
        """Count a received packet, and raise AssertionError if it is corrupt or out of order."""
        index = int.from_bytes(pmts.pdu_data(pdu)[:4].tobytes(), "big")
        sample = int(pmts.number(pmt.car(pdu), "sample")) - FIRST_SAMPLE
        if pmts.pdu_data(pdu).tobytes() != contents(index):
            raise AssertionError(f"packet {index} is corrupt")
        if index <= self.last or not self.last_sample <= sample <= self.counts["samples"]:
            raise AssertionError(f"packet {index}, at sample {sample}, is repeated or out of order")
        # No receiver can know of losses before a sender's first packet, or after its last.
        origin = (index - pmts.sequence(pdu)) % 2**32
        if origin == self.origin:
            self.counts["lost"] += index - self.last - 1
        self.origin = origin
        self.last, self.last_sample = index, sample
        self.counts["received"] += 1

    def run(self) -> None:
        """Run both flowgraphs to the end, and note the memory thirty times on the way."""
        sender, receiver = gr.top_block(), gr.top_block()
        sink = endpoints.FunctionSink(
            lambda frames: self.on_air.put(frames.copy()), self.preset.frame_samples
        )
        sender.connect(self.tx, self.sender, sink)
        source = endpoints.IteratorSource(self.air())
        receiver.connect(source, self.fading)
        for port, front_end in enumerate(self.front_ends):
            receiver.connect(
                (self.fading, port), add := blocks.add_cc(), front_end, (self.rx, port)
            )
            receiver.connect(self.carrier, (add, 1))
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
    parser.add_argument("--antennas", type=int, default=2, help="(default 2)")
    args = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    soak = Soak(otfs.Preset.named(args.preset), args.minutes, args.antennas)
    soak.run()

    stats, counts = soak.rx.stats(), soak.counts
    lost = counts["lost"]
    settled = soak.memory[len(soak.memory) // 5 :]
    growth = max(settled) - settled[0]
    air_minutes = counts["samples"] / soak.preset.sample_rate / 60
    print(f"{air_minutes:.1f} minutes of air in {args.minutes:g}: {dict(counts)}")
    print(
        f"lost {lost}, counted {stats['packets_missed']}; last sample {soak.last_sample}; {stats}"
    )
    print(f"memory {settled[0]:.0f} MB after the first fifth, and at most {growth:.0f} MB more")
    passed = lost == stats["packets_missed"] and counts["received"] > 0.95 * counts["sent"]
    return 0 if passed and growth < MAX_GROWTH_MB else 1


if __name__ == "__main__":
    sys.exit(main())
