# SPDX-License-Identifier: GPL-3.0-or-later
"""Virtual radios on arrays, in a folder of their own, on a clock that only the test moves."""

import numpy as np
from gnuradio.otfs._virtual.address import parse
from gnuradio.otfs._virtual.receiver import Receiver
from gnuradio.otfs._virtual.sender import Sender

RATE, FREQUENCY = 1e6, 2.4e9
CLEAN = "profile=awgn,ppm=0,snr=100"
# The modem's -11 dBFS arrives at -22 dBFS.
SENT_RMS, PATH_GAIN = 10 ** (-11 / 20), 10 ** (-11 / 20)


class Air:
    def __init__(self, folder):
        self.folder, self.now, self._senders = folder, 1000.25, []

    def sender(self, options="", frequency=FREQUENCY, rate=RATE, name="air", **more):
        """It returns once the sender may send."""
        address = parse(f"{name},{options}")
        sender = Sender(address, frequency, rate, clock=self.clock, parent=self.folder, **more)
        self._senders.append(sender)
        self.now += 0.06
        return sender

    def receiver(self, options=CLEAN, frequency=FREQUENCY, rate=RATE, name="air", **more):
        address = parse(f"{name},{options}")
        receiver = Receiver(address, frequency, rate, clock=self.clock, parent=self.folder, **more)
        return Listener(receiver, rate, more.get("antennas", 1))

    def clock(self):
        return self.now

    def close(self):
        for sender in self._senders:
            sender.close.detach()  # which would wait for lagging receivers, in real time

    def run(self, listener, seconds, *sends, step=0.004):
        """Let the time pass, while each (sender, samples) is sent as the rest of a burst. Two
        streams have a row each."""
        left = [[sender, np.array(samples, np.complex64, ndmin=2)] for sender, samples in sends]
        for _ in range(round(seconds / step)):
            listener.catch_up()
            for entry in left:
                sender, samples = entry
                if samples.size:
                    entry[1] = samples[:, sender.write(*samples) :]
                    if not entry[1].size:
                        sender.end_burst()
            self.now += step
        listener.catch_up()
        return listener.samples


class Listener:
    """Keeps all that a receiver has given, and its time tags as (sample, seconds)."""

    def __init__(self, receiver, rate, antennas):
        self.receiver, self.rate, self.count, self.times = receiver, rate, 0, []
        self._pieces = [np.empty((antennas, 0), np.complex64)]
        self._room = np.empty((antennas, 1 << 15), np.complex64)

    def catch_up(self):
        while (piece := self.receiver.read(list(self._room))).length:
            if piece.time:
                self.times.append((self.count, sum(piece.time)))
            self._pieces.append(self._room[:, : piece.length].copy())
            self.count += piece.length

    @property
    def samples(self):
        joined = np.concatenate(self._pieces, axis=1)
        return joined[0] if len(joined) == 1 else joined

    def index_of(self, seconds):
        sample, time = self.times[-1]
        return sample + round((seconds - time) * self.rate)


def tone(hertz, seconds, rate=RATE):
    return SENT_RMS * np.exp(2j * np.pi * hertz / rate * np.arange(round(seconds * rate)))


def band_noise(count, seed=0, width=0.6):
    """Random samples that fill so much of the band, and start and end at zero."""
    rng = np.random.default_rng(seed)
    spectrum = np.exp(2j * np.pi * rng.random(count)) * (abs(np.fft.fftfreq(count)) < width / 2)
    samples = np.fft.ifft(spectrum)
    ramp = np.sin(
        np.pi / 2 * np.clip(np.minimum(*(np.arange(count)[::s] for s in (1, -1))) / 99, 0, 1)
    )
    return (0.1 * samples / samples.std() * ramp**2).astype(np.complex64)


def power_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2))


def pitch(samples, rate=RATE):
    """The frequency of a tone."""
    phases = np.unwrap(np.angle(samples).astype(float))
    return np.polyfit(np.arange(len(samples)), phases, 1)[0] * rate / (2 * np.pi)
