# SPDX-License-Identifier: GPL-3.0-or-later
"""HackRF, LimeSDR, bladeRF, RTL-SDR and other SoapySDR devices, through gr-soapy."""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..._dsp import checks
from ..._modem.preset import Preset
from . import radio
from .radio import Radio, Tuning

_LENGTH_TAG = "otfs_burst"
_M_PERTURB = -6  # of <malloc.h>
# gr-soapy does not tell which driver it has opened, but only an RTL-SDR's rates end at the first
# of these. Above the second it loses samples, and reports no overflow.
_RTL_SDR_TOP_RATE, _RTL_SDR_SOUND_RATE = 3.2e6, 2.4e6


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


def _read_sensor(soapy: Any, address: str, name: str) -> bytes:
    """In Python, gr-soapy's read_sensor() gives a sensor's default, and not its reading. SoapySDR
    itself hands out the device that is open already."""
    library = ctypes.CDLL(soapy.soapy_python.__file__)
    make, read = library.SoapySDRDevice_makeStrArgs, library.SoapySDRDevice_readSensor
    make.restype, read.restype = ctypes.c_void_p, ctypes.c_char_p
    if not (device := ctypes.c_void_p(make(address.encode()))):
        raise RuntimeError(f"its sensor {name} cannot be reached")
    try:
        return read(device, name.encode())
    finally:
        library.SoapySDRDevice_unmake(device)


def _pairs(ranges: list[Any]) -> list[tuple[float, float]]:
    return [(each.minimum(), each.maximum()) for each in ranges]


def _set_rate(block: Any, channel: int, tuning: Tuning, preset: Preset) -> float:
    """It throws at a rate that the device does not list, so this asks for the nearest."""
    ranges = _pairs(block.get_sample_rate_range(channel))
    rate = radio.nearest(tuning.rate or preset.sample_rate, ranges)
    if rate > _RTL_SDR_SOUND_RATE and max(high for _, high in ranges) == _RTL_SDR_TOP_RATE:
        if tuning.rate is None:
            rate = _RTL_SDR_SOUND_RATE
        else:
            checks.caution("an RTL-SDR loses samples above 2.4 MS/s: use --rate 2.4M")
    block.set_sample_rate(channel, rate)
    return block.get_sample_rate(channel)


def _tune(block: Any, channel: int, frequency: float, offset: float) -> float:
    """Returns the offset of the oscillator that it could use."""

    def reaches(name: str, hertz: float) -> bool:
        return radio.nearest(hertz, _pairs(block.get_frequency_range(channel, name))) == hertz

    if not (
        offset
        and {"RF", "BB"} <= set(block.list_frequencies(channel))
        and reaches("RF", frequency + offset)
        and reaches("BB", -offset)
    ):
        block.set_frequency(channel, frequency)
        radio.check_tuned(frequency, block.get_frequency(channel))
        return 0.0
    block.set_frequency(channel, "RF", frequency + offset)
    block.set_frequency(channel, "BB", frequency - block.get_frequency(channel, "RF"))
    # A LimeSDR's overall frequency leaves out a "BB" that was set by name.
    radio.check_tuned(
        frequency, block.get_frequency(channel, "RF") + block.get_frequency(channel, "BB")
    )
    return offset


def _set_up(block: Any, channel: int, tuning: Tuning, preset: Preset) -> float:
    """Returns the sample rate."""
    ports = block.list_antennas(channel)
    radio.pick("antenna", tuning.antenna, ports, lambda name: block.set_antenna(channel, name))
    rate = _set_rate(block, channel, tuning, preset)
    filters, offset = (
        _pairs(block.get_bandwidth_range(channel)),
        radio.LO_OFFSET * preset.symbol_rate,
    )
    widest = radio.bandwidth_for(preset, rate, offset)
    offset = _tune(
        block, channel, tuning.frequency, offset * (radio.nearest(widest, filters) >= widest)
    )
    if filters:
        block.set_bandwidth(
            channel, radio.nearest(radio.bandwidth_for(preset, rate, offset), filters)
        )
    return rate


def open_soapy(soapy: Any, address: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    arguments = address, "fc32", tuning.antennas, "", "", [""], [""]
    try:
        block = _in_zeroed_memory(soapy.sink, *arguments) if transmit else soapy.source(*arguments)
    except ValueError as error:
        if "number of channels" in str(error) and tuning.antennas > 1:
            raise radio.too_few_channels(tuning) from None
        if "number of channels" in str(error):
            raise ValueError(f"this radio cannot {'transmit' if transmit else 'receive'}") from None
        raise
    gains = block.get_gain_range(0)
    low, high = gains.minimum(), gains.maximum()
    if transmit:
        block.set_length_tag_name(_LENGTH_TAG)  # which it turns into ends of bursts
    block.set_gain(0, low)
    sources = block.list_clock_sources()
    radio.pick("clock source", tuning.clock_source, sources, block.set_clock_source)
    radio.await_reference(
        tuning.clock_source or block.get_clock_source(),
        block.list_sensors(),
        lambda name: _read_sensor(soapy, address, name) in (b"true", b"1"),
    )
    gain = radio.gain_within(tuning, low, high, low if transmit else (low + high) / 2)
    for channel in range(tuning.antennas):
        if not transmit and block.has_gain_mode(channel):
            block.set_gain_mode(
                channel, False
            )  # a step of gain inside a frame would cost that frame
        rate = _set_up(block, channel, tuning, preset)
        block.set_gain(channel, gain)
    return Radio(block, rate, block.get_gain(0), (low, high), "rx_rate", _LENGTH_TAG)
