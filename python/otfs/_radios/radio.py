# SPDX-License-Identifier: GPL-3.0-or-later
"""What the drivers share: the settings that are asked for, the radio that results, and checks."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._blocks.timestamps import Time
from .._modem.preset import Preset
from .._support import checks

# The oscillator sits this many symbol rates from the centre: just outside the signal, whose
# filter then removes the DC spike.
LO_OFFSET = 0.75
# The deepest queue that we know of a driver to keep, LimeSuite's. SoapyHackRF's is half of it.
DEEPEST_QUEUE = 1 << 22
_MAX_MISTUNING_HZ = 20e3  # a radio that is further off has not reached the frequency
_LOCK_SECONDS = 3.0  # twice as long as gr-uhd waits


class GainRange(NamedTuple):
    """The least and the greatest gain that a radio has, in dB."""

    low: float
    high: float


class BurstTiming(NamedTuple):
    """What a sink needs whose channels start together only at a given time."""

    now: Callable[[], Time]  # reads the radio's clock
    lead: float  # seconds from then to a burst that follows no other
    gap: int  # samples from the end of one burst to the next, at least


@dataclass(frozen=True)
class Tuning:
    """The settings that the user asks for. None leaves a setting to its default."""

    frequency: float  # of the signal's centre, in hertz
    rate: float | None = None  # by default the preset's, or the nearest that the radio does well
    gain: float | None = None  # dB
    antenna: str | None = None  # the port's name
    clock_source: str | None = None
    antennas: int = 1  # channels, which all get these settings
    two_way: bool = False  # for otfs net, which needs short buffers and bursts that keep their time
    streams: int = 1  # of a sink's channels, those that send; the others get zeros


@dataclass(frozen=True)
class Radio:
    """One direction of an open radio, and the habits of its driver that a flowgraph must allow
    for."""

    block: Any  # GNU Radio's source or sink
    rate: float  # samples a second, as read back
    gain: float  # dB
    gain_range: tuple[float, float]  # the least and the greatest gain
    overflow_tag: str | None = None  # the source puts it at the start, and after each overflow
    length_tag: str | None = None  # the sink needs it on each frame, and sends whole buffers
    queue: int = DEEPEST_QUEUE  # samples that the sink may have taken and not yet sent
    buffer: int = 1  # samples in each of the sink's buffers, if it sends only whole ones
    timed: bool = False  # whether the source tags rx_time, and the sink obeys tx_time
    # Seconds that its buffers may add to a stream. The default is for a driver that we do not know.
    latency: float = 0.025
    channels: int = 1  # of the sink, whose every input needs samples
    streams: int = 1  # of those channels, the first so many send, and the others get zeros
    burst_timing: BurstTiming | None = None  # of a sink whose every burst must have a time
    tx_channels_needed: int = 1  # by a sink that runs on the same device as this source
    # A shorter run cannot show an overflow. It is infinite if the driver never reports one.
    overflow_delay_seconds: float = 0.0
    remarks: tuple[str, ...] = ()  # on settings that the user did not make, and should know of
    # A sink radiates only inside this context, if its carrier would otherwise outlast its stream.
    keyed: Callable[[], AbstractContextManager[None]] = nullcontext

    def release(self) -> None:
        """End a stream that the scheduler has started, and will not stop."""
        with suppress(RuntimeError):  # of a device that has gone
            self.block.stop()

    @property
    def at_least_gain(self) -> bool:
        """Whether the gain is at the bottom of its range."""
        return self.gain <= min(self.gain_range)

    @property
    def at_most_gain(self) -> bool:
        """Whether the gain is at the top of its range."""
        return self.gain >= max(self.gain_range)


def select(name: str, value: str | None, options: list[str], apply: Callable[[str], None]) -> None:
    """Call `apply` with the option that matches `value` in any case; do nothing for None.

    Raises ValueError if none matches. `name` is what that message calls the setting.
    """
    if value is not None:
        matching = [option for option in options if option.lower() == value.lower()]
        if not matching:
            raise ValueError(
                f"this radio has no {name} {value!r}: use one of {', '.join(options) or 'none'}"
            )
        apply(matching[0])


def cannot_send_streams(reason: str) -> ValueError:
    """Return the error for a radio that cannot send two streams, for this reason."""
    return ValueError(
        f"this radio cannot send 2 streams, since {reason}: use --streams 1, or a USRP B210 or a "
        "bladeRF 2"
    )


def too_few_channels(tuning: Tuning) -> ValueError:
    """Return the error for a radio that has fewer channels than are asked for."""
    if tuning.streams > 1:
        return cannot_send_streams("it does not have 2 transmit channels")
    return ValueError(
        f"this radio does not have {tuning.antennas} receive channels: lower --antennas"
    )


def gain_of_channel(
    channel: int, transmit: bool, tuning: Tuning, gain: float, least: float
) -> float:
    """Return the gain to set, in dB. A sink's channels that send only zeros get the least, which
    keeps down their LO leakage."""
    return least if transmit and channel >= tuning.streams else gain


def gain_within(tuning: Tuning, gains: GainRange, default: float) -> float:
    """Return the gain that is asked for, or the default, in dB. One out of range is a
    ValueError."""
    low, high = gains
    if tuning.gain is not None and not low <= tuning.gain <= high:
        raise ValueError(
            f"gain {tuning.gain:g} dB is out of this radio's range: use {low:g} to {high:g}"
        )
    return default if tuning.gain is None else tuning.gain


def nearest(wanted: float, ranges: list[tuple[float, float]]) -> float:
    """Return the least value in the (low, high) ranges that is no less than the one wanted, or else
    their greatest. With no ranges, return the one wanted."""
    offered = [min(max(wanted, low), high) for low, high in ranges]
    return min(offered, key=lambda value: (value < wanted, abs(value - wanted)), default=wanted)


def bandwidth_for(preset: Preset, rate: float, lo_offset: float) -> float:
    """Return the analog filter's two-sided bandwidth in hertz, for a sample rate and an LO offset.

    The signal reaches 0.61 symbol rates from its centre. One whole symbol rate keeps it, and any
    carrier offset, clear of the filter's corner, but a filter wider than the sample rate aliases.
    The filter is centred on the oscillator, so each side grows by that offset.
    """
    return min(preset.sample_rate, rate) + 2 * abs(lo_offset)


def check_tuned(wanted: float, actual: float) -> None:
    """Raise ValueError if the radio has not reached the frequency. Both are in hertz."""
    if abs(actual - wanted) > _MAX_MISTUNING_HZ:
        raise ValueError(
            f"asked for {wanted / 1e6:g} MHz, the radio tuned to {actual / 1e6:g} MHz: "
            "use a frequency in its range"
        )


def await_reference(source: str, sensors: list[str], read: Callable[[str], bool]) -> None:
    """Wait until the radio has locked to its clock source, or raise OSError.

    A radio that is told to follow a reference, and has none, drifts without a word. `sensors` are
    the names of its sensors, and `read` returns whether one of them is true.
    """
    if source.lower() in ("", "internal"):
        return
    sensor = "mimo_locked" if source == "mimo" else "ref_locked"
    if sensor not in sensors:
        checks.caution(f"this radio cannot tell whether it has locked to its {source} reference")
        return
    deadline = time.monotonic() + _LOCK_SECONDS
    while not read(sensor):
        if time.monotonic() > deadline:
            raise OSError(
                f"the radio did not lock to its {source} reference: check that reference's cable, "
                "level and frequency, or use --clock-source internal"
            )
        time.sleep(0.1)
