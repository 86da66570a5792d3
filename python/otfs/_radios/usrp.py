# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a USRP through gr-uhd, with offset tuning where the device allows it."""

from functools import partial
from typing import Any

from .._blocks.timestamps import Time
from .._modem.preset import Preset
from . import radio
from .radio import BurstTiming, GainRange, Radio, Tuning

_B210_TWO_CHANNEL_CLOCK_HZ = 61.44e6 / 2  # the most: its channels share the AD9361's data port
# Each way: a few USB transfers of 2,044 samples, and a host that is late by some milliseconds.
_LATENCY_SECONDS = 0.005
# From the clock's reading to a timed burst. A two-way link is in a hurry, and repeats losses.
_LEAD_SECONDS, _TWO_WAY_LEAD_SECONDS = 4 * _LATENCY_SECONDS, 2 * _LATENCY_SECONDS
# The FPGA takes some ticks of its clock to end a burst and to read the next one's time, which must
# not have passed by then. A sample lasts a tick at least.
_BURST_GAP_SAMPLES = 32
_MAX_TUNING_ERROR_HZ = 1e3  # more shows that no digital tuner has taken out the LO offset


def open_usrp(uhd: Any, address: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    """Return the tuned sink or source of the USRP at `address`. `uhd` is gnuradio.uhd."""
    channels = list(range(tuning.antennas))
    # By default a B2xx sends the rest of a burst that came late, which would be out of its turn.
    policy = "underflow_policy=next_burst" if transmit and tuning.two_way else ""
    stream = uhd.stream_args(cpu_format="fc32", args=policy, channels=channels)
    try:
        # With no length tag named, the sink follows the transmitter's tx_sob and tx_eob.
        block = uhd.usrp_sink(address, stream, "") if transmit else uhd.usrp_source(address, stream)
        gains = block.get_gain_range(channels[-1])
    except (RuntimeError, LookupError) as error:
        if tuning.antennas > 1 and "out of range" in str(error):
            raise radio.too_few_channels(tuning) from None
        raise
    if tuning.streams > 1 and block.get_num_mboards() > 1:
        raise radio.cannot_send_streams("it is several devices, each with its own time")
    low, high = gains.start(), gains.stop()
    block.set_gain(low, 0)
    sources = block.get_clock_sources(0)
    radio.select("clock source", tuning.clock_source, sources, block.set_clock_source)
    radio.await_reference(
        block.get_clock_source(0),
        block.get_mboard_sensor_names(0),
        lambda name: block.get_mboard_sensor(name, 0).to_bool(),
    )
    block.set_samp_rate(tuning.rate or preset.sample_rate)
    b210_pair = tuning.antennas == 2 and _is_b210(block)
    if b210_pair and (clock := block.get_clock_rate()) > _B210_TWO_CHANNEL_CLOCK_HZ:
        # UHD chose this clock for one channel, and would halve it as two start. Any change of the
        # clock resets the analog filter, so make it before the filter is set.
        block.set_clock_rate(clock / 2)
        block.set_samp_rate(tuning.rate or preset.sample_rate)
    gain = radio.gain_within(tuning, GainRange(low, high), low if transmit else (low + high) / 2)
    for channel in channels:
        _tune(uhd, block, channel, tuning, preset)
        block.set_gain(radio.gain_of_channel(channel, transmit, tuning, gain, low), channel)
    lead = _TWO_WAY_LEAD_SECONDS if tuning.two_way else _LEAD_SECONDS
    timing = BurstTiming(partial(_time_now, block), lead, _BURST_GAP_SAMPLES)
    return Radio(
        block,
        block.get_samp_rate(),
        block.get_gain(0),
        GainRange(low, high),
        overflow_tag="rx_time",
        timed=True,
        latency=_LATENCY_SECONDS,
        channels=tuning.antennas,
        streams=tuning.streams,
        burst_timing=timing if transmit and tuning.antennas > 1 else None,
        tx_channels_needed=2 if b210_pair else 1,  # it refuses three channels in all
    )


def _time_now(block: Any) -> Time:
    now = block.get_time_now()
    return Time(now.get_full_secs(), now.get_frac_secs())


def _is_b210(block: Any) -> bool:
    try:
        return block.get_usrp_info()["mboard_id"] == "B210"
    except (RuntimeError, LookupError):  # a device with no serial number, so not one of Ettus's
        return False


def _tune(uhd: Any, block: Any, channel: int, tuning: Tuning, preset: Preset) -> None:
    """Set one channel's port, frequency and analog filter. The oscillator is put beside the signal
    if the device has a digital tuner and a filter that is wide enough."""
    ports = block.get_antennas(channel)
    radio.select("antenna", tuning.antenna, ports, lambda name: block.set_antenna(name, channel))
    rate, filters = block.get_samp_rate(), block.get_bandwidth_range(channel)
    offset = radio.LO_OFFSET * preset.symbol_rate
    block.set_center_freq(uhd.tune_request(tuning.frequency, offset), channel)
    no_digital_tuner = abs(block.get_center_freq(channel) - tuning.frequency) > _MAX_TUNING_ERROR_HZ
    if no_digital_tuner or 0 < filters.stop() < radio.bandwidth_for(preset, rate, offset):
        block.set_center_freq(uhd.tune_request(tuning.frequency), channel)
        offset = 0
    radio.check_tuned(tuning.frequency, block.get_center_freq(channel))
    if filters.stop() > 0:
        wanted = radio.bandwidth_for(preset, rate, offset)
        block.set_bandwidth(radio.nearest(wanted, [(filters.start(), filters.stop())]), channel)
