# SPDX-License-Identifier: GPL-3.0-or-later
"""What the drivers share: the settings that are asked for, and the radio that results."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from .._modem.preset import Preset
from .._support import checks

# The oscillator sits this many symbol rates from the centre: just outside the signal, whose
# filter then removes the DC spike.
LO_OFFSET = 0.75
# The deepest queue that we know of a driver to keep, LimeSuite's. SoapyHackRF's is half of it.
DEEPEST_QUEUE = 1 << 22
_MAX_MISTUNING_HZ = 20e3
_LOCK_SECONDS = 3.0  # twice as long as gr-uhd waits


@dataclass(frozen=True)
class Tuning:
    frequency: float
    rate: float | None = None  # by default the preset's, or the nearest that the radio does well
    gain: float | None = None
    antenna: str | None = None
    clock_source: str | None = None
    antennas: int = 1  # channels, which all get these settings; a sink sends on its first alone


@dataclass(frozen=True)
class Radio:
    block: Any
    rate: float
    gain: float
    gain_range: tuple[float, float]
    overflow_tag: str | None = None  # the source puts it at the start, and after each overflow
    length_tag: str | None = None  # the sink needs it on each frame, and sends whole buffers
    queue: int = DEEPEST_QUEUE  # samples that the sink may have taken and not yet sent
    channels: int = 1  # of the sink, whose every input needs samples
    tx_channels_needed: int = 1  # by a sink that runs on the same device as this source
    # A shorter run cannot show an overflow. It is infinite if the driver never reports one.
    overflow_delay_seconds: float = 0.0
    remarks: tuple[str, ...] = ()  # on settings that the user did not make, and should know of
    # A sink radiates only inside this context, if its carrier would otherwise outlast its stream.
    keyed: Callable[[], AbstractContextManager[None]] = nullcontext

    def release(self) -> None:
        """Ends a stream that the scheduler has started, and will not stop."""
        with suppress(RuntimeError):  # of a device that has gone
            self.block.stop()

    @property
    def at_least_gain(self) -> bool:
        return self.gain <= self.gain_range[0]

    @property
    def at_most_gain(self) -> bool:
        return self.gain >= self.gain_range[1]


def pick(name: str, value: str | None, options: list[str], apply: Callable[[str], None]) -> None:
    if value is not None:
        matching = [option for option in options if option.lower() == value.lower()]
        if not matching:
            raise ValueError(
                f"this radio has no {name} {value!r}: use one of {', '.join(options) or 'none'}"
            )
        apply(matching[0])


def too_few_channels(tuning: Tuning) -> ValueError:
    return ValueError(
        f"this radio does not have {tuning.antennas} receive channels: lower --antennas"
    )


def gain_of_channel(channel: int, transmit: bool, gain: float, least: float) -> float:
    """Returns the gain to set. A sink's further channels send only zeros, and get the least, which
    keeps down the leakage of their oscillator."""
    return least if transmit and channel else gain


def gain_within(tuning: Tuning, low: float, high: float, default: float) -> float:
    if tuning.gain is not None and not low <= tuning.gain <= high:
        raise ValueError(
            f"gain {tuning.gain:g} dB is out of this radio's range: use {low:g} to {high:g}"
        )
    return default if tuning.gain is None else tuning.gain


def nearest(wanted: float, ranges: list[tuple[float, float]]) -> float:
    """The least value in the ranges that is no less than the one wanted, or else their greatest."""
    offered = [min(max(wanted, low), high) for low, high in ranges]
    return min(offered, key=lambda value: (value < wanted, abs(value - wanted)), default=wanted)


def bandwidth_for(preset: Preset, rate: float, lo_offset: float) -> float:
    """Of the analog filter, both sides together.

    The signal reaches 0.61 symbol rates from its centre. One whole symbol rate keeps it, and any
    carrier offset, clear of the filter's corner, but a filter wider than the sample rate aliases.
    The filter is centred on the oscillator, so each side grows by that offset.
    """
    return min(preset.sample_rate, rate) + 2 * abs(lo_offset)


def check_tuned(wanted: float, actual: float) -> None:
    if abs(actual - wanted) > _MAX_MISTUNING_HZ:
        raise ValueError(
            f"asked for {wanted / 1e6:g} MHz, the radio tuned to {actual / 1e6:g} MHz: "
            "use a frequency in its range"
        )


def await_reference(source: str, sensors: list[str], read: Callable[[str], bool]) -> None:
    """A radio that is told to follow a reference, and has none, drifts without a word."""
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
