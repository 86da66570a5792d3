# SPDX-License-Identifier: GPL-3.0-or-later
"""The time-varying channel of a frame, and its noise, from the pilots alone.

The least-squares taps at the pilots are split into the eigenvectors of their covariance over
delay, of which few rise above the noise. Each of those is Wiener-filtered over time, for the flat
Doppler spectrum whose width explains the pilots best.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._dsp import cubics
from .._dsp.checks import Samples
from . import air
from .preset import Preset

# Candidates for the largest Doppler, in cycles a block. Beyond the last there is only noise.
_WIDTHS = np.array([0.005, 0.012, 0.025, 0.045, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25, 0.31])
_VOTERS = 5
_NOISE_FROM = 0.33
_QUIETEST = 1e-5  # 50 dB: the estimate is no better than this, however clean the pilots


@dataclass(frozen=True)
class Channel:
    cubics: Samples  # blocks by taps by powers, over the symbols that each block's data reaches
    noise_var: float  # with the error of the estimate
    snr: float
    doppler: float  # the width that was chosen, in cycles a symbol


class Estimator:
    def __init__(self, preset: Preset) -> None:
        self._preset, count = preset, preset.N + 1
        pilots = np.arange(count) + 1.5 * (preset.taps - 1) / preset.M
        rows = (1 + cubics.NODES) * preset._reach / 2 - 0.5
        nodes = np.arange(preset.N)[:, None] + (preset._pilot + rows) / preset.M
        widths = 2 * _WIDTHS[:, None, None]
        values, vectors = np.linalg.eigh(np.sinc(widths * (pilots[:, None] - pilots)))
        # The rest of the eigenvalues are nothing, even for the widest spectrum.
        rank = min(count, int(2 * _WIDTHS[-1] * count) + 12)
        values, vectors = values[:, -rank:], vectors[..., -rank:]
        self._eigenvalues = np.maximum(values, 0).astype(np.float32)[..., None]
        self._analysis = vectors.transpose(0, 2, 1).astype(np.float32, order="C")
        at_nodes = np.sinc(widths[..., None] * (nodes[..., None] - pilots)) @ vectors[:, None]
        self._synthesis = (
            (cubics.FROM_NODES @ at_nodes).reshape(len(_WIDTHS), -1, rank).astype(np.float32)
        )

        self._window = np.blackman(count + 2)[1:-1, None].astype(np.float32)
        self._window /= np.linalg.norm(self._window)
        self._quiet = abs(scipy.fft.fftfreq(count)) > _NOISE_FROM
        # Noise alone spreads the eigenvalues up to Marchenko and Pastur's edge.
        self._edge = (1 + np.sqrt(preset.taps / count)) ** 2

    def response(self, body: Samples) -> NDArray[np.float32]:
        """Power by Doppler (rows, in the order of an FFT) and delay."""
        return abs(self._spectrum(self._measure(body))) ** 2 / np.float32(self._preset.N + 1)

    def _measure(self, body: Samples) -> Samples:
        return air.measure_pilots(self._preset, air.pilots_of(self._preset, body))

    def _spectrum(self, measured: Samples) -> Samples:
        return scipy.fft.fft(measured * self._window, axis=0)

    def estimate(self, body: Samples) -> Channel:
        """`body` has unit power."""
        preset = self._preset
        measured = self._measure(body)
        quiet = self._spectrum(measured)[self._quiet]
        noise = max(float(np.vdot(quiet, quiet).real) / quiet.size, _QUIETEST / preset.taps)

        powers, shapes = np.linalg.eigh(measured.conj().T @ measured / np.float32(len(measured)))
        strong = powers > self._edge * noise
        strong[-1] = True
        powers, shapes = np.maximum(powers[strong] - noise, noise / 100), shapes[:, strong]
        modes = np.ascontiguousarray(measured @ shapes).view(np.float32)

        # The strongest few modes are enough to choose the width.
        parts = self._analysis @ np.ascontiguousarray(modes[:, -2 * _VOTERS :])
        share = self._eigenvalues * powers[-_VOTERS:] / np.float32(noise)
        energy = (np.square(parts[..., ::2]) + np.square(parts[..., 1::2])) / np.float32(noise)
        explained = energy * (share / (1 + share)) - np.log1p(share)
        best = int(np.argmax(explained.sum(axis=(1, 2), dtype=float)))

        signal = self._eigenvalues[best] * powers
        total = signal + np.float32(noise)
        weighted = (self._analysis[best] @ modes).view(np.complex64) * (powers / total)
        smooth = (self._synthesis[best] @ weighted.view(np.float32)).view(np.complex64)
        taps = (smooth @ shapes.conj().T).reshape(preset.N, 4, preset.taps).transpose(0, 2, 1)
        error = noise * float(np.sum(signal / total)) / len(measured)
        noise_var = noise * preset.taps
        snr = float(powers.sum()) / noise_var
        return Channel(np.ascontiguousarray(taps), noise_var + error, snr, _WIDTHS[best] / preset.M)


def remove_pilots(preset: Preset, body: Samples, channel: Channel) -> Samples:
    """What each block's data reaches, as N rows, less the echoes of the pilots either side."""
    spill, phases = preset.taps - 1, air.pilot_phases(preset)[:, None]
    blocks = air.windows(body, preset._pilot, preset._reach, preset.M, preset.N).copy()
    for edge, part, (powers, echoes) in zip(
        (blocks[:, :spill], blocks[:, -spill:]), (phases[:-1], phases[1:]), _spills(preset)
    ):
        taps = (channel.cubics.reshape(-1, 4) @ powers).reshape(preset.N, -1)
        edge -= (taps * part) @ echoes
    return blocks


@cache
def _spills(preset: Preset) -> list[tuple[Samples, Samples]]:
    """For a block's start and its end: the powers of that position, and what each tap brings
    there of the pilot."""
    lags, pilot = np.arange(preset.taps - 1) - np.arange(preset.taps)[:, None], air.pilot(preset)
    position = 1 - (preset.taps - 1) / preset._reach
    return [
        (((sign * position) ** np.arange(4)).astype(np.complex64), pilot[lags] * reached)
        for sign, reached in ((-1, lags < 0), (1, lags >= 0))
    ]
