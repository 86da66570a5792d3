# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's grid, guard and pilot, and the layout of samples that follows from them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .own_pilot import Pilot, PilotCells, fit_to_frame, read_only
from .pilot import PILOTS, BlockPilot, impulse, pilot_length, zadoff_chu
from .waveform_choice import (
    AnyWaveform,
    check_waveform,
    checked_waveform,
    transform_for,
    waveform_label,
    waveform_name,
)
from .waveforms import Domain, Transform

KINDS = ("rcp", "rzp", "cp", "zp")
MAX_STREAMS = 2
_ROUNDING = 1e-6  # a cell this far under the largest is what single precision leaves of a zero


@dataclass(frozen=True)
class Frame:
    """A grid of M delay bins by N Doppler bins, vectorised with the delay index fastest.

    Args:
        M: delay bins, or subcarriers.
        N: Doppler bins, or blocks.
        guard: samples; at least the channel's longest delay.
        kind: "rcp", one cyclic prefix a frame; "rzp", zeros after the frame; "cp", a cyclic
            prefix on each block; "zp", the last `guard` delay rows of the grid are zero.
        waveform: "otfs", "ofdm", "afdm", "ocdm", "otsm", an Afdm, or a Waveform of your own.
        subcarrier_spacing: hertz. The sample rate is M times this.
        pilot: None, "zadoff-chu", "impulse", or an otfs.Pilot of your own. A named one takes the
            last 2 * guard + 1 samples of each block, and measures the delays from 0 to `guard`.
            On a "zp" frame, "zadoff-chu" comes before the zeros.
        pilot_boost_db: the energy of a pilot symbol over that of a data symbol. None gives a named
            pilot's rows the data's mean power, and leaves your own as it is.
        streams: 1, or 2 for two transmit antennas that send different data at once. The numbers
            of symbols and samples are then each stream's, and what is sent has a row for each.
            A named pilot takes guard + 1 more samples of each block.
    """

    M: int = 512
    N: int = 128
    guard: int = 20
    kind: str = "rcp"
    waveform: AnyWaveform = "otfs"
    subcarrier_spacing: float = 15e3
    pilot: str | Pilot | None = None
    pilot_boost_db: float | None = None
    streams: int = 1

    def __post_init__(self) -> None:
        self.__dict__.update(
            M=checks.whole("M", self.M),
            N=checks.whole("N", self.N),
            guard=checks.whole("guard", self.guard),
            kind=checks.choice("kind", self.kind, KINDS),
            waveform=checked_waveform(self.waveform),
            subcarrier_spacing=checks.hertz(
                "subcarrier_spacing", self.subcarrier_spacing, checks.LOW_RATE_HZ
            ),
            streams=stream_count(self.streams),
        )
        _native.check_frame(self)
        if self.pilot is not None:
            self._check_pilot()
        elif self.pilot_boost_db is not None:
            raise ValueError("pilot_boost_db has no pilot to boost: give pilot='impulse' too")
        if self.kind == "zp" and not self._layout.pilot and self.waveform == "ofdm":
            raise ValueError(
                f"kind 'zp' zeroes delay rows, which waveform {self.waveform!r} does not have: "
                "use kind 'cp', 'rcp' or 'rzp'"
            )
        layout = self._layout
        check_waveform(self.waveform, layout.data_rows, self.N, layout.pieces, layout.prefix)

    def _check_pilot(self) -> None:
        """Normalize the pilot's arguments, and refuse a pilot that leaves no row for data."""
        if isinstance(self.pilot, str):
            self.__dict__["pilot"] = checks.choice("pilot", self.pilot, PILOTS)
        elif not isinstance(self.pilot, Pilot):
            raise ValueError(
                f"unknown pilot of type {type(self.pilot).__name__}: use one of "
                f"{', '.join(PILOTS)}, or otfs.Pilot(grid, data_mask)"
            )
        elif self.streams > 1:
            raise ValueError(
                "an otfs.Pilot has one grid, which cannot tell two streams apart: use one of "
                f"{', '.join(PILOTS)}, or streams=1"
            )
        if self.pilot_boost_db is not None:
            boost = checks.real("pilot_boost_db", self.pilot_boost_db, -30, 90)
            self.__dict__["pilot_boost_db"] = boost
        if self._layout.data_rows < 1:
            raise ValueError(
                f"M={self.M} leaves no room for data beside a pilot with guard {self.guard}: "
                f"use M={self.M - self._layout.data_rows + 1} or more, or a shorter guard"
            )

    def __str__(self) -> str:
        pilot = f", {self.pilot} pilot" if self.pilot else ""
        waveform = waveform_label(waveform_name(self.waveform))
        streams = f", {self.streams} streams" if self.streams > 1 else ""
        return f"{waveform} {self.M}x{self.N} {self.kind}{pilot}{streams}"

    @property
    def num_symbols(self) -> int:
        """Return the number of data symbols that a frame has in each stream."""
        return self._layout.num_symbols

    @property
    def data_mask(self) -> NDArray[np.bool_]:
        """Return which of the M N cells of to_grid() hold data. They do so in the data's order."""
        if cells := self._layout.own_pilot:
            return read_only(cells.data_mask)
        return read_only(np.tile(np.arange(self.M) < self._layout.data_rows, self.N))

    @property
    def pilot_grid(self) -> Samples:
        """Return the M N cells of to_grid() that the pilot alone gives, with its boost.

        Two streams have a row each.
        """
        layout = self._layout
        if layout.own_pilot:
            return read_only(layout.own_pilot.grid)
        cells = np.zeros((self.streams, self.N, self.M), np.complex64)
        if pilot := layout.pilot:
            rows = cells[..., layout.data_rows :][..., : len(pilot.sequence)]
            rows[:] = pilot.factors[:, None] * pilot.sequences[:, None]
            if transformed_rows(self) == self.M:
                layout.waveform.inverse(cells.copy(), cells)
                cells[abs(cells) < _ROUNDING * abs(cells).max()] = 0
        return read_only(by_stream(self, cells))

    @property
    def num_samples(self) -> int:
        """Return the number of samples that are sent for a frame, with its guards."""
        return self._layout.prefix + self._layout.duration

    @property
    def num_received(self) -> int:
        """Return the number of samples that remove_guard() keeps, and equalize() takes."""
        return self._layout.size + (self.guard if self.kind == "rzp" else 0)

    @property
    def sample_rate(self) -> float:
        """Return the sample rate in hertz."""
        return self.M * self.subcarrier_spacing

    @cached_property
    def _layout(self) -> Layout:
        """Return what layout_of() gives to other modules. The C++ bindings read it here."""
        pieces = self.N if self.kind in ("cp", "zp") else 1
        guards = 0 if self.kind == "zp" else pieces  # those that add to the M N samples
        prefix = self.guard if self.kind in ("rcp", "cp") else 0
        data_rows = sent_rows = self.M - (self.guard if self.kind == "zp" else 0)
        pilot = own_pilot = None
        if isinstance(self.pilot, Pilot):
            own_pilot = fit_to_frame(self.pilot, self.M, self.N, sent_rows, self.pilot_boost_db)
        elif self.pilot is not None:
            # An impulse is followed by `guard` zeros, which serve as a "zp" frame's own.
            end = self.M if self.pilot == "impulse" else sent_rows
            data_rows = end - pilot_length(self.guard, self.streams)
            make_pilot = impulse if self.pilot == "impulse" else zadoff_chu
            pilot = make_pilot(self.guard, self.N, self.pilot_boost_db, self.streams)
        return Layout(
            size=self.M * self.N,
            sent_rows=sent_rows,
            data_rows=data_rows,
            num_symbols=int(own_pilot.data_mask.sum()) if own_pilot else data_rows * self.N,
            stride=self.M + (self.guard if self.kind == "cp" else 0),
            prefix=prefix,
            duration=self.M * self.N + guards * self.guard - prefix,
            pieces=pieces,
            pilot=pilot,
            own_pilot=own_pilot,
            waveform=transform_for(self.waveform, data_rows, self.N, pieces, self.guard),
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """The places of a frame's data, pilot and guards, which follow from the Frame's arguments.

    A frame is N blocks of M rows, each row being one sample. Time n = 0 is the first sample after
    the leading prefix.
    """

    size: int  # M N: the samples without their guards
    sent_rows: int  # the rows of each block, except the zeros that end a "zp" block
    data_rows: int  # the first rows of each block, which the waveform fills
    num_symbols: int  # of one stream: one in each cell of those rows, or of own_pilot's mask
    stride: int  # samples from the start of one block to the start of the next, on the air
    prefix: int  # samples sent before n = 0
    duration: int  # samples from n = 0 to the frame's end
    pieces: int  # stretches that have a guard of their own, and so are equalized independently
    pilot: BlockPilot | None  # a built-in pilot, which follows the data rows
    own_pilot: PilotCells | None  # or else a user's, which shares them with the data
    waveform: Transform


def layout_of(frame: Frame) -> Layout:
    """Return a frame's layout. It is no attribute of Frame, so that it does not become public."""
    return frame._layout


def stream_count(streams: Any) -> int:
    """Return a user's number of streams, checked."""
    return checks.whole("streams", streams, 1, MAX_STREAMS)


def total_symbols(frame: Frame) -> int:
    """Return the number of data symbols in all of a frame's streams.

    Inside the package they are one vector, which has one stream after the other.
    """
    return frame.streams * frame._layout.num_symbols


def by_stream(frame: Frame, values: NDArray[Any]) -> NDArray[Any]:
    """Return one frame's values as users get them: a vector, or a row for each of two streams."""
    return values.reshape(-1) if frame.streams == 1 else values.reshape(frame.streams, -1)


def transformed_rows(frame: Frame) -> int:
    """Return how many rows of each block to_grid() transforms. The others stay time samples."""
    layout = frame._layout
    by_row = layout.waveform.domain in (Domain.DELAY_DOPPLER, Domain.DELAY_SEQUENCY)
    return frame.M if by_row else layout.data_rows


def variant_of(frame: Frame, **changes: Any) -> Frame:
    """Return the frame with other arguments, and give none of its warnings a second time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return replace(frame, **changes)


def without_pilot(frame: Frame) -> Frame:
    """Return the frame with no pilot, in which every cell that is sent holds a data symbol."""
    return replace(frame, pilot=None, pilot_boost_db=None)
