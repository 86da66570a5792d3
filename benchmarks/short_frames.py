# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures the SNR that one small packet needs in a short frame, against that in a full frame.

    ./run python benchmarks/short_frames.py [--speed 120] [--only NAME ...]
    ./run python benchmarks/short_frames.py --latency

Each frame comes alone after noise, to a new receiver, with a carrier offset of up to 98 kHz and a
clock offset of up to 40 ppm either way. The SNR is in the symbol-rate bandwidth. It rises in steps
until under 1% are lost, and the SNRs for 10% and 1% are interpolated on a log scale of the loss.
"""

import argparse
import time
from collections import Counter

import numpy as np
import scipy.fft
from gnuradio import otfs
from gnuradio.otfs._modem.frame_parts import packet_frame_receiver
from gnuradio.otfs._modem.packet_reader import PacketReader
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._sync.synchronizer import Synchronizer
from gnuradio.otfs._waveform.pulse import MEAN_POWER_DB, OVERSAMPLING

# The modulation, rate and code, and an SNR at which over 10% are lost in white noise.
CODINGS = {
    "qpsk-1/2-ldpc": ("qpsk", "1/2", "ldpc", 0.5),
    "qpsk-1/2-convolutional": ("qpsk", "1/2", "convolutional", 1.5),
    "16qam-3/4-ldpc": ("16qam", "3/4", "ldpc", 9.5),
    "16qam-3/4-convolutional": ("16qam", "3/4", "convolutional", 10.0),
    "qpsk-1/3-ldpc": ("qpsk", "1/3", "ldpc", -1.5),
}
LOSSES = 0.1, 0.01
MAX_OFFSET_HZ, MAX_PPM = 98e3, 40  # two crystals of 20 ppm at 2.45 GHz
ENOUGH_LOST = 60  # packets, after which a point ends early
PACKETS = 16  # different ones that are sent in turn


def noise(rng: np.random.Generator, count: int, snr_db: float) -> np.ndarray:
    """Return white noise that gives the transmitter's samples this SNR."""
    variance = OVERSAMPLING * 10 ** ((MEAN_POWER_DB - snr_db) / 10)
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * (variance / 2) ** 0.5


