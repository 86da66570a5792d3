# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's receiver: it renders its samples piece by piece, just behind the clock.

The levels follow from Es/N0 = (P / R) / N0, for a signal of power P at R symbols a second. One
reference SNR sets N0, such that a signal of that SNR comes at -22 dBFS. Each sender's own SNR then
sets its P, for samples that have the modem's -11 dBFS, on all of its antennas together.
"""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import _native
from .._support.checks import Samples
from .._waveform.pulse import MEAN_POWER_DB
from .address import (
    DEFAULT_GAIN_DB,
    Address,
    Channel,
    checked_frequency,
    checked_gain,
    checked_rate,
    checked_snr,
    checked_symbol_rate,
)
from .folder import private_folder
from .path import Tuner
from .ring_file import DISCOVERY_SECONDS, MAX_LAG_SECONDS
from .senders_heard import SendersHeard

_LEVEL_DBFS = -22.0  # at the default gains, as in `otfs per`: room for the peaks of fading
_LEAST_REFERENCE_DB = 5.0  # below this SNR the signal falls, since more noise would clip
_PIECE_SECONDS = 1e-3
_PIECES_AT_ONCE = 4  # while it catches up; more would not stay in the cache
_SMALLEST_BLOCK, _LARGEST_BLOCK = 32, 256  # samples, of which a piece is a multiple
_NOISE_PERIOD = 1 << 15  # samples in the table of noise


class Piece(NamedTuple):
    """What one read has given."""

    length: int  # samples of each antenna
    time: tuple[int, float] | None  # of the first, at the start and after an overflow


def _white_period(rng: np.random.Generator) -> Samples:
    """Return one period of noise of unit variance. Its spectrum is exactly flat, with random
    phases, so its samples are Gaussian by the central limit theorem."""
    spectrum = np.exp(2j * np.pi * rng.random(_NOISE_PERIOD))
    return np.fft.ifft(spectrum, norm="ortho").astype(np.complex64)


class Receiver:
    """Hears the senders of an address. Its arguments are those of Sender, but for one.

    Args:
        antennas: in the place of `streams`. Each has noise and fading of its own.

    Attributes:
        block: read() gives multiples of so many samples.
        wait_seconds: after a read(), the time until the next piece is due.
    """

    def __init__(
        self,
        address: Address,
        frequency: float,
        sample_rate: float,
        gain: float = DEFAULT_GAIN_DB,
        symbol_rate: float | None = None,
        clock: Callable[[], float] = time.monotonic,
        parent: Path | None = None,
        antennas: int = 1,
    ) -> None:
        rate = self._rate = checked_rate(sample_rate)
        self._address, self._clock = address, clock
        self._symbol_rate = checked_symbol_rate(symbol_rate, rate)
        self._snr_db: float | None = address.options.get("snr")
        self.set_frequency(frequency)
        self.set_gain(gain)
        quarter_piece = 1 << int(math.log2(_PIECE_SECONDS * rate / 4))
        self.block = min(max(quarter_piece, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        self._piece = self.block * max(round(_PIECE_SECONDS * rate / self.block), 1)
        self._epoch = math.floor(clock())
        tuner = Tuner(self._epoch, self._frequency, rate, antennas, self.block)
        self._heard = SendersHeard(private_folder(parent), address, tuner)
        rng = np.random.default_rng([address.options.get("seed", 0), round(self._frequency)])
        self._mixer = _native.Mixer(_white_period(rng), int(rng.integers(1 << 62)), self.block)
        self._paths: list[tuple[_native.RadioPath, float, float]] = []  # as the mixer has them
        # These are times in samples after the epoch.
        self._next = math.ceil((clock() - self._epoch) * rate)  # to be rendered
        self._scanned = -math.inf
        self._started, self._after_gap = False, True
        self._samples = self._overflows = 0
        self.wait_seconds = 0.0

    # The setters may be called from any thread, and take effect at the next read().

    def set_frequency(self, frequency: float) -> None:
        """Tune to a frequency in hertz."""
        self._frequency = checked_frequency(frequency, self._address, self._rate)

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB, of signal and noise alike."""
        self._gain_db, self._levels_are_set = checked_gain(gain), False

    def set_snr_db(self, snr_db: float) -> None:
        """Set the SNR of every sender, in the place of what any address says."""
        self._snr_db, self._levels_are_set = checked_snr(snr_db), False

    @property
    def counts(self) -> dict[str, int]:
        """The `samples` given, the `overflows`, and the `senders` that are in the band now."""
        return {"samples": self._samples, "overflows": self._overflows, "senders": len(self._paths)}

    def read(self, outputs: Sequence[Samples]) -> Piece:
        """Render into each antenna's array what is due and fits, which may be nothing."""
        rate = self._rate
        now = (self._clock() - self._epoch) * rate
        if now - self._scanned > 0.8 * DISCOVERY_SECONDS * rate:
            self._scanned = now
            self._levels_are_set &= not self._heard.scan(self._next / rate)
        self._connect()
        if not self._started:
            self._start(now)
        elif now - self._next > MAX_LAG_SECONDS * rate:
            self._overflow(now)
        first, most = self._next, min(len(outputs[0]), _PIECES_AT_ONCE * self._piece)
        if (count := self._mixer.render(outputs, first, most, now)) < 0:
            self._overflow(now)
            count = 0
        self._next += count
        self._samples += count
        self.wait_seconds = max((self._next + self._piece) / rate + self._epoch - self._clock(), 0)
        if not (count and self._after_gap):
            return Piece(count, None)
        self._after_gap = False
        seconds, part = divmod(first, rate)
        return Piece(count, (self._epoch + int(seconds), part / rate))

    def _start(self, now: float) -> None:
        """Choose the first sample. It is now, unless a sender has only just begun: in a flowgraph
        that has both ends, the sink's thread may run first."""
        earliest = max(self._next, now - MAX_LAG_SECONDS / 2 * self._rate)
        beginnings = [
            sender.time_of(sender.file.ring.begin, self._epoch) * self._rate
            for sender in self._heard.senders.values()
            if sender.path and sender.file.ring.begin
        ]
        recent = [begin - self._piece for begin in beginnings if begin >= earliest]
        self._next, self._started = max(math.floor(min([now, *recent])), self._next), True
        self._heard.start_at(self._next)
        self._connect()

    def _connect(self) -> None:
        """Bring the mixer up to date with the senders and the settings."""
        if self._heard.tune(self._frequency) or not self._levels_are_set:
            self._set_levels()

    def _overflow(self, now: float) -> None:
        """Skip to the present."""
        self._overflows += not self._after_gap
        self._next, self._after_gap = max(math.floor(now), self._next), True

    def _set_levels(self) -> None:
        """Give the mixer the noise's amplitude, and each path with its direct and its echo gain."""
        self._levels_are_set = True  # first, so that a setter's call meanwhile is not lost
        senders, snr_db = self._heard.senders.values(), self._snr_db
        snrs_db = [
            Channel.snr,
            *(each.channel.snr for each in senders if each.path and not each.own),
        ]
        reference_db = max(max(snrs_db) if snr_db is None else snr_db, _LEAST_REFERENCE_DB)
        level_db = _LEVEL_DBFS + self._gain_db - DEFAULT_GAIN_DB
        density_db = level_db - reference_db - 10 * math.log10(self._symbol_rate)  # N0
        paths = []
        for sender in senders:
            if sender.path is None:
                continue
            energy_db = density_db + (sender.channel.snr if snr_db is None else snr_db)  # Es
            power_db = energy_db + 10 * math.log10(sender.file.description.symbol_rate)
            direct_db = level_db + sender.channel.leak if sender.own else power_db
            direct, echoes = (10 ** ((each - MEAN_POWER_DB) / 20) for each in (direct_db, power_db))
            paths.append((sender.path, direct, echoes))
        self._mixer.connect(math.sqrt(10 ** (density_db / 10) * self._rate), paths)
        self._paths = paths
