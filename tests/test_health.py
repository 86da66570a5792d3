# SPDX-License-Identifier: GPL-3.0-or-later
"""When a radio's receiver is said to be behind real time, by a clock that the test sets."""

import warnings
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks
from gnuradio.otfs._blocks import endpoints
from gnuradio.otfs._flowgraphs import link_monitor
from gnuradio.otfs._flowgraphs.receive_chains import Feed, Listener
from gnuradio.otfs._modem.preset import PRESETS
from gnuradio.otfs._radios import Radio


@pytest.mark.parametrize(("ended_on_purpose", "said"), [(False, ["behind"]), (True, [])])
def test_closing_a_radio_is_not_falling_behind(monkeypatch, ended_on_purpose, said):
    preset, count = PRESETS["slim"], 20_000
    noise = 1e-3 * np.random.default_rng(1).standard_normal(2 * count).view(complex)
    radio = Radio(blocks.vector_source_c(noise), 2 * preset.symbol_rate, 30, (0, 60), "overflow")
    feed = Feed(radio.block, radio.rate, preset, radio=radio)
    listener = Listener(feed)
    if ended_on_purpose:
        listener.end_after(count)
    polls = iter(range(300))  # ten a second
    endpoints.run(feed.graph, listener.ends, lambda: next(polls, None) is None)
    assert listener.meter.samples == count

    clock = SimpleNamespace(monotonic=lambda: 100.0)
    monkeypatch.setattr(link_monitor, "time", clock)
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        checker = link_monitor.LinkMonitor(listener, stack)
        checker.check()
        clock.monotonic = lambda: 103.0
        checker.check()
        assert checker.conclude() == said
