# SPDX-License-Identifier: GPL-3.0-or-later
"""Point targets as a channel: what a radar's receiver gets back of what it has sent.

A target at the range R(t) returns a x(t - tau) exp(-j 2 pi carrier tau), with tau = 2 R(t) / c.
So one that approaches at v has the Doppler 2 v carrier / c. The delay is the ideal one of a
band-limited signal: a convolution with the whole of sinc(n - tau sample_rate), by FFT.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.checks import Samples
from .._support.physics import SPEED_OF_LIGHT

MAX_RANGE_M = 150e3  # a round trip of 1 ms, which bounds what a stream must remember
MAX_SPEED_M_S = 1e4  # above that of a low satellite
_GAINS_DB = (-300.0, 100.0)  # single precision holds the powers of these
_MAX_TARGETS = 1024
_MAX_DOPPLER = 1 / 16  # of the sample rate in a block, as for continuous fading
# What the error says where only other channels are taken.
TARGETS_REMEDY = (
    "Targets move on in time, so use their echo(), otfs.channel_emulator or otfs.fading_channel"
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Targets:
    """A channel of up to 1,024 point targets, each with a range, a speed and a strength.

    An echo has the delay 2 range / c, the Doppler 2 speed carrier / c, and the phase of its two-way
    path. A target that reaches range 0 passes by and recedes, and at 150 km it turns round.

    Args:
        ranges_m: metres at time 0, from 0 to 150 km. A transmitter's leak is at 0.
        speeds_m_s: metres a second, positive for a target that approaches; 0 for clutter.
        gains_db: each echo's power over that of the sent signal. Here and above, give a value for
            each target, or one number for all.
        carrier_hz: in hertz.
    """

    ranges_m: NDArray[np.float64]
    speeds_m_s: NDArray[np.float64]
    gains_db: NDArray[np.float64]
    carrier_hz: float

    def __init__(
        self, ranges_m: ArrayLike, speeds_m_s: ArrayLike, gains_db: ArrayLike, carrier_hz: float
    ) -> None:
        arrays = {
            "ranges_m": _column("ranges_m", ranges_m, 0, MAX_RANGE_M),
            "speeds_m_s": _column("speeds_m_s", speeds_m_s, -MAX_SPEED_M_S, MAX_SPEED_M_S),
            "gains_db": _column("gains_db", gains_db, *_GAINS_DB),
        }
        lengths = {array.size for array in arrays.values() if array.ndim} or {1}
        if len(lengths) > 1:
            given = ", ".join(f"{name} has {array.size}" for name, array in arrays.items())
            raise ValueError(
                f"the lengths differ ({given}): give a value for each target, or one number for all"
            )
        for name, array in arrays.items():
            column = self.__dict__[name] = np.full(max(lengths), array)
            column.flags.writeable = False
        self.__dict__["carrier_hz"] = checks.hertz("carrier_hz", carrier_hz, checks.LOW_CARRIER_HZ)

    def echo(self, sent: ArrayLike, sample_rate: float, start_s: float = 0.0) -> Samples:
        """Return the sum of the echoes: as long as `sent`, with silence before it and no noise.

        Within a call each delay is held at that of the call's middle. The carrier's phase follows
        the range from sample to sample, so it is continuous from one call to the next.

        Args:
            sent: samples of any waveform.
            sample_rate: in hertz.
            start_s: the time of the first sample, in seconds.
        """
        samples = checks.sequence("sent", sent, np.complex64)
        if not (finite := np.isfinite(samples)).all():
            raise ValueError(
                f"sent[{finite.argmin()}] is {samples[finite.argmin()]}, which an ideal delay "
                "would spread over the whole echo: give finite samples"
            )
        rate = checks.positive("sample_rate", sample_rate)
        return echo_after(self, samples, 0, rate, checks.real("start_s", start_s))

    def __len__(self) -> int:
        return len(self.ranges_m)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Targets) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        *columns, carrier_hz = self._values()
        return "Targets({}, {}, {}, {})".format(*map(list, columns), carrier_hz)

    def _values(self) -> tuple[Any, ...]:
        columns = self.ranges_m, self.speeds_m_s, self.gains_db
        return (*(tuple(column.tolist()) for column in columns), self.carrier_hz)


def _column(name: str, values: ArrayLike, low: float, high: float) -> NDArray[np.float64]:
    """Return checked numbers: with one dimension for a sequence, and none for a single number."""
    array = checks.sequence(name, values, float)
    if len(array) > _MAX_TARGETS:
        raise ValueError(f"{name} has {len(array)} values: give {_MAX_TARGETS} targets or fewer")
    for value in array.tolist():
        checks.real(name, value, low, high)
    return array if np.ndim(values) else array.reshape(())


def _range_at(range_m: Any, speed_m_s: Any, seconds: Any) -> Any:
    """Return range - speed * seconds in metres, reflected at 0 and at MAX_RANGE_M."""
    straight = range_m - speed_m_s * seconds
    return abs(straight - 2 * MAX_RANGE_M * np.rint(straight / (2 * MAX_RANGE_M)))


def delays_at(targets: Targets, seconds: float, sample_rate: float) -> NDArray[np.float64]:
    """Return each target's delay at a time, in samples."""
    ranges_m = _range_at(targets.ranges_m, targets.speeds_m_s, seconds)
    return np.asarray(2 * ranges_m / SPEED_OF_LIGHT * sample_rate)


