# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a virtual radio, sim:NAME, which has a USRP's habits and needs no driver."""

import os

from .._blocks.timestamps import RX_TIME
from .._blocks.virtual_radio import queue_of, sim_sink, sim_source
from .._modem.preset import Preset
from .._virtual.address import DEFAULT_GAIN_DB, GAINS_DB, parse
from . import radio
from .radio import GainRange, Radio, Tuning

_LATENCY_SECONDS = 0.004  # each way: a piece of samples, and a host that is late by a few more
# What one process opens is one radio. Its ID alone would not do, since containers repeat them.
_TOKEN = os.urandom(8).hex()


def open_virtual(name: str, transmit: bool, tuning: Tuning, preset: Preset, looped: bool) -> Radio:
    """Return the sink or the source of the virtual radio at the address `name`.

    Unless it is `looped`, its sink deafens its source.
    """
    if (node := parse(name).node) and looped:
        raise ValueError(
            f"node={node} would make this radio deafen itself, and this command stands for a "
            "cable from its transmitter to its receiver: leave node out"
        )
    if not (node or looped):
        name = f"{name},node={_TOKEN}-{os.getpid()}"
    radio.select("antenna", tuning.antenna, ["TX" if transmit else "RX"], lambda _: None)
    radio.select("clock source", tuning.clock_source, ["internal"], lambda _: None)
    gains, rate = GainRange(*GAINS_DB), tuning.rate or preset.sample_rate
    gain = radio.gain_within(tuning, gains, DEFAULT_GAIN_DB)
    settings = name, tuning.frequency, rate, gain, preset.symbol_rate
    if transmit:
        sink = sim_sink(*settings, tuning.streams)
        return Radio(
            sink,
            rate,
            gain,
            gains,
            queue=queue_of(sink),
            timed=True,
            latency=_LATENCY_SECONDS,
            channels=tuning.streams,
            streams=tuning.streams,
        )
    source = sim_source(*settings, tuning.antennas)
    return Radio(
        source,
        rate,
        gain,
        gains,
        overflow_tag=RX_TIME,
        queue=0,
        timed=True,
        latency=_LATENCY_SECONDS,
    )
