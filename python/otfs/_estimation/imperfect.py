# SPDX-License-Identifier: GPL-3.0-or-later
"""Imperfect channel knowledge: the true channel plus a random error of a given NMSE.

This is a model for simulations, and needs no pilot. The receiver knows the delays and the Dopplers,
but each gain has an independent Gaussian error of the same variance. The error is scaled so that
each frame has exactly the NMSE that was asked for, whatever the channel's level.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._channel.antennas import Antenna
from .._channel.channel import Channel, Paths, Taps, from_links
from .._channel.matrix import reached_delays
from .._channel.noise import white_noise
from .._support import checks, settings
from .._waveform.frame import Frame
from .accuracy import tap_energy

EXAMPLE = "imperfect:nmse_db=-20"
# Taps are in single precision, which rounds at about -140 dB.
SETTINGS: dict[str, settings.Checks] = {
    "imperfect": {"nmse_db": partial(checks.real, low=-100, high=20)}
}


def is_imperfect(method: object) -> bool:
    """Return whether a user's choice of estimator names this model."""
    return isinstance(method, str) and settings.name_in(method) == "imperfect"


@dataclass(frozen=True)
class ImperfectKnowledge:
    """The model for one frame and one NMSE, which is a ratio and not in dB."""

    frame: Frame
    nmse: float

    @classmethod
    def named(cls, text: str, frame: Frame) -> "ImperfectKnowledge":
        """Return the model that a text such as "imperfect:nmse_db=-20" describes."""
        if not (given := settings.checked("estimator", text, SETTINGS).settings):
            raise ValueError(f"estimator 'imperfect' needs its error: write {EXAMPLE!r}")
        return cls(frame, 10 ** (given["nmse_db"] / 10))

    def __call__(self, truth: Antenna, rng: np.random.Generator) -> Antenna:
        """Return the antenna with an error in its channel, whose energy adds to the noise."""
        error_energy = self.nmse * tap_energy(self.frame, truth.channel)
        if not error_energy:
            return truth
        share = error_energy / len(truth.links)  # a pilot measures a weak link no better
        channel = from_links(self._with_error(link, share, rng) for link in truth.links)
        return Antenna(truth.received, channel, truth.noise_var + error_energy)

    def _with_error(self, truth: Channel, energy: float, rng: np.random.Generator) -> Channel:
        if isinstance(truth, Paths):
            errors = white_noise(rng, len(truth), 1.0).astype(complex)
            drawn = tap_energy(self.frame, Paths(errors, truth.delays, truth.dopplers))
            gains = truth.gains + math.sqrt(energy / drawn) * errors
            return Paths(gains, truth.delays, truth.dopplers)
        # Each tap's error is a random mixture of all the taps, so it has their Doppler spectrum.
        delays, errors = reached_delays(truth), np.zeros(truth.values.shape, complex)
        mixtures = white_noise(rng, len(delays) ** 2, 1.0).reshape(len(delays), -1)
        # A link that is dead has no taps to mix, and gets an error that stands still.
        errors[:, delays] = truth.values[:, delays] @ mixtures if truth.values.any() else mixtures
        drawn = tap_energy(self.frame, Taps(errors, truth.step))
        return Taps(truth.values + math.sqrt(energy / drawn) * errors, truth.step)