def dopplers_hz(speeds_m_s: ArrayLike, carrier_hz: float) -> NDArray[np.float64]:
    """Return the Dopplers 2 speed carrier / c."""
    return np.asarray(speeds_m_s, float) * (2 * carrier_hz / SPEED_OF_LIGHT)


def check_doppler(speeds_m_s: ArrayLike, carrier_hz: float, sample_rate: float) -> None:
    """Raise ValueError if a speed's Doppler is too high for a block at this rate, in hertz."""
    fastest = float(np.max(np.abs(speeds_m_s), initial=0))
    if (excess := dopplers_hz(fastest, carrier_hz) / (_MAX_DOPPLER * sample_rate)) > 1:
        raise ValueError(
            f"a target's speed of {fastest:g} m/s is out of range: use "
            f"{0.99 * fastest / excess:.3g} or less at {carrier_hz / 1e6:g} MHz and "
            f"{sample_rate / 1e6:g} MS/s"
        )


def gains_at(targets: Targets, index: int, start_s: float, step_s: float, count: int) -> Samples:
    """Return one target's amplitude a exp(-j 2 pi carrier 2 R(t) / c), at `count` even times."""
    range_m, speed_m_s = targets.ranges_m[index], targets.speeds_m_s[index]
    amplitude = 10 ** (targets.gains_db[index] / 20)

    def phasors(ranges_m: NDArray[Any], scale: float = 1.0) -> Samples:
        turns = ranges_m * (2 * targets.carrier_hz / SPEED_OF_LIGHT)
        return np.asarray(scale * np.exp(-2j * np.pi * (turns - np.rint(turns))), np.complex64)

    ends_s = start_s + step_s * np.array([0, count])
    first_leg, last_leg = (range_m - speed_m_s * ends_s) // MAX_RANGE_M  # odd once it has turned
    # Unless it turns, the phase is linear in time, and two short tables give all the products.
    width = math.isqrt(count) if first_leg == last_leg else 1
    starts_m = _range_at(range_m, speed_m_s, start_s + step_s * np.arange(0, count, width))
    moves_m = (1 if first_leg % 2 else -1) * speed_m_s * step_s * np.arange(width)
    return np.outer(phasors(starts_m, amplitude), phasors(moves_m)).reshape(-1)[:count]


def echo_after(
    targets: Targets, stream: Samples, past: int, sample_rate: float, start_s: float
) -> Samples:
    """Return the echo during stream[past:], which starts at `start_s`.

    The first `past` samples were sent before that. There is silence either side of the stream.
    """
    count = len(stream) - past
    echo = np.zeros(count, np.complex64)
    if not count:
        return echo
    # Every lag from a sample of the stream to one of the echo. A circular convolution of that
    # length wraps round only into outputs that are not kept.
    lags = np.arange(1 - count, len(stream))
    size, first = scipy.fft.next_fast_len(len(lags), real=True), len(stream) - 1
    spectrum = scipy.fft.fft(stream, size)
    middle_s = start_s + (count - 1) / 2 / sample_rate
    for index, delay in enumerate(delays_at(targets, middle_s, sample_rate).tolist()):
        if delay == 0:
            delayed = stream[past:]
        else:
            response = scipy.fft.fft(_shifted_sinc(lags, delay), size)
            response *= spectrum
            delayed = scipy.fft.ifft(response, overwrite_x=True)[first : first + count]
        echo += delayed * gains_at(targets, index, start_s, 1 / sample_rate, count)
    return echo


def _shifted_sinc(lags: NDArray[Any], delay: float) -> NDArray[np.float32]:
    """Return sinc(lags - delay) for consecutive whole lags, from one sine.

    With delay = w + f for a whole w, sin(pi (n - delay)) = -(-1)^(n - w) sin(pi f).
    """
    whole = round(delay)
    if (fraction := delay - whole) == 0:
        return np.asarray(lags == whole, np.float32)
    taps = np.sin(np.pi * fraction) / np.pi / (lags - float(whole) - fraction)
    taps[(whole - int(lags[0])) % 2 :: 2] *= -1
    return np.asarray(taps, np.float32)


def refuse_two_senders(streams: int) -> None:
    """Raise ValueError if Targets would have to echo several senders."""
    if streams > 1:
        raise ValueError(
            f"Targets have no angles, so they cannot echo {streams} senders: use one stream, or "
            "an otfs.Fading"
        )
