# SPDX-License-Identifier: GPL-3.0-or-later
"""Calls a user's own estimator, function(frame, samples) -> channel, noise_var, and checks it."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from .. import _native
from .._channel.antennas import Antenna, channels_of
from .._channel.channel import Paths, Taps, links_of
from .._support import checks
from .._support.checks import Samples
from .._support.user_parts import name_of, named_in_errors
from .._waveform.frame import Frame


class OwnEstimator:
    """A user's estimator. Every error that it causes names it.

    It is called for one antenna at a time. For two streams it is called once, with a list of all
    antennas' samples, and returns channels[receiver][sender] and the noise variances.
    """

    def __init__(self, frame: Frame, function: Callable[..., Any]) -> None:
        self._frame, self._function = frame, function
        try:
            inspect.signature(function).bind(frame, None)
        except ValueError:  # a compiled function may have no signature to check
            pass
        except TypeError as error:
            raise ValueError(
                f"the estimator {name_of(function)!r} cannot be called as function(frame, "
                f"samples): {error}"
            ) from None

    def __call__(self, samples: Sequence[Samples]) -> list[Antenna]:
        """Return each antenna's samples with the channel and the noise that the function finds."""
        # The function may change or keep its samples, which the detector has yet to read.
        if self._frame.streams == 1:
            return [self._one_antenna(received) for received in samples]
        with named_in_errors("estimator", self._function):
            paths, variances = self._result([received.copy() for received in samples])
            channels, noise_vars = channels_of(paths, variances, self._frame.streams)
            if len(channels) != len(samples):
                raise ValueError(
                    f"it returned channels for {len(channels)} antennas, and was given "
                    f"{len(samples)}: return channels[receiver][sender]"
                )
            for channel, noise_var in zip(channels, noise_vars):
                for link in links_of(channel):
                    _native.check_channel(self._frame, link, noise_var)
        return list(map(Antenna, samples, channels, noise_vars))

    def _result(self, samples: Samples | list[Samples]) -> Sequence[Any]:
        """Return the pair that the function gives for these samples."""
        result = self._function(self._frame, samples)
        if not isinstance(result, (tuple, list)) or len(result) != 2:
            raise ValueError(
                f"it returned a {type(result).__name__}, which is not a pair: return channel, "
                "noise_var"
            )
        return result

    def _one_antenna(self, received: Samples) -> Antenna:
        with named_in_errors("estimator", self._function):
            channel, noise_var = self._result(received.copy())
            if not isinstance(channel, (Paths, Taps)):
                raise ValueError(
                    f"its channel is a {type(channel).__name__}: return an otfs.Paths or an "
                    "otfs.Taps, and then the noise variance"
                )
            noise_var = checks.real("noise_var", noise_var, 0)
            _native.check_channel(self._frame, channel, noise_var)
        return Antenna(received, channel, noise_var)
