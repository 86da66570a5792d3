# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening USRP, PlutoSDR and SoapySDR devices, through GNU Radio's own blocks, and virtual radios.

An address is SCHEME:ARGUMENTS. A new kind of radio is a function that returns a Radio, and an entry
in DRIVERS.
"""

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._blocks.guarded_graph import catch_driver_faults
from .._modem.preset import PRESETS, Preset, check_preset_rate, fastest_within
from .._recordings import mistyped
from .._support import checks, stdio
from .._sync.resampling import needs_resampling
from .._virtual.address import SCHEME as VIRTUAL
from .._waveform.pulse import OVERSAMPLING
from .pluto import USB_SAMPLES_A_SECOND, open_pluto
from .radio import Radio, Tuning
from .soapy import open_soapy
from .usrp import open_usrp
from .virtual import open_virtual

__all__ = ["Radio", "Tuning", "check_load", "duplex_preset", "is_radio", "open_radio"]


@dataclass(frozen=True)
class Driver:
    """One family of radios, and how to open them."""

    module: str  # the GNU Radio module that has its blocks
    open: Callable[[Any, str, bool, Tuning, Preset], Radio]  # module, address, transmit, ...
    example: str  # of a whole address
    remedy: str  # for a device that does not open


# The keys are the schemes that addresses start with.
DRIVERS = {
    "uhd": Driver(
        "uhd",
        open_usrp,
        "uhd:type=b200",
        "check the cable, and uhd_find_devices, which comes with UHD (uhd-host on Debian)",
    ),
    "pluto": Driver(
        "iio",
        open_pluto,
        "pluto:ip:192.168.2.1",
        "check the cable, and iio_info -s, which comes with libiio (libiio-utils on Debian)",
    ),
    "soapy": Driver(
        "soapy",
        open_soapy,
        "soapy:driver=hackrf",
        "install its soapysdr-module package, and check SoapySDRUtil --find",
    ),
}


def _names_a_driver(name: str) -> bool:
    """Return whether a name starts with one of the drivers' schemes, or "sim", and a colon."""
    scheme, colon, _ = name.partition(":")
    return bool(colon) and scheme.lower() in (*DRIVERS, VIRTUAL)


def _is_virtual(name: str) -> bool:
    return name.lower().startswith(f"{VIRTUAL}:")


def is_radio(name: str, reading: bool = False) -> bool:
    """Return whether a name is a radio's, and not a file's. `reading` says that it is an input's.

    Raises ValueError for a name that is neither, such as a radio's address with a wrong scheme.
    """
    mistyped.refuse(name, radio=True, reading=reading)
    return _names_a_driver(name)


def _is_pluto(name: str) -> bool:
    """Return whether an address is a PlutoSDR's, through gr-iio or through SoapySDR."""
    return name.lower().startswith("pluto:") or (
        "plutosdr" in name.lower() and not _is_virtual(name)
    )


def duplex_preset(name: str) -> Preset:
    """Return the default preset for a radio that is to send and receive at once.

    Raises ValueError if the radio cannot do that.
    """
    if not _names_a_driver(name):
        spelling = mistyped.radio_meant_by(name) or "uhd:ARGS, pluto:URI, soapy:ARGS or sim:NAME"
        raise ValueError(f"{name!r} is not a radio's address: write {spelling}")
    if "hackrf" in name.lower() and not _is_virtual(name):
        raise ValueError(
            "a HackRF cannot send and receive at once: use otfs tx with it, and otfs rx with a "
            "second radio"
        )
    return PRESETS["slim" if _is_pluto(name) else "narrow"]


def check_load(name: str, preset: Preset, rate: float, streams: int) -> None:
    """Warn if so many streams, each of `rate` samples a second, overload the link to the radio."""
    if _is_pluto(name) and streams * rate > USB_SAMPLES_A_SECOND:
        max_rate = USB_SAMPLES_A_SECOND / streams
        fits = fastest_within(max_rate / OVERSAMPLING)
        remedy = f"use --preset {fits}" if preset.sample_rate > max_rate else "leave out --rate"
        checks.caution(
            f"{streams * rate / 1e6:g} MS/s in all is more than a PlutoSDR's USB link is known to "
            f"carry, {USB_SAMPLES_A_SECOND / 1e6:g} MS/s: {remedy}"
        )


def _open_device(name: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    """Return the sink or the source that one of the DRIVERS opens."""
    scheme, _, address = name.partition(":")
    driver = DRIVERS[scheme.lower()]
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    os.environ.setdefault("SOAPY_SDR_LOG_LEVEL", "WARNING")
    # A driver that is given no address searches every bus and network that it knows.
    if not address.strip(" ,") or (driver.module != "iio" and "=" not in address):
        raise ValueError(f"{name!r} does not say which radio: write it like {driver.example}")
    try:
        module = importlib.import_module(f"gnuradio.{driver.module}")
    except ImportError:
        raise ValueError(
            f"this GNU Radio has no gr-{driver.module}: install one that has, such as your "
            f"system's package gnuradio, or conda-forge's gnuradio-{driver.module}"
        ) from None
    catch_driver_faults()
    try:
        return driver.open(module, address, transmit, tuning, preset)
    except (RuntimeError, LookupError) as error:
        raise OSError(
            f"cannot open {name} ({' '.join(str(error).split())}): {driver.remedy}"
        ) from None


def open_radio(
    name: str, *, transmit: bool, tuning: Tuning, preset: Preset, looped: bool = False
) -> Radio:
    """Open and tune the sink or the source of the radio at an address, and return it.

    The settings that result are printed on stderr. Raises ValueError for a setting that the radio
    lacks, and OSError if it cannot be opened.

    `looped` says that a cable leads from the radio's sink to its source. A virtual radio then hears
    itself through its channel, and is not deafened.
    """
    if tuning.rate is not None:
        check_preset_rate(tuning.rate, preset, "the given")
    if _is_virtual(name):
        radio = open_virtual(name, transmit, tuning, preset, looped)
    else:
        radio = _open_device(name, transmit, tuning, preset)
    check_preset_rate(radio.rate, preset, "the radio's")
    resampled = " (resampled)" if needs_resampling(radio.rate, preset) else ""
    stdio.say(
        f"{'tx' if transmit else 'rx'} at {tuning.frequency / 1e6:g} MHz, {radio.rate / 1e6:g} "
        f"MS/s{resampled}, gain {radio.gain:g} dB"
        + (f" on each of {radio.streams} channels" if radio.streams > 1 else "")
        + "".join(f", {remark}" for remark in radio.remarks)
    )
    return radio
