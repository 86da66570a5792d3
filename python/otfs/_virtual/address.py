# SPDX-License-Identifier: GPL-3.0-or-later
"""A virtual radio's address, sim:NAME,OPTION=VALUE,..., and the limits of its settings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._channel.fading import Fading
from .._channel.profiles import PROFILES
from .._channel.targets import MAX_RANGE_M, check_doppler
from .._support import checks
from .._waveform.pulse import OVERSAMPLING

SCHEME = "sim"
GAINS_DB, DEFAULT_GAIN_DB = (0.0, 60.0), 30.0  # of both directions
_RATES_HZ = (1e4, 61.44e6)
_HIGHEST_FREQUENCY_HZ = 3e11
_MAX_DOPPLER = 1 / 16  # of the sample rate, as for any continuous fading
_WORD = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")
_EXAMPLE = "sim:lab,snr=25,speed=120"
_NUMBERS = {  # the least and the greatest value of each option
    "snr": (-50, 100),
    "speed": (0, 30_000),
    "correlation": (0, 1),
    "tx_correlation": (0, 1),
    "ppm": (-200, 200),
    "cfo": (-1e8, 1e8),
    "sfo": (-200, 200),
    "leak": (-200, 100),
    "leak_range": (0, MAX_RANGE_M),
    "delay_us": (0, 10_000),
}
_MAX_TARGETS = 32
_MAX_TARGET_SPEED_M_S = 3000  # at which 32 samples at one delay still err by under -70 dB
_NARROWEST_SPAN_M, _DEFAULT_SPAN_M = 1.0, 1000.0
# An example of each option that has several numbers, and their names and limits.
_LISTS: dict[str, tuple[str, dict[str, tuple[float, float]]]] = {
    "target": (
        "300/-20/-40",
        {
            "range": (0, MAX_RANGE_M),
            "speed": (-_MAX_TARGET_SPEED_M_S, _MAX_TARGET_SPEED_M_S),
            "dB": _NUMBERS["leak"],
        },
    ),
    "span": ("50/600", {"near end": (0, MAX_RANGE_M), "far end": (0, MAX_RANGE_M)}),
}
_OPTIONS = (*_NUMBERS, *_LISTS, "profile", "seed", "node")


@dataclass(frozen=True)
class Channel:
    """What lies between a sender and a receiver. The fields are the address's options."""

    snr: float = 30.0  # Es/N0 in dB, at the default gains
    profile: str = "eva"  # or "awgn", for one still path
    speed: float = 120.0  # km/h
    correlation: float = 0.0  # of the fading, between any two receive antennas
    tx_correlation: float = 0.0  # and between the sender's two
    ppm: float = 1.0  # by which the sender's crystal is fast
    cfo: float | None = None  # the carrier offset in hertz, in the place of the crystal's
    sfo: float | None = None  # the sample clock's offset in ppm, likewise
    leak: float = 50.0  # dB by which a radio hears itself louder than it usually hears others
    seed: int = 0
    leak_range: float = 0.0  # metres at which a radar sees the leak
    delay_us: float = 0.0  # of a radio's filters, from its sink to its source
    target: Sequence[Sequence[float]] = ()  # each one's metres, metres a second, and dB over `snr`
    span: Sequence[float] | None = None  # the two ranges at which targets turn round

    def fading(self, frequency: float, sample_rate: float) -> Fading | None:
        """Return the fading at this carrier, or None for "awgn". Both arguments are in hertz.

        Raises ValueError if the Doppler is too high for the sample rate.
        """
        if self.profile == "awgn":
            return None
        fading = Fading(self.profile, self.speed, frequency, True, True)
        if (excess := fading.max_doppler_hz / (_MAX_DOPPLER * sample_rate)) > 1:
            raise ValueError(
                f"speed={self.speed:g} is out of range: use {0.99 * self.speed / excess:.3g} or "
                f"less at {frequency / 1e6:g} MHz and {sample_rate / 1e6:g} MS/s"
            )
        return fading

    def span_m(self) -> tuple[float, float]:
        """Return the ranges at which targets turn round, or raise ValueError if one that moves is
        not between them."""
        moving = [range_m for range_m, speed_m_s, _ in self.target if speed_m_s]
        if self.span is None:
            return 0.0, min(max(_DEFAULT_SPAN_M, 2 * max(moving, default=0)), MAX_RANGE_M)
        near, far = self.span
        if far < near + _NARROWEST_SPAN_M:
            raise ValueError(
                f"span={near:g}/{far:g} is too narrow: put the far end second, and "
                f"{_NARROWEST_SPAN_M:g} m or more beyond the near one"
            )
        for range_m in moving:
            if not near <= range_m <= far:
                raise ValueError(
                    f"a target that moves starts at {range_m:g} m, outside span={near:g}/{far:g}: "
                    "widen the span, or leave it out"
                )
        return near, far

    def check_targets(self, frequency: float, sample_rate: float) -> None:
        """Raise ValueError if a target's Doppler is too high for the rate. Both are in hertz."""
        check_doppler([speed_m_s for _, speed_m_s, _ in self.target], frequency, sample_rate)


