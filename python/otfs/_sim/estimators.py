# SPDX-License-Identifier: GPL-3.0-or-later
"""How a simulated receiver comes by its channel.

It is told the truth ("known"), or the truth with an error ("imperfect:nmse_db=-20"), or it runs a
built-in estimator or a user's function on the received samples.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _estimation
from .._channel.antennas import fading_mixtures
from .._channel.channel import Channel, links_of
from .._channel.channel_source import ChannelSource, draw
from .._channel.fading import Fading, draw_paths
from .._detection.frame_receiver import ChannelEstimator, KnownChannel
from .._detection.turbo import Reestimator, reestimator
from .._estimation import METHODS, Method, PilotEstimator, imperfect
from .._estimation.accuracy import tap_errors
from .._estimation.imperfect import EXAMPLE, ImperfectKnowledge, is_imperfect
from .._estimation.reach import trouble_with, troubles_on_air
from .._support import checks, settings
from .._support.settings import name_in
from .._support.user_parts import deep_fingerprint
from .._waveform.frame import Frame, variant_of
from .sweep import trial_rng

__all__ = [
    "HELP",
    "SETTINGS",
    "Method",
    "check_estimator",
    "describe_estimators",
    "estimator_for",
    "is_known",
    "needs_pilot",
    "pilot_for",
    "reestimator_for",
    "tap_errors",
    "warn_beyond",
    "warn_beyond_any",
    "warn_beyond_on_air",
]

SETTINGS: dict[str, settings.Checks] = {"known": {}, **_estimation.SETTINGS, **imperfect.SETTINGS}
HELP = (
    f"known, {', '.join(METHODS)}, {EXAMPLE}, or FILE.py:FUNCTION. With fractional Doppler, "
    "threshold has a BER floor (2.5e-2 at N=16) and threshold:fractional=1 has none"
)
_JUDGED_FRAMES = 16  # of a sweep, whose channels are drawn ahead to compare with the estimators


def is_known(estimator: Method) -> bool:
    """Return whether the receiver is told the true channel, so that there is no NMSE."""
    return isinstance(estimator, str) and name_in(estimator) == "known"


def needs_pilot(estimator: Method) -> bool:
    """Return whether this is a built-in estimator, which works only on a built-in pilot."""
    return isinstance(estimator, str) and name_in(estimator) in METHODS


def pilot_for(estimators: Iterable[Method]) -> str | None:
    """Return the pilot that a command gives its frame for these estimators, unless told another.

    A user's function gets one too, since it has little else to go by.
    """
    names = [name_in(e) for e in estimators if callable(e) or needs_pilot(e)]
    if not names:
        return None
    return "impulse" if "threshold" in names else "zadoff-chu"


def check_estimator(estimator: Method, frame: Frame) -> None:
    """Raise ValueError if an estimator is unknown, has a wrong setting, or does not suit the
    frame."""
    if not callable(estimator):
        settings.checked("estimator", estimator, SETTINGS)
    estimator_for(frame, estimator, KnownChannel([], []), np.random.default_rng(0))


def describe_estimators(estimators: Mapping[str, Method]) -> dict[str, list[str]]:
    """Return the names for a result's "parameters", and the fingerprints of any user's
    functions."""
    code = [deep_fingerprint(e) for e in estimators.values() if callable(e)]
    return {"estimators": list(estimators), **({"estimator_code": code} if code else {})}


def estimator_for(
    frame: Frame, estimator: Method, known: KnownChannel, rng: np.random.Generator
) -> ChannelEstimator:
    """Return the estimator of one trial's FrameReceiver.

    Args:
        known: the trial's true channels and noise variances.
        rng: the trial's generator. It is left as it is, so the trial's other draws do not depend
            on the estimator.
    """
    if is_known(estimator):
        return known
    if isinstance(estimator, str) and is_imperfect(estimator):
        model = ImperfectKnowledge.named(estimator, frame)
        bit_generator: Any = rng.bit_generator
        errors = np.random.Generator(bit_generator.jumped())
        return lambda samples: [model(antenna, errors) for antenna in known(samples)]
    return PilotEstimator(frame, estimator)


def reestimator_for(frame: Frame, estimator: Method) -> Reestimator | None:
    """Return the data-aided estimator for turbo passes, or None if they keep the first channel.

    Only the built-in estimators can take decoded symbols as more pilots.
    """
    if isinstance(estimator, str) and needs_pilot(estimator):
        return reestimator(frame, estimator)
    return None


def warn_beyond(
    frame: Frame,
    source: ChannelSource,
    estimators: Iterable[Method],
    seed: int = 0,
    frames: int = _JUDGED_FRAMES,
) -> None:
    """Warn once for each built-in estimator that a sweep's channels are beyond.

    It judges by the channels of some frames from all over a sweep of this seed and length.
    """
    warn_beyond_any([(frame, source)], estimators, seed, frames)


def warn_beyond_any(
    cases: Iterable[tuple[Frame, ChannelSource]],
    estimators: Iterable[Method],
    seed: int,
    frames: int,
) -> None:
    """Warn as warn_beyond() does for several frames and channels, of only the first in trouble.

    Two streams have their pilots as often as one, so each link is judged as one stream's channel.
    """
    methods = [e for e in estimators if isinstance(e, str) and needs_pilot(e)]
    for frame, source in cases:
        channels = _some_channels(frame, source, seed, frames) if methods else []
        for method in list(methods) if channels else ():
            if trouble := trouble_with(variant_of(frame, streams=1), method, channels):
                checks.caution(trouble)
                methods.remove(method)


def warn_beyond_on_air(frame: Frame, fading: Fading, estimator: Method) -> None:
    """Warn if a built-in estimator cannot follow this fading, after a synchronizer."""
    if isinstance(estimator, str) and needs_pilot(estimator):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fading gave its own when it was made
            # Continuous fading rounds no Doppler, and the synchronizer follows a drift.
            fading = replace(fading, fractional_doppler=True, doppler_rate_hz_s=0.0)
        rng = np.random.default_rng(0)
        draws = [draw_paths(fading, frame, rng) for _ in range(_JUDGED_FRAMES)]
        for trouble in troubles_on_air(variant_of(frame, streams=1), estimator, draws):
            checks.caution(trouble)


def _some_channels(frame: Frame, source: ChannelSource, seed: int, frames: int) -> list[Channel]:
    """Return the channels of the first frames, and of as many at random among the later ones."""
    first = min(frames, _JUDGED_FRAMES // 2)
    later = np.random.default_rng(0).choice(frames - first, min(first, frames - first), False)
    channels: list[Channel] = []
    mixtures = fading_mixtures(frame.streams, 0, frame.streams)
    for trial in [*range(first), *(first + later).tolist()]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the sweep gives them when it draws this frame
                drawn = draw(source, frame, trial_rng(seed, trial), trial, mixtures)
                channels += links_of(drawn[0])
        except Exception:  # the sweep reports a user's fault, once it has saved the frames before
            break
    return channels
