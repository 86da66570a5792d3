# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' tags through the framer and frame_sync."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks import sync_tags
from reference import gaussian, qpsk
from support import offsets, stream, tag, wait

FRAME = otfs.Frame(75, 21, 13, pilot="zadoff-chu")
LENGTH, BURST = FRAME.num_samples, otfs.framer(FRAME).burst_samples
SYMBOLS = qpsk(np.random.default_rng(0), 3 * FRAME.num_symbols).reshape(3, -1)
SENT = np.concatenate([otfs.add_guard(FRAME, otfs.modulate(FRAME, own)) for own in SYMBOLS])


@pytest.mark.parametrize("rate", [None, 5e6, 2.9e6])
def test_a_tag_stays_with_its_item_across_the_air(rate):
    places = [500, LENGTH + 20, 2 * LENGTH + 1300]
    given = [tag(place, "mine", pmt.from_long(place)) for place in places]
    tail = blocks.vector_insert_c([0] * 500, 10**9, 3 * otfs.framer(FRAME, rate).burst_samples - 1)
    chain = otfs.framer(FRAME, rate), tail, otfs.frame_sync(FRAME, rate)
    heard, tags = stream(SENT, *chain, tags=given)
    assert [pmt.to_long(value) for _, key, value in tags if key == "mine"] == places
    for place, at in zip(places, offsets(tags, "mine")):
        sent, there = SENT[place - 9 : place + 9], heard[at - 9 : at + 9]
        assert abs(np.vdot(sent, there)) > 0.95 * np.linalg.norm(sent) * np.linalg.norm(there)


@pytest.mark.parametrize("delay", [0, 9])
def test_the_first_and_the_last_items_tags_stay_on_their_frame(delay):
    firsts = [0, LENGTH, 2 * LENGTH]
    lasts = [first + LENGTH - 1 for first in firsts]
    given = [tag(at, key) for pair in zip(firsts, lasts) for at, key in zip(pair, ("a", "z"))]
    air, sent_tags = stream(SENT, otfs.framer(FRAME), tags=given)
    on_air = [tag(*own) for own in sent_tags]
    tags = stream(np.pad(air, (delay, 99)), otfs.frame_sync(FRAME), tags=on_air)[1]
    assert (offsets(tags, "a"), offsets(tags, "z")) == (firsts, lasts)


def test_what_the_sender_tagged_for_itself_does_not_cross():
    stale = otfs.channel_to_pmt(otfs.Paths([1], [0], [0]), 0.1)
    given = [tag(0, otfs.CHANNEL_TAG, stale), tag(0, "tx_time"), tag(0, otfs.FAULT_TAG)]
    tags = stream(SENT, otfs.framer(FRAME), otfs.frame_sync(FRAME), tags=given)[1]
    assert [key for _, key, _ in tags] == ["otfs_sync"] * 3


def test_tags_on_idle_air_go_to_the_next_frame_or_are_counted(capfd):
    burst, idle = stream(SENT[:LENGTH], otfs.framer(FRAME))[0], np.zeros(50_000)
    air, sync = np.r_[idle, burst, idle, burst, idle], otfs.frame_sync(FRAME)
    places = [0, 49_999, 50_400, 90_000 + BURST, len(air) - 1]
    tags = stream(air, sync, tags=[tag(at, "mine", pmt.from_long(at)) for at in places])[1]
    mine = [(at, pmt.to_long(value)) for at, key, value in tags if key == "mine"]
    assert mine == list(zip([0, 0, 0, LENGTH], places)) and sync.stats()["tags_dropped"] == 1
    assert "tags are dropped" in "".join(capfd.readouterr())


def test_only_so_many_tags_wait_for_a_frame(monkeypatch):
    monkeypatch.setattr(sync_tags, "_MAX_WAITING", 100)
    noise, sync = gaussian(np.random.default_rng(0), 100_000, 1e-4), otfs.frame_sync(FRAME)
    given = [tag(100 * i, "mine", pmt.from_long(i)) for i in range(1000)]
    tags = stream(np.r_[noise, stream(SENT, otfs.framer(FRAME))[0]], sync, tags=given)[1]
    assert [pmt.to_long(value) for _, key, value in tags if key == "mine"] == [*range(900, 1000)]
    assert sync.stats()["tags_dropped"] == 900


def test_each_antenna_keeps_its_own_tags_with_their_source():
    air = stream(SENT, otfs.framer(FRAME))[0]
    graph, sync = gr.top_block(), otfs.frame_sync(FRAME, antennas=2)
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    for port, sink in enumerate(sinks):
        given = tag(port * BURST, f"of {port}")
        given.srcid = pmt.intern("radio")
        graph.connect(blocks.vector_source_c(air, False, 1, [given]), (sync, port), sink)
    graph.start()
    wait(graph)
    for port, sink in enumerate(sinks):
        tags = [(own.offset, str(own.key), str(own.srcid)) for own in sink.tags()]
        assert [own for own in tags if own[1] != "otfs_sync"] == [
            (port * LENGTH, f"of {port}", "radio")
        ]