def channel_of(options: dict[str, Any]) -> Channel:
    """Return the channel of an address's options. With targets, it fades only if asked to."""
    return Channel(**{"profile": "awgn"} | options if "target" in options else options)


class Address(NamedTuple):
    """A parsed address."""

    name: str  # radios of one name share the air
    node: str | None  # a sender and a receiver of one node are one radio
    options: dict[str, Any]  # the fields of Channel that it gives


def parse(address: str) -> Address:
    """Return the parts of an address, with or without its "sim:", or raise ValueError."""
    if not isinstance(address, str):
        raise ValueError(f"the address {address!r} is not a text: write it like {_EXAMPLE!r}")
    name, *pairs = re.sub(f"^{SCHEME}:", "", address.strip(), flags=re.IGNORECASE).split(",")
    try:
        if not name.strip() or "=" in name:
            raise ValueError(f"it has no name: write it like {_EXAMPLE}")
        options: dict[str, Any] = {}
        for pair in filter(str.strip, pairs):
            key, _, text = (part.strip() for part in pair.partition("="))
            if (key := checks.choice("option", key, _OPTIONS)) == "target":
                options.setdefault(key, []).append(_value(key, text))
            elif key in options:
                raise ValueError(f"{key} is given twice: keep one")
            else:
                options[key] = _value(key, text)
        if (count := len(options.get("target", ()))) > _MAX_TARGETS:
            raise ValueError(f"it has {count} targets: give {_MAX_TARGETS} or fewer")
        node = options.pop("node", None)
        channel_of(options).span_m()
        return Address(_word("name", name.strip()), node, options)
    except ValueError as error:
        raise ValueError(f"the address {address!r} is wrong, since {error}") from None


def _word(kind: str, text: str) -> str:
    if not _WORD.fullmatch(text):
        raise ValueError(
            f"{text!r} cannot be a {kind}: use up to 40 letters, digits, - and _, with a letter or "
            "a digit first"
        )
    return text


def _value(key: str, text: str) -> Any:
    """Return an option's checked value."""
    if key == "node":
        return _word(key, text)
    if key == "profile":
        return checks.choice(key, text, ["awgn", *PROFILES])
    if key in _LISTS:
        return _numbers(key, text)
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{key}={text} is not a number: write it like {key}=20") from None
    if key == "seed":
        return checks.whole(key, number, 0, 2**32 - 1)
    return checks.real(key, number, *_NUMBERS[key])


def _numbers(key: str, text: str) -> list[float]:
    """Return the checked numbers of an option that has several, with slashes between them."""
    example, limits = _LISTS[key]
    try:
        numbers = dict(zip(limits, map(float, text.split("/")), strict=True))
    except ValueError:
        raise ValueError(
            f"{key}={text} is not {'/'.join(limits)}: write it like {key}={example}"
        ) from None
    return [checks.real(f"a {key}'s {name}", numbers[name], *limits[name]) for name in limits]


def checked_snr(snr_db: float) -> float:
    """Return an SNR in dB that is within the option's range."""
    return checks.real("snr_db", snr_db, *_NUMBERS["snr"])


def checked_gain(gain: float) -> float:
    """Return a gain in dB that is within the radio's range."""
    return checks.real("gain", gain, *GAINS_DB)


def checked_rate(sample_rate: float) -> float:
    """Return a sample rate in hertz that is within the radio's range."""
    return checks.real("sample_rate", sample_rate, *_RATES_HZ)


def checked_symbol_rate(symbol_rate: float | None, sample_rate: float) -> float:
    """Return a symbol rate in hertz that the sample rate can hold. None gives the modem's."""
    if symbol_rate is None:
        return sample_rate / OVERSAMPLING
    return checks.real("symbol_rate", symbol_rate, 1, sample_rate)


def checked_frequency(frequency: float, address: Address, sample_rate: float) -> float:
    """Return a frequency in hertz that is within the radio's range, and at which the address's
    speeds give Dopplers that the sample rate can hold."""
    frequency = checks.real("frequency", frequency, checks.LOW_CARRIER_HZ, _HIGHEST_FREQUENCY_HZ)
    channel = channel_of(address.options)
    if "speed" in address.options:
        channel.fading(frequency, sample_rate)
    channel.check_targets(frequency, sample_rate)
    return frequency
