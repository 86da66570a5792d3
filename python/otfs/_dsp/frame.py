# SPDX-License-Identifier: GPL-3.0-or-later
"""The shape of a frame."""

from dataclasses import dataclass

from .. import _native
from . import checks

KINDS = ("rcp", "rzp", "cp", "zp")
WAVEFORMS = ("otfs", "ofdm")


@dataclass(frozen=True)
class Frame:
    """A grid of M delay bins by N Doppler bins, vectorised with the delay index fastest.

    Args:
        M: delay bins, or subcarriers.
        N: Doppler bins, or blocks.
        guard: samples; at least the channel's longest delay.
        kind: "rcp", one cyclic prefix a frame; "rzp", zeros after the frame; "cp", a cyclic
            prefix on each block; "zp", the last `guard` delay rows of the grid are zero.
        waveform: "otfs", or "ofdm" with the same guard.
        subcarrier_spacing: hertz. The sample rate is M times this.
    """

    M: int = 512
    N: int = 128
    guard: int = 20
    kind: str = "rcp"
    waveform: str = "otfs"
    subcarrier_spacing: float = 15e3

    def __post_init__(self) -> None:
        self.__dict__.update(
            M=checks.whole("M", self.M),
            N=checks.whole("N", self.N),
            guard=checks.whole("guard", self.guard),
            kind=checks.choice("kind", self.kind, KINDS),
            waveform=checks.choice("waveform", self.waveform, WAVEFORMS),
            subcarrier_spacing=checks.hertz(
                "subcarrier_spacing", self.subcarrier_spacing, checks.LOW_RATE_HZ
            ),
        )
        _native.check_frame(self)
        if self.kind == "zp" and self.waveform == "ofdm":
            raise ValueError(
                "kind 'zp' zeroes delay rows, which waveform 'ofdm' does not have: "
                "use kind 'cp', 'rcp' or 'rzp'"
            )

    def __str__(self) -> str:
        return f"{self.waveform.upper()} {self.M}x{self.N} {self.kind}"

    @property
    def num_symbols(self) -> int:
        """Data symbols in a frame."""
        return self._data_rows * self.N

    @property
    def num_samples(self) -> int:
        """Samples sent for a frame, with its guards."""
        guards = {"rcp": 1, "rzp": 1, "cp": self.N, "zp": 0}[self.kind]
        return self._size + guards * self.guard

    @property
    def num_received(self) -> int:
        """Samples that remove_guard() keeps, and equalize() takes."""
        return self._size + (self.guard if self.kind == "rzp" else 0)

    @property
    def sample_rate(self) -> float:
        """Hertz."""
        return self.M * self.subcarrier_spacing

    @property
    def _size(self) -> int:
        return self.M * self.N

    @property
    def _data_rows(self) -> int:
        return self.M - (self.guard if self.kind == "zp" else 0)

    @property
    def _prefix(self) -> int:
        """Samples sent before n = 0."""
        return self.guard if self.kind in ("rcp", "cp") else 0

    @property
    def _pieces(self) -> int:
        """Stretches that have a guard of their own, and so are equalized independently."""
        return self.N if self.kind in ("cp", "zp") else 1