def resampled(burst: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a burst as a receiver with another clock samples it, at any phase. One sample more or
    less in an FFT of n is a clock offset of 1 / n."""
    size = scipy.fft.next_fast_len(max(int(1e6 / MAX_PPM * rng.uniform(1, 3)), len(burst) + 99))
    spectrum = scipy.fft.fft(burst, size)
    spectrum *= np.exp(-2j * np.pi * scipy.fft.fftfreq(size) * rng.uniform(0, OVERSAMPLING))
    middle = size // 2
    changed = np.insert(spectrum, middle, 0) if rng.integers(2) else np.delete(spectrum, middle)
    return scipy.fft.ifft(changed)[: len(burst) + 40].astype(np.complex64)


class Link:
    """Sends lone frames of one coding, short or full."""

    def __init__(self, args: argparse.Namespace, name: str, short: bool) -> None:
        modulation, rate, fec, self.least_snr_db = CODINGS[name]
        self._args, self._preset = args, otfs.Preset.named(args.preset)
        self._receiver, rng = packet_frame_receiver(self._preset), np.random.default_rng(0)
        self._packets = [rng.bytes(args.bytes) for _ in range(PACKETS)]
        bursts = [
            otfs.transmit(packet, self._preset, modulation, rate, fec=fec, short_frames=short)
            for packet in self._packets
        ]
        self.seconds = len(bursts[0]) / self._preset.sample_rate
        self._bursts = [resampled(burst, rng) for burst in bursts]
        self._reader = PacketReader(self._preset)

    def air(self, trial: int, snr_db: float) -> np.ndarray:
        """Return the samples that are received in one trial."""
        rng, rate = np.random.default_rng(trial), self._preset.sample_rate
        samples = np.pad(self._bursts[trial % PACKETS], (rng.integers(1000, 9000), 1000))
        if self._args.speed is not None:
            fading = otfs.Fading(speed_kmh=self._args.speed, fractional_delay=True)
            samples = otfs.ContinuousFading(fading, rate, trial).propagate(samples)
        cycles = rng.uniform(-1, 1) * MAX_OFFSET_HZ / rate * np.arange(len(samples))
        samples = samples * np.exp(2j * np.pi * cycles).astype(np.complex64)
        return samples + noise(rng, len(samples), snr_db)

    def delivers(self, trial: int, snr_db: float) -> bool:
        """Return whether this trial's packet arrives."""
        sync, samples = Synchronizer(burst_of(self._preset), Counter()), self.air(trial, snr_db)
        while len(samples):
            samples = samples[sync.push(samples) :]
        while synced := sync.finish():
            packets = self._reader.packets(self._receiver(synced.bodies).decoded)
            if any(packet.data == self._packets[trial % PACKETS] for packet in packets):
                return True
        return False

    def loss(self, snr_db: float) -> float:
        """Return the share of packets that are lost. None at all count as half of one."""
        lost = 0
        for trial in range(self._args.trials):
            lost += not self.delivers(trial, snr_db)
            if lost == ENOUGH_LOST:
                break
        return max(lost, 0.5) / (trial + 1)

    def thresholds(self) -> list[float]:
        """Return the SNR in dB for each of LOSSES."""
        step = 0.5 if self._args.speed is None else 2.0
        snrs, losses = [self.least_snr_db], [self.loss(self.least_snr_db)]
        while losses[-1] > LOSSES[-1] and snrs[-1] < 40:
            snrs.append(snrs[-1] + step)
            losses.append(min(self.loss(snrs[-1]), losses[-1]))
        return list(np.interp(-np.log(LOSSES), -np.log(losses), snrs, np.nan, np.nan))


def print_thresholds(args: argparse.Namespace) -> None:
    print("| coding | short frame | SNR for 10% and 1% lost | in a full frame | difference |")
    for name in args.only:
        link = Link(args, name, short=True)
        short, full = link.thresholds(), Link(args, name, short=False).thresholds()
        columns = [f"{a:.2f}, {b:.2f} dB" for a, b in (short, full, np.subtract(short, full))]
        print(f"| {name} | {1e3 * link.seconds:.2f} ms | {' | '.join(columns)} |", flush=True)


def print_latency(args: argparse.Namespace) -> None:
    """Print the synchronizer's CPU time on idle air in pieces of 1 ms, and how much air passes
    between a lone short frame's end and its coming out."""
    preset, rng = otfs.Preset.named(args.preset), np.random.default_rng(0)
    piece = round(1e-3 * preset.sample_rate)
    idle = noise(rng, 3000 * piece, 10)
    burst, busy = otfs.transmit(bytes(args.bytes), preset, short_frames=True), idle.copy()
    starts = range(50 * piece, len(idle) - 50 * piece, 97 * piece + 331)
    for start in starts:
        busy[start : start + len(burst)] += burst
    for prompt in (False, True):
        shares, delays = [], []
        for samples in (idle, busy):
            sync = Synchronizer(burst_of(preset), Counter(), prompt=prompt)
            before = time.process_time()
            for end in range(piece, len(samples) + 1, piece):
                sync.push(samples[end - piece : end])
                while synced := sync.pull():
                    delays.append((end - synced.sample - synced.burst.frame_samples) / piece)
            shares.append((time.process_time() - before) * preset.sample_rate / len(samples))
        print(
            f"prompt={prompt}: {shares[0]:.1%} of a core on idle air, and {shares[1]:.1%} with "
            f"{len(starts)} frames, of which {len(delays)} came out: {np.median(delays):.1f} ms "
            f"after their end, and {max(delays):.1f} ms at most"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--preset", default="narrow")
    parser.add_argument("--bytes", type=int, default=40, help="in the packet")
    parser.add_argument("--speed", type=float, help="km/h on EVA at 4 GHz; by default no fading")
    parser.add_argument("--trials", type=int, default=1000, help="at each SNR, at most")
    parser.add_argument("--only", nargs="+", choices=CODINGS, default=list(CODINGS))
    parser.add_argument("--latency", action="store_true", help="measure that, and not the SNR")
    args = parser.parse_args()
    (print_latency if args.latency else print_thresholds)(args)


if __name__ == "__main__":
    main()
