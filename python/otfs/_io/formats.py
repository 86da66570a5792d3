# SPDX-License-Identifier: GPL-3.0-or-later
"""How samples are laid out in bytes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._dsp.checks import Samples

_ALIASES = {
    "cf32": ("fc32", "cfile", "complex", "complex64", "float", "gnuradio"),
    "cf64": ("fc64", "double"),
    "ci16": ("sc16", "cs16", "short", "uhd"),
    "ci8": ("sc8", "cs8", "hackrf"),
    "cu8": ("rtl", "rtlsdr", "rtl_sdr"),
}
COMMON = ("cf32", "ci16", "ci8", "cu8")


@dataclass(frozen=True)
class Format:
    name: str  # as SigMF writes it
    part: "np.dtype[np.generic]"  # of I, and of Q

    @property
    def size(self) -> int:
        return 2 * self.part.itemsize

    def decode(self, data: bytes) -> Samples:
        """With full scale at 1. Bytes after the last whole sample are left out."""
        parts: NDArray[Any] = np.frombuffer(data, self.part, len(data) // self.size * 2)
        if self.part != np.float32:
            with np.errstate(all="ignore"):
                parts = parts.astype(np.float32)
        if self.part.kind != "f":
            half = 2 ** (8 * self.part.itemsize - 1)
            if self.part.kind == "u":
                parts -= half - 0.5
            parts /= half
        return parts.view(np.complex64)


def find(name: str) -> Format | None:
    name = name.lower()
    name = next((own for own, others in _ALIASES.items() if name in others), name)
    found = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", name)
    if not found:
        return None
    kind, size = found[1][0], int(found[1][1:]) // 8
    suffix = f"_{found[2] or 'l'}e" if size > 1 else ""
    return Format(
        f"c{found[1]}{suffix}", np.dtype(f"{'>' if found[2] == 'b' else '<'}{kind}{size}")
    )


def named(name: str) -> Format:
    if (found := find(name)) is None:
        raise ValueError(
            f"unknown sample format {name!r}: use complex samples, as cf32 (a GNU Radio "
            "file sink), "
            "ci16 (UHD), ci8 (HackRF) or cu8 (RTL-SDR), with _be after it if big-endian"
        )
    return found


def guess(data: bytes) -> str:
    """The likeliest format. Read wrongly, samples look like full-scale noise, or are not finite."""
    with np.errstate(all="ignore"):
        floats = abs(named("cf32").decode(data).view(np.float32))
        live = floats[floats != 0]
        if np.all((live > 1e-20) & (live < 1e6)):
            return "cf32"
    as_bytes = {name: named(name).decode(data) for name in ("ci8", "cu8")}
    best = min(as_bytes, key=lambda name: float(np.std(as_bytes[name])))
    low, high = np.std(as_bytes[best].real), np.std(as_bytes[best].imag)
    return "ci16" if low > 1.3 * high else best  # the bytes of a short differ in size
