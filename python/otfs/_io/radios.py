# SPDX-License-Identifier: GPL-3.0-or-later
"""USRP, PlutoSDR and SoapySDR devices, through GNU Radio's own blocks."""

import ctypes
import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import gr

from .._blocks import ends
from .._modem.preset import Preset
from . import rates

# The oscillator sits this many symbol rates from the centre: just outside the signal, whose
# filter then removes the DC spike.
_LO_OFFSET = 0.75
_MAX_MISTUNING_HZ = 20e3
_M_PERTURB = -6  # of <malloc.h>
_PLUTO_BUFFER = 1 << 16
_PLUTO_GAINS = {True: (-89.75, 0.0, -50.0), False: (-3.0, 71.0, 40.0)}  # least, most, default
_PLUTO_QUEUED = 4  # buffers that the kernel may still hold when the last push returns


@dataclass(frozen=True)
class Tuning:
    frequency: float
    gain: float | None = None
    antenna: str | None = None
    clock_source: str | None = None


@dataclass(frozen=True)
class Radio:
    block: Any
    rate: float
    gain: float
    overflow_tag: str | None = None  # the source puts it at the start, and after each overflow
    drain_seconds: float = 0.2  # for what the sink has taken to leave the antenna


def _pick(name: str, value: str | None, options: list[str], apply: Callable[[str], None]) -> None:
    if value is not None:
        matching = [option for option in options if option.lower() == value.lower()]
        if not matching:
            raise ValueError(
                f"this radio has no {name} {value!r}: use one of {', '.join(options) or 'none'}"
            )
        apply(matching[0])


def _gain(tuning: Tuning, low: float, high: float, default: float) -> float:
    if tuning.gain is not None and not low <= tuning.gain <= high:
        raise ValueError(
            f"gain {tuning.gain:g} dB is out of this radio's range: use {low:g} to {high:g}"
        )
    return default if tuning.gain is None else tuning.gain


def _check_tuned(wanted: float, actual: float) -> None:
    if abs(actual - wanted) > _MAX_MISTUNING_HZ:
        raise ValueError(
            f"asked for {wanted / 1e6:g} MHz, the radio tuned to {actual / 1e6:g} MHz: "
            "use a frequency in its range"
        )


