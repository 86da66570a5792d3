# SPDX-License-Identifier: GPL-3.0-or-later
"""Presets: the frame and the symbol rate on which the two ends of a link must agree."""

from __future__ import annotations

import math
import warnings
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

from .._channel.fading import Fading
from .._support import checks
from .._sync.burst import Burst
from .._sync.formats import with_two_streams
from .._sync.length_marker import HEADER_SYMBOLS
from .._sync.resampling import check_rate
from .._waveform.frame import Frame, total_symbols
from .._waveform.pilot import pilot_length
from .._waveform.pulse import OVERSAMPLING, ROLL_OFF

_MAX_SYMBOLS = 1 << 19  # in a frame
_MAX_M, _MAX_TAPS = 4096, 255
_TWO_STREAM_ROWS = 20  # enough at any N: the header of 16 blocks takes 12, and a payload 8
_PULSE_TAPS = 8  # over which the pulse spreads one path
# Cycles of Doppler in a block: with room to spare, and at most.
_EASY_DOPPLER, _MOST_DOPPLER = 1 / 6, 1 / 4


@dataclass(frozen=True)
class Preset:
    """The modem's frame and its rate. Preset.named() gives "slim", "narrow", "wide", "broad"
    and "far".

    Args:
        symbol_rate: symbols a second. The sample rate is twice this.
        M: symbols from one pilot to the next. Keep the Doppler below symbol_rate / (6 M).
        N: blocks in a frame.
        taps: the span of delays that a pilot measures, in symbols; odd. Allow 8 more than the
            channel's, for the pulse.
    """

    symbol_rate: float
    M: int
    N: int
    taps: int
    _streams: ClassVar[int] = 1

    def __post_init__(self) -> None:
        self.__dict__.update(
            symbol_rate=checks.hertz("symbol_rate", self.symbol_rate, checks.LOW_RATE_HZ),
            M=checks.whole("M", self.M, 32, _MAX_M),
            N=checks.whole("N", self.N, 16, 256),
            taps=checks.whole("taps", self.taps, 9, _MAX_TAPS),
        )
        if self.taps % 2 == 0:
            raise ValueError(f"taps={self.taps} is even: use {self.taps + 1}")
        least = (
            2 * self.taps - 1 + max(header_symbols(self) // (self.N * self._streams) + 8, self.taps)
        )
        if least > self.M:
            raise ValueError(f"M={self.M} leaves no room beside the pilot: use M={least} or more")
        if self.M * self.N > _MAX_SYMBOLS:
            raise ValueError(f"M * N is {self.M * self.N}: use {_MAX_SYMBOLS} or less")

    @staticmethod
    def named(preset: str | Preset) -> Preset:
        """Return the preset of that name, or the Preset that is given."""
        if isinstance(preset, Preset):
            return preset
        return PRESETS[checks.choice("preset", preset, PRESETS)]

    @staticmethod
    def for_channel(
        max_delay_us: float, speed_kmh: float, carrier_hz: float, symbol_rate: float = 1.92e6
    ) -> Preset:
        """Return a preset for echoes that come up to `max_delay_us` after the first.

        It is a named one if any of this rate fits.

        If you know only the RMS delay spread, allow seven times that.
        """
        rate = checks.hertz("symbol_rate", symbol_rate, checks.LOW_RATE_HZ)
        delay = checks.real("max_delay_us", max_delay_us, 0, 1e9) * 1e-6
        if 0 < max_delay_us < 1e-3:
            checks.caution(f"max_delay_us is in microseconds, and {max_delay_us:g} is very short")
        doppler = Fading(speed_kmh=speed_kmh, carrier_hz=carrier_hz).max_doppler_hz
        if (taps := taps_for(max_delay_us, rate)) > _MAX_TAPS:
            raise ValueError(
                f"echoes of {max_delay_us:g} us are too long for this rate: use a symbol_rate of "
                f"{0.99 * max_symbol_rate(max_delay_us):.3g} or less"
            )
        for named in PRESETS.values():
            fits = named.taps >= taps and doppler <= max_doppler_hz(named)
            if named.symbol_rate == rate and fits:
                return named
        sizes = block_sizes(taps)
        for cycles, least in ((_EASY_DOPPLER, 6 * taps), (_MOST_DOPPLER, 0)):
            if usable := [m for m in sizes if m >= least and m * doppler <= cycles * rate]:
                return Preset(rate, usable[-1], min(max((1 << 16) // usable[-1], 64), 128), taps)
        rate_may_help = delay * doppler < _MOST_DOPPLER / 5
        other_remedy = ", or a higher symbol_rate" if rate_may_help else ""
        raise ValueError(
            f"no preset at this rate follows both echoes of {max_delay_us:g} us and a Doppler of "
            f"{doppler:.0f} Hz: use a lower carrier{other_remedy}"
        )

    @cached_property
    def frame(self) -> Frame:
        """The Frame that the modem modulates, and that it gives to a detector of your own."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a low spacing: it is the rate that was typed
            spacing = self.symbol_rate / self.M
            return Frame(
                self.M,
                self.N,
                self.taps - 1,
                subcarrier_spacing=spacing,
                pilot="zadoff-chu",
                streams=self._streams,
            )

    @property
    def sample_rate(self) -> float:
        """The sample rate in hertz, which is twice the symbol rate."""
        return OVERSAMPLING * self.symbol_rate

    @property
    def frame_samples(self) -> int:
        """The number of samples that are sent for a frame."""
        return self._burst.frame_samples

    @property
    def overhead(self) -> float:
        """The share of air time that carries no packet data."""
        payload = (total_symbols(self.frame) - header_symbols(self)) / self._streams
        return 1 - OVERSAMPLING * payload / self.frame_samples

    @cached_property
    def _burst(self) -> Burst:
        return Burst(self.frame, opening_pilot=True)


class _LaterPreset(Preset):
    """A named preset that version 1.0 did not have.

    Its class marks it, since that is all that copy(), pickle and replace() keep beside the numbers.
    It compares, hashes and prints as a Preset.
    """

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Preset):
            return NotImplemented
        return astuple(self) == astuple(other) and other._streams == 1

    __hash__ = Preset.__hash__

    def __repr__(self) -> str:
        return repr(Preset(*astuple(self)))


class _TwoStreamPreset(Preset):
    """A preset whose frame and burst are those of two streams. It equals no other kind of Preset.

    Users never meet it: the number of streams is the sender's choice, as the coding is.
    """

    _streams = 2


# These functions give what other modules need of a preset. As attributes they would be public.


def burst_of(preset: Preset) -> Burst:
    """Return the burst in which this preset's frames go on the air."""
    return preset._burst


def bears_two_streams(preset: Preset) -> bool:
    """Return whether this preset's frames may have two streams."""
    return with_two_streams(preset.frame) is not None


@lru_cache(64)
def with_format(preset: Preset, blocks: int, streams: int) -> Preset:
    """Return the preset of frames that have this one's rate and blocks, but this many of those and
    of streams. It raises ValueError if the preset cannot have two."""
    if streams > 1 and not bears_two_streams(preset):
        enough = pilot_length(preset.taps - 1, streams) + _TWO_STREAM_ROWS
        if enough > preset.M:
            raise ValueError(
                f"M={preset.M} leaves no room beside the pilots of two streams: use streams=1, or "
                f"a preset with M={enough} or more"
            )
        raise ValueError(
            f"M * N * (taps - 1) is {preset.M * preset.N * (preset.taps - 1)}, which is too large "
            "for two streams: use streams=1, or a preset for which that is 2^26 or less"
        )
    kind = _TwoStreamPreset if streams > 1 else Preset
    return kind(preset.symbol_rate, preset.M, blocks, preset.taps)


def preset_name(preset: Preset) -> str:
    """Return the text that --preset takes for this preset: its name, or else its four numbers."""
    numbers = f"{preset.symbol_rate:.17g},{preset.M},{preset.N},{preset.taps}"
    return next((name for name, known in PRESETS.items() if known == preset), numbers)


def header_symbols(preset: Preset) -> int:
    """Return how many of a frame's symbols carry its header. They fill whole delay rows, of
    both streams if there are two."""
    in_a_row = preset.N * preset._streams
    return math.ceil(HEADER_SYMBOLS / in_a_row) * in_a_row


def max_delay_s(preset: Preset) -> float:
    """Return the longest delay between two echoes that the pilots measure, in seconds."""
    return (preset.taps - _PULSE_TAPS) / preset.symbol_rate


def taps_for(max_delay_us: float, symbol_rate: float) -> int:
    """Return the least odd number of taps that span these echoes, and the pulse."""
    return (math.ceil(max_delay_us * 1e-6 * symbol_rate - 1e-9) + _PULSE_TAPS) | 1


def max_symbol_rate(max_delay_us: float) -> float:
    """Return the highest symbol rate at which a preset's pilots can span these echoes."""
    return (_MAX_TAPS - _PULSE_TAPS) / (max_delay_us * 1e-6) if max_delay_us else math.inf


def block_sizes(taps: int) -> list[int]:
    """Return the values of M that an FFT likes, in rising order: from the least that has room for
    a pilot of so many taps, to where that takes a sixteenth of its block."""
    return [m for k in range(4, 11) for m in (3 << k, 4 << k) if 3 * taps + 8 <= m <= 48 * taps]


def max_doppler_hz(preset: Preset) -> float:
    """Return the largest Doppler that the pilots follow, in hertz."""
    return _MOST_DOPPLER * preset.symbol_rate / preset.M


def default_fec(preset: Preset, code_rate: str | None, streams: int = 1) -> str:
    """Return the code that is sent if none is asked for: LDPC on "broad", "far" and their
    unchanged copies. Version 1.0 reads only the convolutional code, so the presets that it had
    keep that. So do a user's own, even with the numbers of a later one. No such receiver reads two
    streams, so those have LDPC."""
    coded = str(code_rate).lower() != "none"
    later = isinstance(preset, _LaterPreset) and preset in (PRESETS["broad"], PRESETS["far"])
    return "ldpc" if coded and (later or streams != 1) else "convolutional"


def check_preset_rate(rate: float, preset: Preset, whose: str) -> None:
    """Raise ValueError unless a stream of this sample rate can be resampled to or from the preset.

    The message names the rate as `whose`, such as "the radio's".
    """
    fitting = fastest_within(checks.positive("sample_rate", rate) / (1 + ROLL_OFF))
    remedy = f"try --preset {fitting}" if fitting else "check --rate, or use a slower --preset"
    check_rate(rate, preset, whose, "preset", remedy)


def fastest_within(symbol_rate: float) -> str | None:
    """Return the name of the fastest preset whose symbol rate is no higher, or None."""
    fitting = [name for name, preset in PRESETS.items() if preset.symbol_rate <= symbol_rate]
    return max(fitting, key=lambda name: PRESETS[name].symbol_rate, default=None)


PRESETS = {
    "slim": Preset(1.2e6, 96, 192, 11),
    "narrow": Preset(1.92e6, 128, 128, 13),
    "wide": Preset(7.68e6, 512, 128, 31),
    "broad": _LaterPreset(15.36e6, 1024, 128, 53),
    "far": _LaterPreset(1.92e6, 256, 128, 47),
}
