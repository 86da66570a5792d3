# SPDX-License-Identifier: GPL-3.0-or-later
"""USRPs, through gr-uhd."""

from typing import Any

from ..._modem.preset import Preset
from . import radio
from .radio import Radio, Tuning


def open_usrp(uhd: Any, address: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    # With no length tag named, the sink follows the transmitter's tx_sob and tx_eob.
    block = uhd.usrp_sink(address, stream, "") if transmit else uhd.usrp_source(address, stream)
    gains = block.get_gain_range(0)
    low, high = gains.start(), gains.stop()
    block.set_gain(low, 0)
    sources = block.get_clock_sources(0)
    radio.pick("clock source", tuning.clock_source, sources, block.set_clock_source)
    radio.await_reference(
        block.get_clock_source(0),
        block.get_mboard_sensor_names(0),
        lambda name: block.get_mboard_sensor(name, 0).to_bool(),
    )
    radio.pick("antenna", tuning.antenna, block.get_antennas(0), block.set_antenna)
    block.set_samp_rate(tuning.rate or preset.sample_rate)
    rate, filters = block.get_samp_rate(), block.get_bandwidth_range(0)

    offset = radio.LO_OFFSET * preset.symbol_rate
    block.set_center_freq(uhd.tune_request(tuning.frequency, offset), 0)
    no_digital_tuner = abs(block.get_center_freq(0) - tuning.frequency) > 1e3
    if no_digital_tuner or 0 < filters.stop() < radio.bandwidth_for(preset, rate, offset):
        block.set_center_freq(uhd.tune_request(tuning.frequency), 0)
        offset = 0
    radio.check_tuned(tuning.frequency, block.get_center_freq(0))
    if filters.stop() > 0:
        wanted = radio.bandwidth_for(preset, rate, offset)
        block.set_bandwidth(radio.nearest(wanted, [(filters.start(), filters.stop())]), 0)
    block.set_gain(radio.gain_within(tuning, low, high, low if transmit else (low + high) / 2), 0)
    return Radio(block, rate, block.get_gain(0), (low, high), "rx_time")
