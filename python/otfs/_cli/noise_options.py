# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of otfs channel that set its noise: by the signal's Es/N0, or against full scale."""

import argparse
import math
from contextlib import ExitStack

from .._recordings import open_recording
from .._recordings.level import LevelMeter
from .._recordings.recording import Recording
from .._support import checks
from .._support.checks import Samples
from .._waveform.levels import full_scale_snr_db, symbol_energy_db
from .._waveform.pulse import MEAN_POWER_DB, OVERSAMPLING
from .options import hertz

_TOLERANCE_DB = 0.5  # by which a pipe's signal may differ from the level that was assumed


def add_noise(parser: argparse.ArgumentParser) -> None:
    """Add the options that Noise reads."""
    group = parser.add_argument_group("noise (none by default)")
    either = group.add_mutually_exclusive_group().add_argument
    either(
        "--esn0",
        type=float,
        metavar="DB",
        help="the signal's SNR as otfs per and otfs rx define it: its power over the noise in the "
        "bandwidth of its symbol rate. Use this for OTFS recordings.",
    )
    either(
        "--snr",
        type=float,
        default=math.inf,
        metavar="DB",
        help="full scale over the noise in the whole sampled band, whatever the input holds. "
        "What otfs tx sends gets 8 dB less, and two streams 11 dB less: for one, --snr 11 is "
        "--esn0 3.",
    )
    group.add_argument(
        "--symbol-rate",
        type=hertz,
        metavar="HZ",
        help="for --esn0 (default: that of the recording's preset, or else half the sample rate)",
    )
    group.add_argument(
        "--level",
        type=float,
        metavar="DBFS",
        help="the signal's power, of all senders together, for --esn0 (default: measured, without "
        f"idle gaps; from a pipe, the {MEAN_POWER_DB:g} of otfs tx)",
    )


class Noise:
    """The noise that the options ask for, for a recording of this sample rate in hertz.

    Each of its channels is a sender, and its level is their sum.

    Attributes:
        snr_db: full scale over the noise in the whole sampled band.
        description: for the summary and the output's metadata.
    """

    def __init__(self, args: argparse.Namespace, recording: Recording, rate: float) -> None:
        self._args = args
        self._meter: LevelMeter | None = None  # checks a level that had to be assumed
        if args.esn0 is None:
            if args.symbol_rate is not None or args.level is not None:
                raise ValueError("--symbol-rate and --level describe the signal: give --esn0 too")
            self.snr_db, self.description = args.snr, f"SNR {args.snr:g} dB"
            return
        if args.symbol_rate is not None:
            symbol_rate = checks.hertz("--symbol-rate", args.symbol_rate, checks.LOW_RATE_HZ)
        else:
            symbol_rate = recording.preset.symbol_rate if recording.preset else rate / OVERSAMPLING
        if args.level is not None:
            level_dbfs = checks.real("--level", args.level, -200, 100)
        elif recording.from_pipe:  # which cannot be read twice
            level_dbfs, self._meter = MEAN_POWER_DB, LevelMeter(recording.channels)
        else:
            level_dbfs = self._measure_level(recording.channels)
        # Of a real signal, a receiver takes only the half at positive frequencies. And each
        # link passes 1 / senders of its sender's power.
        used_dbfs = level_dbfs - 10 * math.log10(recording.channels * (1 + recording.format.real))
        self.snr_db = full_scale_snr_db(args.esn0, symbol_energy_db(used_dbfs, rate, symbol_rate))
        self.description = (
            f"Es/N0 {args.esn0:g} dB for {symbol_rate / 1e6:g} M symbols/s at {level_dbfs:.1f} dBFS"
        )

    def note_input(self, samples: Samples) -> None:
        """Take the recording's next samples, for warn_of_level()."""
        if self._meter:
            self._meter.add(samples)

    def warn_of_level(self) -> None:
        """Warn if the signal from a pipe did not have the level that was assumed."""
        level_dbfs = self._meter.level_dbfs if self._meter else None
        if level_dbfs is not None and abs(error_db := level_dbfs - MEAN_POWER_DB) > _TOLERANCE_DB:
            checks.caution(
                f"the signal was at {level_dbfs:.1f} dBFS and not {MEAN_POWER_DB:g}, so its Es/N0 "
                f"is {self._args.esn0 + error_db:.1f} dB: give --level {level_dbfs:.1f}"
            )

    def _measure_level(self, channels: int) -> float:
        """Return the power of the input's signal in dBFS, from a pass of its own over the file."""
        args, meter = self._args, LevelMeter(channels)
        with ExitStack() as stack:
            again = open_recording(args.input, stack, args.format, args.rate, assume_floats=True)
            for samples in again.chunks(channels):
                meter.add(samples)
        if meter.level_dbfs is None:
            raise ValueError(f"{args.input} has no signal to measure for --esn0: give --level")
        return meter.level_dbfs
