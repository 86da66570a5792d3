# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a HackRF, LimeSDR, bladeRF, RTL-SDR or other SoapySDR device, through gr-soapy.

The settings are chosen from the ranges that the device lists, with offset tuning where it has a
digital tuner.
"""

import ctypes
import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._modem.preset import Preset
from .._support import checks
from . import radio
from .radio import GainRange, Radio, Tuning

_LENGTH_TAG = "otfs_burst"
_M_PERTURB = -6  # of glibc's <malloc.h>: new memory is filled with the complement of its value
_RTL_SDR_TOP_RATE = 3.2e6  # the highest that it offers, by which it is recognised
_RTL_SDR_RELIABLE_RATE = 2.4e6  # above this it loses samples, and reports no overflow
# SoapyHackRF switches the RF amplifier on above 51 dB, and a strong signal can destroy that. It
# splits this gain into 32 dB of LNA and 16 dB of VGA, both of which are whole steps.
_HACKRF_RX_GAIN_DB = 48
# A LimeSDR-USB's ports, each with the frequency up to which it is used. LimeSuite gives LNAL 700
# to 900 MHz (taken here to include the 915 MHz band), LNAW 0.7 to 2.6 GHz, BAND1 up to 1.9 GHz,
# and LNAH and BAND2 2 to 2.6 GHz.
_LIME_RX_PORTS = {"LNAL": 1e9, "LNAW": 2e9, "LNAH": math.inf}
_LIME_TX_PORTS = {"BAND1": 2e9, "BAND2": math.inf}


def _in_zeroed_memory(make: Callable[..., Any], *arguments: Any) -> Any:
    """Return make(*arguments), with the memory that it allocates cleared if the C library is glibc.

    gr-soapy's sink never initialises its count of the samples left in a burst. What happens to lie
    there makes it drop the first frames, or all of them. glibc can clear the memory that it hands
    out, except from a thread's own cache, and a new thread has none.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is None:
        return make(*arguments)
    mallopt(_M_PERTURB, 0xFF)
    try:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(make, *arguments).result()
    finally:
        mallopt(_M_PERTURB, 0)


def _read_sensor(soapy: Any, address: str, name: str) -> bytes:
    """Return a sensor's reading, through SoapySDR's C interface.

    In Python, gr-soapy's read_sensor() gives a sensor's default, and not its reading. SoapySDR
    itself hands out the device that is open already.
    """
    library = ctypes.CDLL(soapy.soapy_python.__file__)
    make, read = library.SoapySDRDevice_makeStrArgs, library.SoapySDRDevice_readSensor
    make.restype, read.restype = ctypes.c_void_p, ctypes.c_char_p
    if not (device := ctypes.c_void_p(make(address.encode()))):
        raise RuntimeError(f"its sensor {name} cannot be reached")
    try:
        return read(device, name.encode())
    finally:
        library.SoapySDRDevice_unmake(device)


def _intervals(ranges: list[Any]) -> list[tuple[float, float]]:
    """Return gr-soapy's ranges as (low, high) pairs."""
    return [(each.minimum(), each.maximum()) for each in ranges]


def _model(block: Any) -> str:
    """Return the kind of radio, or "" for one that needs nothing special.

    In Python, gr-soapy does not tell which driver it has opened, so this goes by names that only
    one driver lists.
    """
    ports = set(block.list_antennas(0))
    if ports & {"LNAH", "BAND1"}:
        return "lime"
    if "A_BALANCED" in ports:
        return "pluto"
    if {"AMP", "VGA"} <= set(block.list_gains(0)):
        return "hackrf"
    if "RFIC_TEMP" in block.list_sensors():
        return "bladerf"
    top_rate = max((high for _, high in _intervals(block.get_sample_rate_range(0))), default=0)
    return "rtlsdr" if top_rate == _RTL_SDR_TOP_RATE else ""


def _reports_overflows(model: str, channels: int, rate: float) -> bool:
    """Return whether the driver tells of the samples that it loses."""
    if model == "bladerf":  # in the timestamps' metadata, which two channels go without
        return channels == 1
    if model == "rtlsdr":
        return rate <= _RTL_SDR_RELIABLE_RATE
    return model not in ("lime", "pluto")


def _check_channels_keep_step(model: str) -> None:
    """Raise ValueError unless two transmit channels stay in step with no time on their bursts,
    which gr-soapy cannot give. A bladeRF's do, since their samples alternate in one buffer."""
    if model == "lime":
        # LimeSuite's Streamer::TransmitPacketsLoop() waits on each channel's queue in turn. A burst
        # that comes while it waits on the second leaves a packet early on that one.
        raise radio.cannot_send_streams("LimeSuite can start its channels a packet apart")
    if model != "bladerf":
        raise radio.cannot_send_streams(
            "gr-soapy cannot start its channels at one time (open a USRP as uhd:ARGS)"
        )


