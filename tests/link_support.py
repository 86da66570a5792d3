# SPDX-License-Identifier: GPL-3.0-or-later
"""Two ends of the link on a simulated clock: as bare protocols, or as nodes on samples."""

import random
import struct
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from gnuradio import otfs
from gnuradio.otfs._link.access import RadioTiming
from gnuradio.otfs._link.node import Node
from gnuradio.otfs._link.protocol import HeardFrame, LinkProtocol
from gnuradio.otfs._link.settings import LinkSettings

SLIM = otfs.Preset.named("slim")
TIMED, UNTIMED = RadioTiming(timed=True, delay=0.010), RadioTiming(timed=False, delay=0.006)
MODES = {
    "two frequencies": (False, UNTIMED),
    "timed turns": (True, TIMED),
    "guarded turns": (True, RadioTiming(timed=False, delay=0.030)),
}
STEP = 0.002  # seconds


def rich(sinr_db):
    """Each stream has half the power, and loses 3 dB more to the other."""
    return sinr_db - 6, sinr_db - 6


def numbered(number, size):
    """Returns a packet whose every byte depends on its number."""
    return (struct.pack(">I", number) * (size // 4 + 1))[: max(size, 4)]


def numbers_of(packets):
    numbers = [struct.unpack_from(">I", packet)[0] for packet in packets]
    assert packets == [numbered(n, len(packet)) for n, packet in zip(numbers, packets)]
    return numbers


def passes(coding, sinr_db):
    """A model of the modem that owes nothing to the link's own table: Shannon and a gap."""
    return 10 ** (sinr_db / 10) >= coding.needed_sinr


@dataclass
class Station:
    protocol: LinkProtocol
    timing: RadioTiming
    band: int  # on which it sends
    hears: int
    got: list = field(default_factory=list)  # each packet with its time
    sink_free_at: float = 0.0
    antennas: int = 1

    @property
    def packets(self):
        return [packet for _, packet in self.got]


class FrameAir:
    """Carries frames between protocols. Frames that overlap in a band destroy each other, and a
    station hears its own.

    `two_streams` gives each stream's SINR in dB from the one that a single stream would have, or
    None if frames of two streams are not even found. `spreads_db` are the SINR's, in the
    shortest frames and in all others.
    """

    def __init__(self, mode="two frequencies", seed=0, loss=0.0, snr_db=25.0, **settings):
        self.turns, self.timing = MODES[mode]
        self.rng, self.loss, self.snr_db, self.now = random.Random(seed), loss, snr_db, 0.0
        self.settings = LinkSettings(**{"preset": SLIM, "turns": self.turns} | settings)
        self.stations, self.frames, self.sent = [], [], []
        self.two_streams, self.spreads_db = rich, (1.5, 1.5)
        self.a, self.b = self.add(0), self.add(1)

    def add(self, side, **settings):
        bands = (0, 0) if self.turns else (side, 1 - side)
        self.stations.append(Station(None, self.timing, *bands))
        self.restart(self.stations[-1], **settings)
        return self.stations[-1]

    def restart(self, station, **settings):
        own = replace(self.settings, **settings)
        station.protocol = LinkProtocol(own, self.timing, self.rng.random())
        station.antennas = own.antennas

    def stats(self, station):
        return station.protocol.stats(self.now)

    def run(self, seconds, each_step=lambda: None):
        """Runs for so long, or until each_step() returns True."""
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            self._deliver()
            if each_step():
                return
            for station in self.stations:
                while frame := station.protocol.next_frame(self.now):
                    self._launch(station, frame)

    def _launch(self, station, frame):
        late = self.now + self.rng.uniform(0, station.timing.delay)
        start = frame.start if self.turns and station.timing.timed else late
        assert start >= self.now
        start = max(start, station.sink_free_at)
        seconds = station.protocol.sizes.seconds(frame.blocks, frame.coding.streams)
        station.sink_free_at = end = start + seconds
        entry = {"frame": frame, "start": start, "end": end, "band": station.band}
        entry["lost"], entry["collided"] = self.rng.random() < self.loss, False
        for other in self.frames:
            overlap = min(end, other["end"]) - max(start, other["start"])
            if other["band"] == station.band and overlap > 1e-9:
                other["collided"] = entry["collided"] = True
        self.frames.append(entry)
        self.sent.append((station, frame))

    def _deliver(self):
        for entry in sorted(self.frames, key=lambda entry: entry["end"]):
            frame, whole = entry["frame"], entry["end"] <= self.now
            if whole:
                self.frames.remove(entry)
            if entry["lost"] or entry["collided"] or self.snr_db < -3:
                continue
            if frame.coding.streams > 1 and self.two_streams is None:
                continue
            for station in self.stations:
                if station.hears == entry["band"] and whole:
                    heard = self._heard(station, frame, entry["end"])
                    station.got += [(self.now, p) for p in station.protocol.hear(heard, self.now)]
                elif station.hears == entry["band"] and entry["start"] + 0.001 <= self.now:
                    station.protocol.sense(entry["end"])

    def _heard(self, station, frame, end):
        spread_db = self.spreads_db[frame.blocks > 16]
        sinr_db = self.snr_db - 4 + self.rng.gauss(0, spread_db)
        heard = HeardFrame(end, frame.blocks, self.snr_db, sinr_db, None, None, None)
        if frame.coding.streams > station.antennas:
            return heard
        if frame.coding.streams > 1:
            each = tuple(s + self.rng.gauss(0, spread_db / 2) for s in self.two_streams(sinr_db))
            heard, sinr_db = heard._replace(stream_sinrs_db=each), min(each)
            if sinr_db < 2:  # the header fails
                return heard
        segment = frame.segment if passes(frame.coding, sinr_db) else None
        return heard._replace(coding=frame.coding, number=frame.number, segment=segment)


class Source:
    """Offers numbered packets as fast as the link takes them, up to `count`."""

    def __init__(self, offer, stats, sizes, count=1 << 32, queued=0.03, batch=8):
        self._offer, self._stats, self._sizes = offer, stats, sizes
        self.count, self._queued, self._batch, self.offered = count, queued, batch, 0

    def __call__(self):
        stats = self._stats()
        if stats["state"] == "up" and stats["queue_seconds"] < self._queued:
            for _ in range(min(self._batch, self.count - self.offered)):
                self._offer(numbered(self.offered, self._sizes()))
                self.offered += 1


class SampleAir:
    """Two nodes, with the real modem, through fading and noise. A node that takes turns is
    deafened by its own frames. `far_end` has the settings in which the second node differs."""

    def __init__(
        self, mode="two frequencies", snr_db=25.0, fading=None, seed=0, far_end=None, **settings
    ):
        self.turns, self.timing = MODES[mode]
        self.settings = LinkSettings(**{"preset": SLIM, "turns": self.turns} | settings)
        self.ends = self.settings, replace(self.settings, **far_end or {})
        self.rate, self.snr_db = self.settings.preset.sample_rate, snr_db
        self.rng, self.sample, self._seed = np.random.default_rng(seed), 0, seed
        self.nodes = [Node(self.ends[side], self.timing, 2 * seed + side) for side in (0, 1)]
        # With any second antenna there are links for two senders, whether both send or not.
        self._senders = min(max(end.antennas for end in self.ends), 2)
        self.set_channel(fading)
        self.bursts, self.got = (deque(), deque()), ([], [])
        self._noise = self.rng.standard_normal(1 << 21, np.float32).view(np.complex64)

    @property
    def now(self):
        return self.sample / self.rate

    def set_channel(self, fading, correlation=0.0):
        """Takes a Fading, None for no change to the signal, or gains by receiver and sender. Each
        link of a Fading has unit power, so the SNR is the same for one stream and for two."""

        def channel(side):
            antennas = self.ends[side].antennas
            if not isinstance(fading, otfs.Fading):
                gains = np.ones((4, 2)) if fading is None else fading
                return np.array(gains, np.complex64)[:antennas, : self._senders].dot
            both = {"streams": 2, "antennas": antennas}
            both |= {"correlation": correlation, "tx_correlation": correlation}
            seed = 2 * self._seed + side
            if self._senders == 1:
                links = otfs.ContinuousFading(fading, self.rate, seed)
                return lambda sent: links.propagate(sent[0])[None]
            links = otfs.ContinuousFading(fading, self.rate, seed, **both)
            return lambda sent: np.atleast_2d(links.propagate(sent)) * np.float32(2**0.5)

        self.channels = [channel(side) for side in (0, 1)]

    def restart(self, side):
        self.nodes[side] = Node(self.ends[side], self.timing, int(self.rng.integers(1 << 30)))

    def run(self, seconds, each_step=lambda: None):
        count = round(STEP * self.rate)
        for _ in range(round(seconds / STEP)):
            sent = [self._leaving(bursts, count) for bursts in self.bursts]
            for side, node in enumerate(self.nodes):
                received = self._through_channel(side, sent[1 - side])
                if self.turns and sent[side].any():
                    leak = 30 * sent[side].sum(axis=0) + received
                    received = np.clip(leak.view(np.float32), -1, 1).view(np.complex64)
                packets = node.receive(received, self.now)
                self.got[side].extend((node.now, packet) for packet in packets)
            self.sample += count
            if each_step():
                return
            for node, bursts in zip(self.nodes, self.bursts):
                while burst := node.transmit():
                    late = self.now + self.rng.uniform(0, self.timing.delay)
                    start = round(self.rate * (burst.start if self.timing.timed else late))
                    free = bursts[-1][0] + bursts[-1][1].shape[1] if bursts else 0
                    bursts.append((max(start, free), np.atleast_2d(burst.samples)))

    def _leaving(self, bursts, count):
        piece = np.zeros((self._senders, count), np.complex64)
        for start, samples in bursts:
            first = start - self.sample
            if first < count:
                part = samples[:, max(-first, 0) : count - first]
                piece[: len(part), max(first, 0) :][:, : part.shape[1]] = part
        while bursts and bursts[0][0] + bursts[0][1].shape[1] <= self.sample + count:
            bursts.popleft()
        return piece

    def _through_channel(self, side, sent):
        faded = self.channels[side](sent)
        n = self.sample + np.arange(faded.shape[1])
        offset = np.exp(2j * np.pi * (2 * side - 1) * 5e3 / self.rate * n).astype(np.complex64)
        # The mean power is -11 dBFS, and half of the sampled noise lies within the symbol rate.
        deviation = np.float32(10 ** ((-11 - self.snr_db) / 20))
        first = self.rng.integers(len(self._noise) - faded.size)
        noise = self._noise[first : first + faded.size].reshape(faded.shape)
        return (faded * offset + deviation * noise) / 4
