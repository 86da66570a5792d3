# SPDX-License-Identifier: GPL-3.0-or-later
"""What the two ends of a link must agree on."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

from .._air.burst import Burst
from .._air.pulse import OVERSAMPLING
from .._dsp import checks
from .._dsp.frame import Frame

_HEADER_SYMBOLS = 384  # at least
_MAX_SYMBOLS = 1 << 19


@dataclass(frozen=True)
class Preset:
    """The modem's frame and its rate. Preset.named() gives "slim", "narrow" and "wide".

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

    def __post_init__(self) -> None:
        self.__dict__.update(
            symbol_rate=checks.hertz("symbol_rate", self.symbol_rate, checks.LOW_RATE_HZ),
            M=checks.whole("M", self.M, 32, 4096),
            N=checks.whole("N", self.N, 16, 256),
            taps=checks.whole("taps", self.taps, 9, 255),
        )
        if self.taps % 2 == 0:
            raise ValueError(f"taps={self.taps} is even: use {self.taps + 1}")
        least = 2 * self.taps - 1 + max(self._header_rows + 8, self.taps)
        if least > self.M:
            raise ValueError(f"M={self.M} leaves no room beside the pilot: use M={least} or more")
        if self.M * self.N > _MAX_SYMBOLS:
            raise ValueError(f"M * N is {self.M * self.N}: use {_MAX_SYMBOLS} or less")

    @staticmethod
    def named(preset: str | Preset) -> Preset:
        """The preset of that name, or the one that is given."""
        if isinstance(preset, Preset):
            return preset
        return PRESETS[checks.choice("preset", preset, PRESETS)]

    @cached_property
    def frame(self) -> Frame:
        """What the modem modulates, and what it gives to a detector of your own."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a low spacing: it is the rate that was typed
            spacing = self.symbol_rate / self.M
            return Frame(self.M, self.N, self.taps - 1, "rcp", "otfs", spacing, "zadoff-chu")

    @property
    def sample_rate(self) -> float:
        """Hertz."""
        return OVERSAMPLING * self.symbol_rate

    @property
    def frame_samples(self) -> int:
        """Samples sent for a frame."""
        return self._burst.frame_samples

    @property
    def overhead(self) -> float:
        """The share of air time that carries no packet data."""
        payload = self.frame.num_symbols - self._header_symbols
        return 1 - OVERSAMPLING * payload / self.frame_samples

    @property
    def _name(self) -> str:
        """As --preset takes it."""
        own = f"{self.symbol_rate:.17g},{self.M},{self.N},{self.taps}"
        return next((name for name, known in PRESETS.items() if known == self), own)

    @cached_property
    def _burst(self) -> Burst:
        return Burst(self.frame, opening_pilot=True)

    @property
    def _header_rows(self) -> int:
        return -(-_HEADER_SYMBOLS // self.N)

    @property
    def _header_symbols(self) -> int:
        return self._header_rows * self.N


PRESETS = {
    "slim": Preset(1.2e6, 96, 192, 11),
    "narrow": Preset(1.92e6, 128, 128, 13),
    "wide": Preset(7.68e6, 512, 128, 31),
    "far": Preset(1.92e6, 256, 128, 47),
}


def fastest_within(symbol_rate: float) -> str | None:
    """The name of the fastest preset that is no faster than this."""
    fitting = [name for name, preset in PRESETS.items() if preset.symbol_rate <= symbol_rate]
    return max(fitting, key=lambda name: PRESETS[name].symbol_rate, default=None)