def _uhd(uhd: Any, address: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    # With no length tag named, the sink follows the transmitter's tx_sob and tx_eob.
    block = uhd.usrp_sink(address, stream, "") if transmit else uhd.usrp_source(address, stream)
    gains = block.get_gain_range(0)
    low, high = gains.start(), gains.stop()
    block.set_gain(low, 0)
    _pick("clock source", tuning.clock_source, block.get_clock_sources(0), block.set_clock_source)
    _pick("antenna", tuning.antenna, block.get_antennas(0), block.set_antenna)
    block.set_samp_rate(preset.sample_rate)
    block.set_center_freq(uhd.tune_request(tuning.frequency, _LO_OFFSET * preset.symbol_rate), 0)
    if abs(block.get_center_freq(0) - tuning.frequency) > 1e3:  # it has no digital tuner
        block.set_center_freq(uhd.tune_request(tuning.frequency), 0)
    _check_tuned(tuning.frequency, block.get_center_freq(0))
    block.set_gain(_gain(tuning, low, high, low if transmit else (low + high) / 2), 0)
    return Radio(block, block.get_samp_rate(), block.get_gain(0), "rx_time")


def _in_zeroed_memory(make: Callable[..., Any], *arguments: Any) -> Any:
    """gr-soapy's sink never initialises its count of the samples left in a burst. What happens to
    lie there makes it drop the first frames, or all of them. glibc can clear the memory that it
    hands out, except from a thread's own cache, and a new thread has none."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)
    mallopt(_M_PERTURB, 0xFF)
    try:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(make, *arguments).result()
    finally:
        mallopt(_M_PERTURB, 0)


def _soapy(soapy: Any, address: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    arguments = address, "fc32", 1, "", "", [""], [""]
    block = _in_zeroed_memory(soapy.sink, *arguments) if transmit else soapy.source(*arguments)
    gains = block.get_gain_range(0)
    low, high = gains.minimum(), gains.maximum()
    if transmit:
        block.set_length_tag_name(rates.LENGTH_TAG)  # which it turns into ends of bursts
    elif block.has_gain_mode(0):
        block.set_gain_mode(0, False)  # a step of gain inside a frame would cost that frame
    block.set_gain(0, low)
    _pick("clock source", tuning.clock_source, block.list_clock_sources(), block.set_clock_source)
    _pick(
        "antenna", tuning.antenna, block.list_antennas(0), lambda name: block.set_antenna(0, name)
    )

    # It throws at a rate that the device does not list, so ask for the nearest, faster if it can.
    wanted = preset.sample_rate
    offered = [min(max(wanted, r.minimum()), r.maximum()) for r in block.get_sample_rate_range(0)]
    block.set_sample_rate(
        0, min(offered, key=lambda r: (r < wanted, abs(r - wanted)), default=wanted)
    )
    block.set_frequency(0, tuning.frequency)
    if {"RF", "BB"} <= set(block.list_frequencies(0)):
        offset = _LO_OFFSET * preset.symbol_rate
        if any(r.minimum() <= -offset for r in block.get_frequency_range(0, "BB")):
            block.set_frequency(0, "RF", tuning.frequency + offset)
            block.set_frequency(0, "BB", tuning.frequency - block.get_frequency(0, "RF"))
    _check_tuned(tuning.frequency, block.get_frequency(0))
    block.set_gain(0, _gain(tuning, low, high, low if transmit else (low + high) / 2))
    return Radio(block, block.get_sample_rate(0), block.get_gain(0), "rx_rate")


def _pluto_attribute(iio: Any, uri: str, channel: str, name: str, output: bool) -> float:
    """gr-iio's radio blocks only warn when a setting fails, and have no way to read one back."""
    values: list[float] = []
    source = iio.attr_source(uri, "ad9361-phy", channel, name, 20, 1, 0, 0, output, 0)
    sink, graph = ends.FunctionSink(values.extend, 1, np.float64), gr.top_block()
    graph.connect(source, sink)
    ends.run(graph, [sink], lambda: bool(values))
    return float(values[0])


def _pluto(iio: Any, uri: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    if tuning.antenna or tuning.clock_source:
        raise ValueError(
            "a PlutoSDR has one antenna and one clock: drop --antenna and --clock-source"
        )
    gain = _gain(tuning, *_PLUTO_GAINS[transmit])

    def configure(block: Any) -> float:
        block.set_frequency(tuning.frequency)
        block.set_samplerate(round(preset.sample_rate))
        block.set_filter_params("Auto", "", 0, 0)
        oscillator = f"altvoltage{int(transmit)}"
        _check_tuned(tuning.frequency, _pluto_attribute(iio, uri, oscillator, "frequency", True))
        return _pluto_attribute(iio, uri, "voltage0", "sampling_frequency", transmit)

    def sink(rate: float) -> Any:
        # It sends whole buffers only, so each frame is made exactly one.
        block = iio.fmcomms2_sink_fc32(
            uri, [True, True], rates.frame_lengths(rate, preset)[1], False
        )
        block.set_attenuation(0, -gain)
        block.set_bandwidth(round(preset.sample_rate))
        return block

    if transmit:
        block = sink(preset.sample_rate)
        rate = configure(block)
        if rates.frame_lengths(rate, preset)[1] != preset.frame_samples:
            rates.check(rate, preset, "the radio's")
            del block  # the device has room for one buffer
            block = sink(rate)
        return Radio(
            block, rate, gain, None, 0.1 + _PLUTO_QUEUED * preset.frame_samples / preset.sample_rate
        )

    block = iio.fmcomms2_source_fc32(uri, [True, True], _PLUTO_BUFFER)
    # Its destructor can wait for ever if it has not run for a second, so it is never destroyed.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(block))
    for _ in range(2):  # 3.10.5 writes the mode that was set the time before
        block.set_gain_mode(0, "manual")
    block.set_gain(0, gain)
    for enable in (block.set_quadrature, block.set_rfdc, block.set_bbdc):
        enable(True)
    return Radio(block, configure(block), gain)


@dataclass(frozen=True)
class Driver:
    module: str
    open: Callable[[Any, str, bool, Tuning, Preset], Radio]
    example: str
    remedy: str


DRIVERS = {
    "uhd": Driver(
        "uhd",
        _uhd,
        "uhd:type=b200",
        "check the cable, and uhd_find_devices from the package uhd-host",
    ),
    "pluto": Driver(
        "iio",
        _pluto,
        "pluto:ip:192.168.2.1",
        "check the cable, and iio_info -s from the package libiio-utils",
    ),
    "soapy": Driver(
        "soapy",
        _soapy,
        "soapy:driver=hackrf",
        "install its soapysdr-module package, and check SoapySDRUtil --find",
    ),
}


def is_radio(name: str) -> bool:
    return name.partition(":")[0].lower() in DRIVERS


def open_radio(name: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    scheme, _, address = name.partition(":")
    driver = DRIVERS[scheme.lower()]
    # A driver that is given no address searches every bus and network that it knows.
    if not address.strip(" ,") or (driver.module != "iio" and "=" not in address):
        raise ValueError(f"{name!r} does not say which radio: write it like {driver.example}")
    try:
        module = importlib.import_module(f"gnuradio.{driver.module}")
    except ImportError:
        raise ValueError(
            f"this GNU Radio has no gr-{driver.module}: install one that has, such as the "
            "package gnuradio"
        ) from None
    try:
        radio = driver.open(module, address, transmit, tuning, preset)
    except (RuntimeError, LookupError) as error:
        raise OSError(
            f"cannot open {name} ({' '.join(str(error).split())}): {driver.remedy}"
        ) from None
    rates.check(radio.rate, preset, "the radio's")
    return radio
