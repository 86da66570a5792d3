# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous fading or targets, and white noise, as a block, for a stream with no frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _native_blocks
from .._channel.antennas import antennas_for, joined, noise_variances
from .._channel.continuous import ContinuousFading, fading_of, received_energy_db, sender_count
from .._channel.fading import Fading
from .._channel.noisy_fading import NoisyFading
from .._channel.target_stream import TargetStream
from .._channel.targets import Targets
from .._support.checks import Samples
from .._waveform.frame import Frame
from .._waveform.levels import full_scale_snr_db
from .declarations import declare_rates
from .results import Batch


class fading_channel(_native_blocks.Stage):
    """Adds ContinuousFading and noise to any complex stream. It needs no frame and adds no tags.

    Give the noise by `esn0_db` after otfs.transmitter or otfs.framer, and by `snr_db` for any other
    signal. For several antennas, either may be a list. Infinity adds no noise.

    Args:
        fading: a Fading, or Targets. Their echoes are the same at each antenna, need a signal
            within 0.35 of the sample rate, as the modem's is, and come 12 samples late: give a
            radar what was sent through blocks.delay(gr.sizeof_gr_complex, 12).
        sample_rate: in hertz.
        snr_db: full scale over the noise in the whole sampled band. The transmitter's signal gets
            8 dB less, and its two streams 11 dB less.
        antennas: the number of outputs, 1 to 4; by default one for each stream.
        correlation: that of any two antennas' fading, from 0 to 1.
        esn0_db: the SNR of the bursts' data, as `otfs per` defines it and the receiver reports it.
        frame: for `esn0_db`, the framer's frame, whose pilot sets the level. The transmitter needs
            none, unless it resamples: then give its preset's `frame`.
        streams: the number of inputs, one for each transmit antenna: 1 or 2, and by default the
            frame's. Each link has a mean power of 1 / streams, and an SNR is of both together.
        tx_correlation: that of the two transmit antennas' fading, from 0 to 1.
    """

    def __init__(
        self,
        fading: Fading | Targets,
        sample_rate: float,
        snr_db: float | Sequence[float] = np.inf,
        seed: int = 0,
        antennas: int | None = None,
        correlation: float = 0.0,
        esn0_db: float | Sequence[float] | None = None,
        frame: Frame | None = None,
        streams: int | None = None,
        tx_correlation: float = 0.0,
    ) -> None:
        if esn0_db is not None and not np.array_equal(snr_db, np.inf):
            raise ValueError("snr_db and esn0_db both set the noise: give only one")
        streams = sender_count(streams, frame)
        ends = antennas_for(antennas, streams), correlation, streams, tx_correlation
        state = self._state = NoisyFading(fading, sample_rate, snr_db, seed, *ends)

        def process(*inputs: Samples) -> Batch:
            sent = inputs[0] if streams == 1 else np.array(inputs).reshape(streams, -1)
            return Batch(joined(state(sent)))

        super().__init__(
            "otfs_fading_channel", process, inputs=streams, outputs=len(state.channels)
        )
        declare_rates(self, takes=sample_rate, gives=sample_rate)
        self._energy_db = received_energy_db(frame, sample_rate, streams)
        if esn0_db is not None:
            self.set_esn0_db(esn0_db)

    def set_esn0_db(self, esn0_db: float | Sequence[float]) -> None:
        """Set the noise by the bursts' Es/N0, which takes effect at once."""
        snrs_db = [full_scale_snr_db(each, self._energy_db) for each in np.ravel(esn0_db).tolist()]
        self.set_snr_db(snrs_db if np.ndim(esn0_db) else snrs_db[0])

    def set_snr_db(self, snr_db: float | Sequence[float]) -> None:
        """Set the noise against full scale, which takes effect at once."""
        self._state.noise_vars = noise_variances(snr_db, len(self._state.channels))

    def set_fading(self, fading: Fading | Targets) -> None:
        """Set the fading, which takes effect within 32,768 samples, or else other targets."""
        for channel in self._state.channels:
            if isinstance(channel, ContinuousFading) and not isinstance(fading, Targets):
                channel.set_fading(fading)
            elif isinstance(channel, TargetStream) and isinstance(fading, Targets):
                channel.set_targets(fading)
            else:
                kind = "Targets" if isinstance(channel, TargetStream) else "Fading"
                raise ValueError(
                    f"fading is a {type(fading).__name__}, and this block was made for {kind}: "
                    f"give an otfs.{kind}, or make another block"
                )

    def set_speed_kmh(self, speed_kmh: float) -> None:
        """Set the speed of a Fading, in km/h. The phases stay continuous."""
        if isinstance(channel := self._state.channels[0], TargetStream):
            raise ValueError("each target has a speed of its own: give set_fading() other Targets")
        self.set_fading(replace(fading_of(channel), speed_kmh=speed_kmh))
