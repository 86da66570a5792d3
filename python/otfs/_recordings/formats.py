# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample formats: their names, and the conversion between their bytes and complex floats.

The names are SigMF's: c or r for complex or real, the type of I and Q, and the byte order, as in
ci16_le. Integers of b bits have their full scale at 2^(b-1).
"""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Samples

# Other programs' names for the formats, which also serve as the endings of raw files.
_ALIASES = {
    "cf32": ("fc32", "cfile", "complex", "complex64", "float", "gnuradio"),
    "cf64": ("fc64", "double"),
    "ci16": ("sc16", "cs16", "short", "uhd"),
    "ci8": ("sc8", "cs8", "hackrf"),
    "cu8": ("rtl", "rtlsdr", "rtl_sdr"),
}
COMMON = ("cf32", "ci16", "ci8", "cu8")  # what raw recordings most often hold


class Encoded(NamedTuple):
    """Samples as a file stores them."""

    data: bytes
    clipped: int  # values that integers cannot hold, being past full scale or NaN


@dataclass(frozen=True)
class Format:
    """One way to store samples as bytes."""

    name: str  # as SigMF writes it; 24-bit integers, which only WAV has, are named likewise
    part: "np.dtype[Any]"  # of I, of Q, or of a real sample; 24 bits are widened to 32
    width: int  # the bytes that one part takes in a file

    @property
    def real(self) -> bool:
        """Whether a sample has no Q."""
        return self.name.startswith("r")

    @property
    def size(self) -> int:
        """The bytes of one sample."""
        return self.width if self.real else 2 * self.width

    def decode(self, data: bytes) -> Samples:
        """Return the whole samples in `data`, with full scale at 1. Real ones get a Q of zero."""
        count = len(data) // self.size * self.size // self.width
        parts: NDArray[Any]
        if self.width == 3:
            widened = np.zeros((count, 4), np.uint8)
            widened[:, 1:] = np.frombuffer(data, np.uint8, 3 * count).reshape(-1, 3)
            parts = widened.view(self.part).ravel()
        else:
            parts = np.frombuffer(data, self.part, count)
        if self.part != np.float32:
            with np.errstate(all="ignore"):
                parts = parts.astype(np.float32)
        if self.part.kind != "f":
            full_scale = 2 ** (8 * self.part.itemsize - 1)
            if self.part.kind == "u":
                parts -= full_scale - 0.5
            parts /= full_scale
        return parts.astype(np.complex64) if self.real else parts.view(np.complex64)

    def encode(self, samples: Samples) -> Encoded:
        """Return the bytes that decode() turns back into these samples, or into their real parts,
        with the number of values that were clipped."""
        parts: NDArray[Any] = np.ascontiguousarray(samples, np.complex64).ravel()
        parts = parts.real if self.real else parts.view(np.float32)
        if self.part.kind == "f":
            return Encoded(parts.astype(self.part, copy=False).tobytes(), clipped=0)
        clipped = len(parts) - int(np.count_nonzero(abs(parts) <= 1))
        full_scale, limited = 2 ** (8 * self.width - 1), np.nan_to_num(np.clip(parts, -1, 1))
        scaled = (
            limited.astype(np.float32 if self.width <= 2 else np.float64, copy=False) * full_scale
        )
        if self.part.kind == "u":
            codes = np.clip(np.rint(scaled + (full_scale - 0.5)), 0, 2 * full_scale - 1).astype(
                self.part
            )
        else:
            codes = np.minimum(np.rint(scaled), full_scale - 1).astype(self.part)
        stored = codes.view(np.uint8).reshape(-1, self.part.itemsize)[:, : self.width]
        return Encoded(stored.tobytes(), clipped)


def find(name: str) -> Format | None:
    """Return the format that has this name or alias, or None."""
    name = name.lower()
    name = next((canonical for canonical, aliases in _ALIASES.items() if name in aliases), name)
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32)|i24(?!_be))(?:_([lb])e)?", name)
    if not match:
        return None
    domain, number, order = match.groups("l")
    kind, width = number[0], int(number[1:]) // 8
    suffix = f"_{order}e" if width > 1 else ""
    part = np.dtype(f"{'>' if order == 'b' else '<'}{kind}{4 if width == 3 else width}")
    return Format(f"{domain}{number}{suffix}", part, width)


def named(name: str) -> Format:
    """Return the format that has this name or alias, or raise a ValueError that lists some."""
    if (format := find(name)) is None:
        raise ValueError(
            f"unknown sample format {name!r}: use cf32 (a GNU Radio file sink), ci16 (UHD), ci8 "
            "(HackRF), cu8 (RTL-SDR) or ri16 (a sound card), with _be after it if big-endian"
        )
    return format


def guess(data: bytes) -> str:
    """Return the name of the likeliest common format of these raw bytes.

    Read wrongly, samples look like full-scale noise, or are not finite.
    """
    with np.errstate(all="ignore"):
        floats = abs(named("cf32").decode(data).view(np.float32))
        nonzero = floats[floats != 0]
        if np.all((nonzero > 1e-20) & (nonzero < 1e6)):
            return "cf32"
    as_bytes = {name: named(name).decode(data) for name in ("ci8", "cu8")}
    best = min(as_bytes, key=lambda name: float(np.std(as_bytes[name])))
    low, high = np.std(as_bytes[best].real), np.std(as_bytes[best].imag)
    # Read as bytes, shorts put their low bytes in I and their high bytes in Q, which vary less.
    return "ci16" if low > 1.3 * high else best
