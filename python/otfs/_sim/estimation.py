# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's channel estimator against the true channel, on the receiver's own stages."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _native
from .._dsp.channel import white_noise
from .._dsp.checks import Samples
from .._dsp.constellation import constellation, random_bits
from .._dsp.continuous import ContinuousFading
from .._dsp.fading import Fading
from .._modem import air
from .._modem.equalizer import Equalizer
from .._modem.estimator import Channel, Estimator, remove_pilots
from .._modem.preset import OVERSAMPLING, PULSE_SYMBOLS, Preset
from .._modem.sync import Found, Synchronizer
from .sweep import trial_rng

_MARGIN = 2048  # samples of silence either side of a frame
_POWER = 10 ** (air.MEAN_POWER_DB / 10)


class EstimatorTrial:
    """One uncoded QPSK frame for each call, on a stretch of continuous fading of its own."""

    def __init__(self, preset: Preset, fading: Fading, seed: int) -> None:
        self._preset, self._fading, self._seed = preset, fading, seed
        self._estimator = Estimator(preset)
        self._equalizers = {exact: Equalizer(preset, "lmmse", exact) for exact in (False, True)}

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own solvers."""
        return EstimatorTrial, (self._preset, self._fading, self._seed)

    def _through(self, symbols: Samples, seed: int) -> Samples:
        channel = ContinuousFading(self._fading, self._preset.sample_rate, seed)
        return channel.propagate(np.pad(air.shape(symbols), _MARGIN))

    def _body(self, samples: Samples, found: Found) -> Samples:
        """As the synchronizer took that frame, but for its level."""
        start = found.sample + 2 * OVERSAMPLING * self._preset._chirp
        raw = samples[start : start + OVERSAMPLING * (self._preset._body + PULSE_SYMBOLS)]
        return _native.match_pulses(raw, air.PULSE, 0, 0, found.frequency)

    def _true_cubics(self, seed: int, found: Found) -> Samples:
        """Sounds the same channel with lone symbols, at four places in each block, and no noise."""
        preset = self._preset
        spots = np.linspace(0, preset._rows - 1, 4).astype(int)
        blocks = preset._pilot + preset.M * np.arange(preset.N)[:, None]
        values = []
        for spot in spots:
            symbols = np.zeros(preset._symbols, np.complex64)
            symbols[2 * preset._chirp + blocks + spot] = 1
            values.append(
                self._body(self._through(symbols, seed), found)[
                    blocks + spot + np.arange(preset.taps)
                ]
            )
        positions = (2 * (spots + np.arange(preset.taps)[:, None]) + 1) / preset._reach - 1
        powers = positions[..., None] ** np.arange(4)
        return np.linalg.solve(powers[None], np.stack(values, -1)[..., None])[..., 0].astype(
            np.complex64
        )

    def __call__(self, snr_db: float, trial: int) -> Counter[str]:
        preset, rng, points = self._preset, trial_rng(self._seed, trial), constellation("qpsk")
        bits, seed = random_bits(rng, 2 * preset._grid), int(rng.integers(1 << 30))
        samples = self._through(air.assemble(preset, points.map(bits)), seed)
        noise_var = OVERSAMPLING * _POWER * 10 ** (-snr_db / 10)
        samples += white_noise(rng, len(samples), noise_var)

        sync = Synchronizer(preset, Counter())
        while len(rest := samples[sync._backlog.end :]):
            sync.push(rest)
        if (found := sync.finish()) is None:
            return Counter(missed_frames=1)
        plain = self._body(samples, found)
        level = np.float32(np.std(plain) ** -1)
        estimate = self._estimator.estimate(found.body)
        truth = replace(
            estimate,
            cubics=self._true_cubics(seed, found) * level,
            noise_var=noise_var * float(level) ** 2,
            doppler=2 * self._fading.max_doppler_hz / preset.symbol_rate,
        )

        def errors(body: Samples, channel: Channel, exact: bool) -> int:
            symbols = self._equalizers[exact](remove_pilots(preset, body, channel), channel)
            return int(np.count_nonzero(points.slice(symbols) != bits))

        along = np.linspace(-1, 1, 9) ** np.arange(4)[:, None]
        sums: dict[str, Any] = {
            "bits": len(bits),
            "known": errors(plain * level, truth, True),
            "estimated": errors(found.body, estimate, False),
            "estimated_exact": errors(found.body, estimate, True),
            "error_energy": np.sum(abs((estimate.cubics - truth.cubics) @ along) ** 2) / level**2,
            "energy": np.sum(abs(truth.cubics @ along) ** 2) / level**2,
        }
        return Counter(sums)
