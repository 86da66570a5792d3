# SPDX-License-Identifier: GPL-3.0-or-later
"""Bad data in a running flowgraph costs one frame, and is never silent."""

import sys
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from reference import error, qpsk
from support import execute, offsets, stream, tag, wait

FRAME = otfs.Frame(16, 4, 3)
HALVE = otfs.Paths([2], [0], [0])
GOOD = otfs.channel_to_pmt(HALVE, 0)
DATA = qpsk(np.random.default_rng(0), 3 * 64)

both = pytest.mark.parametrize("make", [otfs.lmmse_equalizer, otfs.prototype.lmmse_equalizer])


def changed(key, value):
    return pmt.dict_add(GOOD, pmt.intern(key), pmt.to_pmt(value))


def check_middle_frame_lost(block, data, middle_tags, reason):
    tags = [tag(0, otfs.CHANNEL_TAG, GOOD), *middle_tags, tag(128, otfs.CHANNEL_TAG, GOOD)]
    out, found = stream(data, block, tags=tags)
    np.testing.assert_allclose(out, DATA / 2 * np.repeat([1, 0, 1], 64), atol=1e-6)
    assert [(o, str(v)) for o, key, v in found if key == otfs.FAULT_TAG] == [(64, reason)]
    assert (block.frames(), block.faults()) == (3, 1)


@both
@pytest.mark.parametrize(
    "value",
    [
        pmt.PMT_NIL,
        pmt.from_long(3),
        pmt.cons(pmt.from_long(1), pmt.from_long(2)),
        pmt.dict_delete(GOOD, pmt.intern("delays")),
        changed("gains", "text"),
        changed("gains", [np.nan]),
        changed("gains", [1, 2]),
        changed("delays", [4]),
        changed("delays", [1j]),
        changed("noise_var", -1.0),
        changed("noise_var", "low"),
    ],
    ids=str,
)
def test_a_malformed_tag(make, value):
    middle = [tag(64, otfs.CHANNEL_TAG, value)]
    check_middle_frame_lost(make(FRAME), DATA, middle, "malformed channel tag")


@both
def test_a_missing_tag(make):
    misplaced = [tag(65, otfs.CHANNEL_TAG, GOOD)]
    check_middle_frame_lost(make(FRAME), DATA, misplaced, "missing channel tag")


@both
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_sample(make, bad):
    data = np.where(np.arange(192) == 127, bad, DATA)
    middle = [tag(64, otfs.CHANNEL_TAG, GOOD)]
    check_middle_frame_lost(make(FRAME), data, middle, "non-finite samples")


def test_a_nan_symbol_spares_the_next_frame():
    paths = otfs.Paths([1, 0.3], [0, 3], [0, 1])
    out, found = stream(
        np.where(np.arange(192) == 127, np.nan, DATA),
        *(otfs.modulator(FRAME), otfs.cp_insert(FRAME), otfs.channel_emulator(FRAME, paths, 80)),
        *(otfs.cp_remove(FRAME), otfs.lmmse_equalizer(FRAME), otfs.demodulator(FRAME)),
    )
    assert error(out, DATA * np.repeat([1, 0, 1], 64)) < 1e-3
    assert offsets(found, otfs.FAULT_TAG) == [64]


def test_a_tag_written_by_hand():
    value = pmt.to_pmt({"gains": [2], "delays": (0,), "dopplers": np.zeros(1), "noise_var": 0})
    assert otfs.channel_from_pmt(value) == (HALVE, 0)


@both
def test_a_fixed_channel_serves_frames_with_no_tag(make):
    block = make(FRAME, otfs.Paths([4], [0], [0]), 0)
    out, _ = stream(DATA, block, tags=[tag(64, otfs.CHANNEL_TAG, GOOD)])
    assert error(out, DATA / np.repeat([4, 2, 4], 64)) < 1e-6


@both
def test_a_message_sets_the_channel_and_a_bad_one_changes_nothing(make):
    block = make(FRAME)
    for message in (GOOD, pmt.intern("junk"), changed("delays", [9])):
        block.to_basic_block()._post(pmt.intern("channel"), message)
    assert error(stream(DATA, block)[0], DATA / 2) < 1e-6


@pytest.mark.parametrize("length", [0, 10, 64, 150])
@pytest.mark.parametrize("make", [otfs.modulator, lambda f: otfs.lmmse_equalizer(f, HALVE, 0)])
def test_a_part_frame_is_counted(make, length):
    block = make(FRAME)
    out, _ = stream(DATA[:length], block)
    assert (len(out), block.leftover()) == (length // 64 * 64, length % 64)


def test_a_sink_that_ends_first_ends_the_graph():
    graph, block = gr.top_block(), otfs.modulator(FRAME)
    graph.connect(blocks.null_source(8), block, blocks.head(8, 100), blocks.null_sink(8))
    graph.start()
    wait(graph)
    assert block.frames() >= 2 and block.leftover() == 0


def script(body):
    start = "from gnuradio import blocks, gr, otfs\ng, f = gr.top_block(), otfs.Frame(16, 4, 3)\n"
    done = execute(sys.executable, "-c", start + body, timeout=30)
    return done.stdout + done.stderr


def test_faults_and_part_frames_are_logged_without_a_flood():
    start = time.monotonic()
    log = script(
        "g.connect(blocks.vector_source_c([1] * 64007), otfs.lmmse_equalizer(f),"
        " blocks.null_sink(8)); g.run()"
    )
    assert 1 <= log.count("is lost: missing channel tag") <= 1 + time.monotonic() - start
    assert "ended 7 items into a frame of 64" in log


@pytest.mark.slow
def test_a_branch_that_starves_a_frame_is_logged():
    log = script(
        "import time\n"
        "source, add = blocks.null_source(8), blocks.add_cc()\n"
        "g.connect(source, blocks.copy(8), otfs.modulator(otfs.Frame()), add)\n"
        "g.connect(add, blocks.null_sink(8))\n"
        "g.connect(source, (add, 1)); g.start(); time.sleep(6); g.stop(); g.wait()"
    )
    assert "the input has stalled" in log


def test_a_program_may_exit_with_its_flowgraph_running():
    log = script(
        "import time\n"
        "g.connect(blocks.null_source(8), otfs.modulator(f), blocks.null_sink(8))\n"
        "g.start(); time.sleep(0.2); print('leaving')"
    )
    assert log.strip() == "leaving"
