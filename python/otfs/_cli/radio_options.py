# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands that use radios and recordings share."""

import argparse
import ctypes
import os
import sys
import threading
import time
from contextlib import ExitStack
from typing import Any

from .._io import diagnosis, rates
from .._io.listening import Listener
from .._io.radios import Radio, Tuning, open_radio
from .._io.recordings import Recording, open_recording
from . import options

_WEAK_DBFS, _WEAK_SNR_DB, _CLIPPED = -65, 5, 0.002


def say(text: str) -> None:
    print(f"otfs: {text}", file=sys.stderr)


def add_tuning(parser: argparse.ArgumentParser, *directions: str) -> None:
    """With two directions, gain and antenna are named for each: --tx-gain."""
    add = parser.add_argument_group("radio").add_argument
    add("--freq", "--frequency", type=options.hertz, metavar="HZ", help="like 2.4G or 915MHz")
    for direction in directions:
        prefix = f"--{direction}-" if len(directions) > 1 else "--"
        default = "low" if direction == "tx" else "the middle of its range"
        add(
            f"{prefix}gain",
            dest=f"{direction}_gain",
            type=float,
            metavar="DB",
            help=f"(default: {default})",
        )
        add(f"{prefix}antenna", dest=f"{direction}_antenna", metavar="NAME")
    add("--clock-source", metavar="NAME", help="like internal, external or gpsdo")


def add_recording(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("recording").add_argument
    add("--format", help="of a raw file: cf32, ci16, ci8 or cu8; with _be if big-endian")
    add("--rate", type=options.hertz, metavar="HZ", help="of a raw file (default: the preset's)")


def add_receiver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--detector",
        type=str.lower,
        choices=("lmmse", "ep"),
        default="lmmse",
        help="(default lmmse)",
    )
    add("--exact", action="store_true", help="solve with every tap, even those below the noise")


def recording_from(
    name: str, args: argparse.Namespace, stack: ExitStack
) -> tuple[Recording, float]:
    recording = open_recording(name, stack, args.format, args.rate)
    rate = recording.rate or args.preset.sample_rate
    if recording.rate is None:
        say(f"no sample rate is given: taking the preset's, {rate / 1e6:g} MS/s")
    rates.check(rate, args.preset, "the recording's")
    return recording, rate


def comment_on(
    name: str, recording: Recording, rate: float, args: argparse.Namespace, report: dict[str, Any]
) -> None:
    """Says if a recording that has been read was cut short, or why it gave no frames."""
    if recording.truncated:
        say(
            f"{name} is truncated: it was decoded as far as its {recording.samples_read} samples go"
        )
    if report["snr_db"] is None:
        cause = "it is empty, or --preset, --rate or --format is wrong"
        if recording.size:  # a pipe cannot be read again
            cause = diagnosis.explain(name, args.format, rate, args.preset)
        say(f"no frames were found in {name}: {cause}")


class DriverOutput:
    """Drivers print to the C library's stdout, where they would spoil a file or JSON. From now on
    that goes to stderr. It is also the only place where gr-iio tells of an overflow: an "O"."""

    def __init__(self) -> None:
        self.letters_o = 0
        sys.stdout.flush()
        sys.stdout = os.fdopen(os.dup(1), "w")
        reader, writer = os.pipe()
        os.dup2(writer, 1)
        os.close(writer)
        threading.Thread(target=self._forward, args=(reader,), daemon=True).start()

    def _forward(self, reader: int) -> None:
        while text := os.read(reader, 4096):
            if text.strip(b"OU"):
                os.write(2, text)
            else:
                self.letters_o += text.count(b"O")

    def flush(self) -> None:
        ctypes.CDLL(None).fflush(None)


def radio_from(name: str, args: argparse.Namespace, direction: str) -> Radio:
    if args.freq is None or args.freq <= 0:
        caution = " that you are allowed to use" if direction == "tx" else ""
        raise ValueError(f"a radio needs a frequency{caution}: give --freq, like --freq 2.45G")
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    os.environ.setdefault("SOAPY_SDR_LOG_LEVEL", "WARNING")
    gain, antenna = (getattr(args, f"{direction}_{key}") for key in ("gain", "antenna"))
    tuning = Tuning(args.freq, gain, antenna, args.clock_source)
    radio = open_radio(name, direction == "tx", tuning, args.preset)
    resampled = " (resampled)" if abs(radio.rate - args.preset.sample_rate) > 10 else ""
    say(
        f"{direction} at {args.freq / 1e6:g} MHz, {radio.rate / 1e6:g} MS/s{resampled}, gain "
        f"{radio.gain:g} dB"
    )
    return radio


class Health:
    """Warns, once each, of what is wrong with reception."""

    def __init__(
        self, listener: Listener, radio: Radio | None, printed: DriverOutput | None
    ) -> None:
        self._listener, self._radio, self._printed = listener, radio, printed
        self._start: float | None = None
        self.warnings: list[str] = []

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self.warnings:
            self.warnings.append(kind)
            say(f"warning: {text}")

    def check(self, final: bool = False) -> None:
        listener, meter = self._listener, self._listener.meter
        if self._radio and self._printed and self._radio.overflow_tag is None:
            self._printed.flush()
            meter.overflows = self._printed.letters_o
        if self._start is None and meter.samples:
            self._start = time.monotonic()
        elapsed = time.monotonic() - (self._start or time.monotonic())
        settled = final or elapsed > 2

        # A float recording has no full scale: only a level that never passes it shows clipping.
        clipped = max(meter.clipped, listener.last.get("clipped", 0))
        if clipped > _CLIPPED and (self._radio or meter.level_dbfs < 3):
            self._warn("clipping", "the input is clipping: lower the gain, or add an attenuator")
        if settled and listener.last and listener.report()["snr_db"] < _WEAK_SNR_DB:
            self._warn(
                "weak", f"the signal is too weak, under {_WEAK_SNR_DB} dB of SNR: raise a gain"
            )
        if settled and self._radio and not listener.last and meter.level_dbfs < _WEAK_DBFS:
            self._warn(
                "weak",
                f"the signal is too weak, at {meter.level_dbfs:.0f} dBFS: raise a gain, and "
                "check the antenna",
            )
        late = not final and elapsed > 2 and meter.samples < 0.8 * elapsed * listener.rate
        if self._radio and (late or meter.overflows):
            self._warn(
                "behind",
                "falling behind real time, and samples are lost: use --preset narrow, or "
                "free the CPU and the USB bus",
            )


def quality(report: dict[str, Any]) -> str:
    if report["snr_db"] is None:
        return f"no frame was read; the input's level is {report['level_dbfs']:.0f} dBFS"
    return (
        "{packets_ok} packets in {frames} frames, {crc_failures} CRC failures, {overflows} "
        "overflows; SNR {snr_db:.1f} dB, EVM {evm_percent:.1f}%, carrier offset "
        "{carrier_offset_hz:+.0f} Hz".format(**report)
    )
