# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a virtual radio, sim:NAME, which has a USRP's habits and needs no driver."""

import os

from .._blocks.timestamps import RX_TIME
from .._blocks.virtual_radio import queue_of, sim_sink, sim_source
from .._modem.preset import Preset
from .._virtual.address import DEFAULT_GAIN_DB, GAINS_DB, parse
from . import radio
from .radio import GainRange, Radio, Tuning

# What one command opens is one radio. Process IDs would not do: they repeat across namespaces.
_THIS_NODE = os.urandom(8).hex()
_LATENCY_SECONDS = 0.004  # each way: a piece of samples, and a host that is late by a few more


def open_virtual(name: str, transmit: bool, tuning: Tuning, preset: Preset, looped: bool) -> Radio:
    """Return the sink or the source of the virtual radio at the address `name`.

    Unless it is `looped`, its sink deafens its source.
    """
    if parse(name).node is None and not looped:
        name = f"{name},node={_THIS_NODE}"
    radio.select("antenna", tuning.antenna, ["TX" if transmit else "RX"], lambda _: None)
    radio.select("clock source", tuning.clock_source, ["internal"], lambda _: None)
    gains, rate = GainRange(*GAINS_DB), tuning.rate or preset.sample_rate
    gain = radio.gain_within(tuning, gains, DEFAULT_GAIN_DB)
    settings = name, tuning.frequency, rate, gain, preset.symbol_rate
    if transmit:
        sink = sim_sink(*settings)
        return Radio(
            sink, rate, gain, gains, queue=queue_of(sink), timed=True, latency=_LATENCY_SECONDS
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
