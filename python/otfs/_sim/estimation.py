# SPDX-License-Identifier: GPL-3.0-or-later
"""Comparing a channel estimate in the modem with the true channel, for `otfs nmse`.

The channel that the receiver sees includes the pulse filters and the synchronizer's timing and
carrier. So the truth is measured: the same fading is sounded again with single symbols and no
noise, and read as the synchronizer read the frame.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .._channel.antennas import Antenna
from .._channel.channel import AntennaChannel, Taps, links_of
from .._channel.channel_source import FrameSource, draw
from .._channel.continuous import ContinuousFading
from .._channel.fading import Fading
from .._channel.noise import white_noise
from .._estimation import Method
from .._estimation.accuracy import tap_errors
from .._modem.coding import to_frame_order
from .._modem.frame_parts import BodyEstimator, packet_frame_receiver
from .._modem.preset import Preset, burst_of
from .._support.checks import Samples
from .._sync.synchronizer import SyncedFrame, Synchronizer
from .._waveform import pulse
from .._waveform.constellation import constellation, random_bits
from .._waveform.modulation import modulate
from .._waveform.pulse import MEAN_POWER_DB, OVERSAMPLING
from .burst_channel import BurstChannel, echo_frame
from .sweep import trial_rng

_MARGIN = 2048  # samples of silence either side of a frame
_POWER = 10 ** (MEAN_POWER_DB / 10)  # of a transmitted sample
_Propagation = Callable[[Samples], Samples]  # from the symbols of a burst to the received samples


class EstimatorTrial:
    """One uncoded QPSK frame for each call, on a channel of its own.

    A Fading gives it a stretch of continuous fading, and any other source its Paths or Taps.
    """

    def __init__(
        self, preset: Preset, source: FrameSource, seed: int, method: Method = "taps"
    ) -> None:
        self._preset, self._source, self._seed, self._method = preset, source, seed, method
        self._estimator = BodyEstimator(preset, method)
        self._equalizers = {
            exact: packet_frame_receiver(preset, exact=exact).detector for exact in (False, True)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the arguments: a worker makes its own solvers."""
        return EstimatorTrial, (self._preset, self._source, self._seed, self._method)

    def _channel(self, seed: int, trial: int) -> _Propagation:
        """Return the function that gives the samples of a burst's symbols after this trial's
        channel, with no noise. Every call meets the same channel."""
        preset, source = self._preset, self._source

        def padded(symbols: Samples) -> Samples:
            return np.pad(pulse.shape(symbols).samples, _MARGIN)

        if isinstance(source, Fading):
            rate = preset.sample_rate
            return lambda symbols: ContinuousFading(source, rate, seed).propagate(padded(symbols))
        (drawn,) = draw(source, echo_frame(preset), np.random.default_rng(seed), trial)
        channel = BurstChannel(preset, links_of(drawn)[0], _MARGIN)
        return lambda symbols: channel.propagate(padded(symbols))

    def _body(self, samples: Samples, synced: SyncedFrame) -> Samples:
        """Return a frame's body with the synchronizer's timing and carrier, but not normalized."""
        return pulse.match(samples[synced.sample :], 0, 0, synced.frequency, synced.timing)

    def _true_taps(self, propagate: _Propagation, synced: SyncedFrame, scale: float) -> Taps:
        """Return the channel times `scale`, sounded with single symbols at four places in a
        block."""
        burst, frame = burst_of(self._preset), self._preset.frame
        positions = np.linspace(0, frame.M - burst.taps, 4).astype(int)
        blocks = burst.pilot_length + frame.M * np.arange(frame.N)[:, None]
        delays, responses = np.arange(burst.taps), []
        for position in positions:
            symbols = np.zeros(burst.body_start + burst.body_length, np.complex64)
            symbols[burst.body_start + blocks + position] = scale
            responses.append(self._body(propagate(symbols), synced)[blocks + position + delays])
        # The cubic through those, for each block and delay, at each third of the block.
        powers = ((positions + delays[:, None]) / frame.M)[..., None] ** np.arange(4)
        cubics = np.linalg.solve(powers[None], np.stack(responses, -1)[..., None])[..., 0]
        thirds = (cubics @ (np.arange(4) / 3) ** np.arange(4)[:, None]).transpose(0, 2, 1)
        return Taps(np.vstack([*thirds[:, :3], thirds[-1, 3]]), frame.M / 3)

    def __call__(self, snr_db: float, trial: int) -> Counter[str]:
        """Return what one frame adds to a point's sums, or only "missed_frames" if it is not found.

        The sums are "bits"; the bit errors with the channel "known", "estimated", and estimated
        with the exact solve ("estimated_exact"); and "error_energy" and "energy", whose ratio is
        the NMSE.
        """
        burst, frame = burst_of(self._preset), self._preset.frame
        rng, points = trial_rng(self._seed, trial), constellation("qpsk")
        bits, seed = random_bits(rng, 2 * frame.num_symbols), int(rng.integers(1 << 30))
        sent = modulate(frame, to_frame_order(frame, points.map(bits)))
        propagate = self._channel(seed, trial)
        samples = propagate(burst.symbols(sent))
        noise_var = OVERSAMPLING * _POWER * 10 ** (-snr_db / 10)
        samples += white_noise(rng, len(samples), noise_var)

        sync = Synchronizer(burst, Counter())
        while len(unread := samples[sync.backlog.raw.end :]):
            sync.push(unread)
        if (synced := sync.finish()) is None:
            return Counter(missed_frames=1)
        body = self._body(samples, synced)
        scale = float(np.std(body)) ** -1
        (estimate,) = self._estimator(synced.bodies)
        received = estimate.received
        truth = self._true_taps(propagate, synced, scale)

        def errors(
            received: Samples, channel: AntennaChannel, noise_var: float, *, exact: bool
        ) -> int:
            symbols = self._equalizers[exact]([Antenna(received, channel, noise_var)]).symbols
            return int(np.count_nonzero(points.slice(symbols) != bits))

        known = self._estimator.cyclic_frame(body * np.float32(scale), truth)
        error_energy, energy = tap_errors(frame, estimate.channel, truth)
        sums: dict[str, Any] = {
            "bits": len(bits),
            "known": errors(known, truth, noise_var * scale**2, exact=True),
            "estimated": errors(received, estimate.channel, estimate.noise_var, exact=False),
            "estimated_exact": errors(received, estimate.channel, estimate.noise_var, exact=True),
            "error_energy": error_energy / scale**2,
            "energy": energy / scale**2,
        }
        return Counter(sums)
