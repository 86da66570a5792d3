# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's channel estimator against the true channel, on the receiver's own stages."""

from collections import Counter
from typing import Any

import numpy as np

from .._channel.antennas import Antenna
from .._channel.channel import Channel, Taps, white_noise
from .._channel.continuous import ContinuousFading
from .._channel.fading import Fading
from .._modem.coding import to_frame_order
from .._modem.frame_parts import BodyEstimator, packet_frame_receiver
from .._modem.preset import Preset, burst_of
from .._support.checks import Samples
from .._sync import pulse
from .._sync.pulse import MEAN_POWER_DB, OVERSAMPLING
from .._sync.synchronizer import SyncedFrame, Synchronizer
from .._waveform.constellation import constellation, random_bits
from .._waveform.modulation import modulate
from .ber import tap_errors
from .sweep import trial_rng

_MARGIN = 2048  # samples of silence either side of a frame
_POWER = 10 ** (MEAN_POWER_DB / 10)


class EstimatorTrial:
    """One uncoded QPSK frame for each call, on a stretch of continuous fading of its own."""

    def __init__(self, preset: Preset, fading: Fading, seed: int) -> None:
        self._preset, self._fading, self._seed = preset, fading, seed
        self._estimator = BodyEstimator(preset)
        self._equalizers = {
            exact: packet_frame_receiver(preset, exact=exact).detector for exact in (False, True)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker makes its own solvers."""
        return EstimatorTrial, (self._preset, self._fading, self._seed)

    def _through(self, symbols: Samples, seed: int) -> Samples:
        channel = ContinuousFading(self._fading, self._preset.sample_rate, seed)
        return channel.propagate(np.pad(pulse.shape(symbols).samples, _MARGIN))

    def _body(self, samples: Samples, found: SyncedFrame) -> Samples:
        """As the synchronizer took that frame, but for its level."""
        return pulse.match(samples[found.sample :], 0, 0, found.frequency, found.timing)

    def _true_taps(self, seed: int, found: SyncedFrame, level: float) -> Taps:
        """Sounds the same channel with lone symbols, at four places in each block, and no noise."""
        burst, frame = burst_of(self._preset), self._preset.frame
        spots = np.linspace(0, frame.M - burst.taps, 4).astype(int)
        blocks = burst.pilot_length + frame.M * np.arange(frame.N)[:, None]
        delays, heard = np.arange(burst.taps), []
        for spot in spots:
            symbols = np.zeros(burst.body_start + burst.body_length, np.complex64)
            symbols[burst.body_start + blocks + spot] = level
            heard.append(self._body(self._through(symbols, seed), found)[blocks + spot + delays])
        # The cubic through those, for each block and delay, at each third of the block.
        powers = ((spots + delays[:, None]) / frame.M)[..., None] ** np.arange(4)
        cubics = np.linalg.solve(powers[None], np.stack(heard, -1)[..., None])[..., 0]
        thirds = (cubics @ (np.arange(4) / 3) ** np.arange(4)[:, None]).transpose(0, 2, 1)
        return Taps(np.vstack([*thirds[:, :3], thirds[-1, 3]]), frame.M / 3)

    def __call__(self, snr_db: float, trial: int) -> Counter[str]:
        burst, frame = burst_of(self._preset), self._preset.frame
        rng, points = trial_rng(self._seed, trial), constellation("qpsk")
        bits, seed = random_bits(rng, 2 * frame.num_symbols), int(rng.integers(1 << 30))
        sent = modulate(frame, to_frame_order(frame, points.map(bits)))
        samples = self._through(burst.symbols(sent), seed)
        noise_var = OVERSAMPLING * _POWER * 10 ** (-snr_db / 10)
        samples += white_noise(rng, len(samples), noise_var)

        sync = Synchronizer(burst, Counter())
        while len(rest := samples[sync.backlog.raw.end :]):
            sync.push(rest)
        if (found := sync.finish()) is None:
            return Counter(missed_frames=1)
        plain = self._body(samples, found)
        level = float(np.std(plain)) ** -1
        (estimate,) = self._estimator(found.bodies)
        received = estimate.received
        truth = self._true_taps(seed, found, level)

        def errors(received: Samples, channel: Channel, noise_var: float, exact: bool) -> int:
            symbols = self._equalizers[exact]([Antenna(received, channel, noise_var)]).symbols
            return int(np.count_nonzero(points.slice(symbols) != bits))

        known = self._estimator.cyclic_frame(plain * np.float32(level), truth)
        error_energy, energy = tap_errors(frame, estimate.channel, truth)
        sums: dict[str, Any] = {
            "bits": len(bits),
            "known": errors(known, truth, noise_var * level**2, True),
            "estimated": errors(received, estimate.channel, estimate.noise_var, False),
            "estimated_exact": errors(received, estimate.channel, estimate.noise_var, True),
            "error_energy": error_energy / level**2,
            "energy": energy / level**2,
        }
        return Counter(sums)