def _select_lime_port(block: Any, channel: int, transmit: bool, frequency: float) -> None:
    """Select the port whose matching network passes the frequency. Call it after tuning."""
    if "Auto" in block.list_antennas(channel):
        # A Mini has a band switch, which tuning the oscillator by name does not move.
        block.set_antenna(channel, "Auto")
        return
    ports = _LIME_TX_PORTS if transmit else _LIME_RX_PORTS
    block.set_antenna(channel, next(port for port, top in ports.items() if frequency < top))


def _set_rate(block: Any, channel: int, tuning: Tuning, preset: Preset) -> float:
    """Set the nearest sample rate that the device lists, since gr-soapy throws at any other. Return
    the rate as it is read back."""
    ranges = _intervals(block.get_sample_rate_range(channel))
    rate = radio.nearest(tuning.rate or preset.sample_rate, ranges)
    if rate > _RTL_SDR_RELIABLE_RATE and _model(block) == "rtlsdr":
        if tuning.rate is None:
            rate = _RTL_SDR_RELIABLE_RATE
        else:
            checks.caution("an RTL-SDR loses samples above 2.4 MS/s: use --rate 2.4M")
    block.set_sample_rate(channel, rate)
    return block.get_sample_rate(channel)


def _tune(block: Any, channel: int, frequency: float, offset: float) -> float:
    """Tune to `frequency`, with the oscillator `offset` above it if the device allows that. Return
    the offset that is used, or 0. All are in hertz."""

    def reaches(name: str, hertz: float) -> bool:
        return radio.nearest(hertz, _intervals(block.get_frequency_range(channel, name))) == hertz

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


def _set_up_channel(block: Any, channel: int, tuning: Tuning, preset: Preset) -> float:
    """Set one channel's port, sample rate, frequency and analog filter, and return the rate."""
    ports = block.list_antennas(channel)
    radio.select("antenna", tuning.antenna, ports, lambda name: block.set_antenna(channel, name))
    rate = _set_rate(block, channel, tuning, preset)
    filters = _intervals(block.get_bandwidth_range(channel))
    offset = radio.LO_OFFSET * preset.symbol_rate
    needed = radio.bandwidth_for(preset, rate, offset)
    if radio.nearest(needed, filters) < needed:  # no analog filter is wide enough for the offset
        offset = 0.0
    offset = _tune(block, channel, tuning.frequency, offset)
    if filters:
        block.set_bandwidth(
            channel, radio.nearest(radio.bandwidth_for(preset, rate, offset), filters)
        )
    return rate


def open_soapy(soapy: Any, address: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    """Return the tuned sink or source of the device at `address`. `soapy` is gnuradio.soapy."""
    arguments = address, "fc32", tuning.antennas, "", "", [""], [""]
    try:
        block = _in_zeroed_memory(soapy.sink, *arguments) if transmit else soapy.source(*arguments)
    except ValueError as error:
        if "number of channels" in str(error) and tuning.antennas > 1:
            raise radio.too_few_channels(tuning) from None
        if "number of channels" in str(error):
            raise ValueError(f"this radio cannot {'transmit' if transmit else 'receive'}") from None
        raise
    model = _model(block)
    if tuning.streams > 1:
        _check_channels_keep_step(model)
    gains = block.get_gain_range(0)
    low, high = gains.minimum(), gains.maximum()
    if transmit:
        block.set_length_tag_name(_LENGTH_TAG)  # which it turns into ends of bursts
    block.set_gain(0, low)
    sources = block.list_clock_sources()
    radio.select("clock source", tuning.clock_source, sources, block.set_clock_source)
    radio.await_reference(
        tuning.clock_source or block.get_clock_source(),
        block.list_sensors(),
        lambda name: _read_sensor(soapy, address, name) in (b"true", b"1"),
    )
    rx_gain = _HACKRF_RX_GAIN_DB if model == "hackrf" else (low + high) / 2
    gain = radio.gain_within(tuning, GainRange(low, high), low if transmit else rx_gain)
    choose_port = model == "lime" and tuning.antenna is None
    for channel in range(tuning.antennas):
        if not transmit and block.has_gain_mode(channel):
            # A step of gain inside a frame would cost that frame.
            block.set_gain_mode(channel, False)
        rate = _set_up_channel(block, channel, tuning, preset)
        if choose_port:
            _select_lime_port(block, channel, transmit, tuning.frequency)
        block.set_gain(channel, radio.gain_of_channel(channel, transmit, tuning, gain, low))

    remarks = [f"port {block.get_antenna(0)}"] if choose_port else []
    if model == "hackrf" and block.get_gain(0, "AMP"):
        remarks.append("RF amplifier on")
    return Radio(
        block,
        rate,
        block.get_gain(0),
        GainRange(low, high),
        overflow_tag="rx_rate",
        length_tag=_LENGTH_TAG,
        channels=tuning.antennas,
        streams=tuning.streams,
        # A bladeRF streams one channel with timestamps and two without, and refuses a mix.
        tx_channels_needed=tuning.antennas if model == "bladerf" else 1,
        overflow_delay_seconds=0 if _reports_overflows(model, tuning.antennas, rate) else math.inf,
        remarks=tuple(remarks),
    )
