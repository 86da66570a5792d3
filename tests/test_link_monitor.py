# SPDX-License-Identifier: GPL-3.0-or-later
"""When a radio's receiver is said to be behind real time, by a clock that the test sets."""

import warnings
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks
from gnuradio.otfs._blocks import endpoints
from gnuradio.otfs._diagnosis import link_monitor
from gnuradio.otfs._flowgraphs.input_stream import InputStream
from gnuradio.otfs._flowgraphs.receive_chains import PacketChain
from gnuradio.otfs._modem.preset import PRESETS
from gnuradio.otfs._radios import Radio


@pytest.mark.parametrize(("ended_on_purpose", "said"), [(False, ["behind"]), (True, [])])
def test_closing_a_radio_is_not_falling_behind(monkeypatch, ended_on_purpose, said):
    preset, count = PRESETS["slim"], 20_000
    noise = 1e-3 * np.random.default_rng(1).standard_normal(2 * count).view(complex)
    radio = Radio(blocks.vector_source_c(noise), 2 * preset.symbol_rate, 30, (0, 60), "overflow")
    stream = InputStream(radio.block, radio.rate, preset, radio=radio)
    chain = PacketChain(stream)
    if ended_on_purpose:
        chain.end_after(count)
    polls = iter(range(300))  # ten a second
    endpoints.run(stream.graph, chain.ends, lambda: next(polls, None) is None)
    assert chain.meter.samples == count

    clock = SimpleNamespace(monotonic=lambda: 100.0)
    monkeypatch.setattr(link_monitor, "time", clock)
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        monitor = link_monitor.LinkMonitor(chain, stack)
        monitor.check()
        clock.monotonic = lambda: 103.0
        monitor.check()
        assert monitor.conclude() == said
