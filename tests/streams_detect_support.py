# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels from two senders, and frames that have passed them by the reference's matrices."""

from dataclasses import dataclass, replace

import numpy as np
import reference
import scipy.linalg
from gnuradio import otfs
from gnuradio.otfs._channel.antennas import antennas_of
from gnuradio.otfs._detection.problem import Problem
from waveform_support import transform


def links(antennas=2, second=1.0, apart=1.0, doppler=1.0, seed=0):
    """Return h[receiver][sender]. The second sender's links have the amplitude `second`, and the
    share `apart` of that is independent of the first sender's."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(antennas):
        own, other = reference.gaussian(rng, 8, 1 / 8).reshape(2, 4)
        gains = own, second * (np.sqrt(1 - apart**2) * own + apart * other)
        dopplers = doppler * rng.uniform(-1, 1, 4)
        rows.append([otfs.Paths(each, [0, 1, 2, 3], dopplers) for each in gains])
    return rows


CASES = {
    "independent": links(),
    "weak": links(second=0.1),
    "dead": links(second=0.0),
    "alike": links(apart=0.03),
    "three antennas": links(3),
}


@dataclass
class Reception:
    """One frame at each antenna, through the reference's channel matrices."""

    frame: otfs.Frame
    h: list
    noise_var: float | list
    modulation: str = "qpsk"
    sent: np.ndarray | None = None

    def __post_init__(self):
        rng, frame = np.random.default_rng(1), self.frame
        if self.sent is None:
            count = frame.num_symbols * {"qpsk": 2, "16qam": 4}[self.modulation]
            self.bits = rng.integers(0, 2, (2, count))
            self.sent = otfs.map_bits(self.bits, self.modulation)
        self.H = [[reference.channel_matrix(frame, link) for link in row] for row in self.h]
        self.noise_vars = np.broadcast_to(self.noise_var, len(self.h))
        self.noise = [reference.gaussian(rng, frame.num_received, v) for v in self.noise_vars]
        first, second = otfs.modulate(frame, self.sent)
        self.samples = [a @ first + b @ second + n for (a, b), n in zip(self.H, self.noise)]

    def detect(self, detector="lmmse"):
        return otfs.detect(
            self.frame, self.samples, self.h, self.noise_var, self.modulation, detector
        )

    def problem(self):
        antennas = antennas_of(self.frame, self.samples, self.h, self.noise_var)
        return Problem(self.frame, antennas, self.modulation)

    def whitened(self):
        """Return the dense G from both streams' symbols to all the samples, and the noise."""
        frame, rows = self.frame, self.frame.num_symbols // self.frame.N
        if frame.waveform == "otfs":
            A = np.kron(scipy.linalg.dft(frame.N, "sqrtn").conj(), np.eye(rows))
        elif frame.waveform == "ofdm":
            A = np.kron(np.eye(frame.N), scipy.linalg.dft(rows, "sqrtn").conj())
        else:
            A = transform(replace(frame, M=rows + frame.guard * (frame.kind == "zp"), pilot=None))
        deviations = np.sqrt(self.noise_vars)
        data = np.arange(frame.M * frame.N) % frame.M < rows
        G = np.block([[H[:, data] @ A / s for H in row] for row, s in zip(self.H, deviations)])
        return G, np.concatenate([n / s for n, s in zip(self.noise, deviations)])

    def measured_over_reported(self, detection):
        """Return each stream's mean of the squared error over the reported variance."""
        return np.mean(abs(detection.symbols - self.sent) ** 2 / detection.noise_var, axis=1)

    def bit_errors(self, detector):
        return np.count_nonzero(self.detect(detector).bits != self.bits, axis=1)
