# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a PlutoSDR through gr-iio. Its settings are read back from the AD9361's attributes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._blocks import endpoints
from .._blocks.guarded_graph import GuardedGraph, never_destroy
from .._modem.preset import Preset, check_preset_rate
from .._sync.resampling import BurstResampler
from . import radio
from .radio import GainRange, Radio, Tuning

# Users report 23 to 35 MB/s over its USB link, both ways together, and a sample takes 4 bytes.
USB_SAMPLES_A_SECOND = 23e6 / 4
# The AD9361's least rate: its ADC's 25 MHz, decimated by 48. Below it gr-iio runs the chip 8 times
# as fast and has the FPGA decimate, so the rate that is read back would not be the stream's.
_LEAST_RATE = 25e6 / 48
_RX_BUFFER_SAMPLES = 1 << 16
_TWO_WAY_RX_BUFFER_SAMPLES = 1 << 14  # 7 ms on slim, where the other would add 27 ms to each hop
_USB_LATENCY_SECONDS = 0.005
_TX_GAINS, _DEFAULT_TX_GAIN_DB = GainRange(-89.75, 0.0), -50.0
_RX_GAINS, _DEFAULT_RX_GAIN_DB = GainRange(-3.0, 71.0), 40.0
_I_AND_Q = [True, True]  # the channels that a block enables
_QUEUED_BUFFERS = 4  # that the kernel may still hold when the last push returns
_MAX_ATTENUATION_DB = -_TX_GAINS.low
# gr-iio waits up to 2 s before it first clears the overflow flag, and reads it 1 s after that.
_OVERFLOW_DELAY_SECONDS = 3.0


def _read_attribute(iio: Any, uri: str, channel: str, name: str, *, output: bool) -> float:
    """Return a numeric attribute of one of the AD9361's input or output channels.

    gr-iio's radio blocks only warn when a setting fails, and have no way to read one back.
    """
    values: list[float] = []
    source = iio.attr_source(uri, "ad9361-phy", channel, name, 20, 1, 0, 0, output, 0)
    sink, graph = endpoints.FunctionSink(values.extend, 1, np.float64), GuardedGraph(f"pluto:{uri}")
    graph.connect(source, sink)
    endpoints.run(graph, [sink], lambda: bool(values))
    return float(values[0])


def _write_attributes(iio: Any, uri: str, *settings: str) -> None:
    """Write NAME=VALUE settings that gr-iio's radio blocks cannot, by making a generic source."""
    iio.device_source(uri, "cf-ad9361-lpc", [], "ad9361-phy", list(settings))


@contextmanager
def _keyed(sink: Any, gain: float) -> Iterator[None]:
    """Hold the transmitter at its gain in dB, and then mute it: its carrier stays on with no
    stream.

    The attenuator follows the mixer, so it takes the carrier down by its whole 89.75 dB. Powering
    down the oscillator instead would silence the next program that uses gr-iio.
    """
    try:
        sink.set_attenuation(0, -gain)
        yield
    finally:
        sink.set_attenuation(0, _MAX_ATTENUATION_DB)


def open_pluto(iio: Any, uri: str, transmit: bool, tuning: Tuning, preset: Preset) -> Radio:
    """Return the tuned sink or source of the PlutoSDR at `uri`. `iio` is gnuradio.iio."""
    if tuning.streams > 1:
        raise radio.too_few_channels(tuning)
    if tuning.antenna or tuning.clock_source or tuning.antennas > 1:
        raise ValueError(
            "a PlutoSDR has one antenna and one clock: drop --antenna, "
            "--antennas and --clock-source"
        )
    gain_range = _TX_GAINS if transmit else _RX_GAINS
    default_gain = _DEFAULT_TX_GAIN_DB if transmit else _DEFAULT_RX_GAIN_DB
    gain = radio.gain_within(tuning, gain_range, default_gain)
    wanted_rate = tuning.rate or preset.sample_rate * math.ceil(_LEAST_RATE / preset.sample_rate)
    if wanted_rate < _LEAST_RATE:
        raise ValueError("a PlutoSDR needs a --rate of 521k or more: or leave that out")
    check_preset_rate(wanted_rate, preset, "the radio's")
    bandwidth = round(radio.bandwidth_for(preset, wanted_rate, lo_offset=0))

    def configure(block: Any) -> float:
        """Set the frequency and the sample rate, and return the rate that the radio has taken."""
        block.set_frequency(tuning.frequency)
        block.set_samplerate(round(wanted_rate))
        block.set_filter_params("Auto", "", 0, 0)
        oscillator = "altvoltage1" if transmit else "altvoltage0"
        tuned = _read_attribute(iio, uri, oscillator, "frequency", output=True)
        radio.check_tuned(tuning.frequency, tuned)
        return _read_attribute(iio, uri, "voltage0", "sampling_frequency", output=transmit)

    def sink(length: int) -> Any:
        """Return a muted sink whose buffer has `length` samples."""
        # It sends whole buffers only, so each frame is made exactly one.
        block = iio.fmcomms2_sink_fc32(uri, _I_AND_Q, length, False)  # not cyclic
        block.set_attenuation(0, _MAX_ATTENUATION_DB)
        block.set_bandwidth(bandwidth)
        return block

    # SDR++ and SoapyPlutoSDR leave the oscillators powered down, and gr-iio never wakes them.
    if transmit:
        block = sink(planned := BurstResampler(wanted_rate, preset).length)
        _write_attributes(iio, uri, "out_altvoltage1_TX_LO_powerdown=0")
        rate = configure(block)
        check_preset_rate(rate, preset, "the radio's")
        if (length := BurstResampler(rate, preset).length) != planned:
            del block  # the device has room for one buffer
            block = sink(length)
        keyed = partial(_keyed, block, gain)
        # A buffer leaves only once it has crossed the link, of which it has half.
        latency = _USB_LATENCY_SECONDS + length / (USB_SAMPLES_A_SECOND / 2)
        habits: dict[str, Any] = {"queue": _QUEUED_BUFFERS * length, "buffer": length}
        return Radio(block, rate, gain, gain_range, latency=latency, keyed=keyed, **habits)

    _write_attributes(
        iio, uri, "out_altvoltage0_RX_LO_powerdown=0", f"in_voltage_rf_bandwidth={bandwidth}"
    )
    length = _TWO_WAY_RX_BUFFER_SAMPLES if tuning.two_way else _RX_BUFFER_SAMPLES
    block = iio.fmcomms2_source_fc32(uri, _I_AND_Q, length)
    never_destroy(block)  # its destructor can wait for ever if it has not run for a second
    for _ in range(2):  # 3.10.5 writes the mode that was set the time before
        block.set_gain_mode(0, "manual")
    block.set_gain(0, gain)
    for enable in (block.set_quadrature, block.set_rfdc, block.set_bbdc):
        enable(True)
    rate = configure(block)
    return Radio(
        block,
        rate,
        gain,
        gain_range,
        latency=_USB_LATENCY_SECONDS + length / rate,
        overflow_delay_seconds=_OVERFLOW_DELAY_SECONDS,
    )
