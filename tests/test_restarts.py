# SPDX-License-Identifier: GPL-3.0-or-later
"""Each block, busy, interrupted inside a frame by stop, wait, start or by lock, unlock."""

import time
from functools import cache
from itertools import pairwise

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._modem.preset import burst_of
from modem_support import random_packets, receive, transmit, until, with_noise
from reference import error, qpsk
from support import stream, wait

FRAME, PRESET = otfs.Frame(31, 7, 4), otfs.Preset(1e6, 64, 32, 9)
PATHS = otfs.Paths([1, 0.4j], [0, 3], [0, 1])
PERIOD, ROUNDS = 5, 4  # frames that a source repeats; interruptions

both_ways = pytest.mark.parametrize("how", [("stop", "wait", "start"), ("lock", "unlock")], ids=str)


def interrupt(graph, how, between=lambda: None):
    """`between` runs when the old threads have stopped."""
    for step in how[:-1]:
        getattr(graph, step)()
    time.sleep(0.03 * (how[0] == "lock"))  # lock() does not wait for them
    between()
    getattr(graph, how[-1])()


def source_of(data):
    if data.dtype == np.uint8:
        return blocks.vector_source_b(data.tolist(), True)
    return blocks.vector_source_c(data, True)


class Stretches(gr.sync_block):
    """Keeps what it gets between each start and the next, and holds up its source."""

    def __init__(self):
        super().__init__("stretches", [np.complex64], None)
        self.runs = []

    def start(self):
        self.runs.append([])
        return True

    def work(self, inputs, outputs):
        self.runs[-1].append(inputs[0][:1009].copy())
        time.sleep(0.0005)
        return len(self.runs[-1][-1])

    def has(self, runs, count):
        return len(self.runs) == runs and sum(map(len, self.runs[-1])) >= count


def stretches(how, count, *chain):
    """At least `count` items of output from each run."""
    graph, sink = gr.top_block(), Stretches()
    graph.connect(*chain, sink)
    graph.start()
    try:
        for run in range(1, ROUNDS + 2):
            until(lambda run=run: sink.has(run, count + 777 * run))
            if run <= ROUNDS:
                interrupt(graph, how)
    finally:
        graph.stop()
        wait(graph)
    return [np.concatenate(run) for run in sink.runs]


def check_in_step(runs, period, length, first=0):
    """Each run is a part of the repeated `period` that starts at one of its frames."""
    for run in runs:
        ours = run[first * length :][: len(period)]
        assert min(error(ours, np.roll(period, -i)) for i in range(0, len(period), length)) < 1e-3


LAB_BLOCKS = {
    "modulator": (lambda: otfs.modulator(FRAME), FRAME.num_symbols),
    "demodulator": (lambda: otfs.demodulator(FRAME), FRAME.num_symbols),
    "cp_insert": (lambda: otfs.cp_insert(FRAME), FRAME.num_symbols),
    "cp_remove": (lambda: otfs.cp_remove(FRAME), FRAME.num_samples),
    "channel_emulator": (
        lambda: otfs.channel_emulator(FRAME, otfs.Paths(1j, 0, 1), np.inf),
        FRAME.num_samples,
    ),
    "lmmse_equalizer": (lambda: otfs.lmmse_equalizer(FRAME, PATHS, 0.1), FRAME.num_received),
    "two threads": (lambda: otfs.lmmse_equalizer(FRAME, PATHS, 0.1, 2), FRAME.num_received),
    "prototype": (lambda: otfs.prototype.lmmse_equalizer(FRAME, PATHS, 0.1), FRAME.num_received),
    "detector": (lambda: otfs.detector(FRAME, paths=PATHS, noise_var=0.1), FRAME.num_received),
    "estimator": (lambda: otfs.estimator(PRESET.frame), PRESET.frame.num_received),
    "framer": (lambda: otfs.framer(PRESET.frame), PRESET.frame.num_samples),
    "packet_modulator": (lambda: otfs.packet_modulator(PRESET), PRESET.frame.num_symbols),
    "channel_estimator": (lambda: otfs.channel_estimator(PRESET), burst_of(PRESET).body_length),
}


@both_ways
@pytest.mark.parametrize("name", LAB_BLOCKS)
def test_a_frame_block_goes_on_at_the_next_whole_frame(name, how):
    make, length = LAB_BLOCKS[name]
    data = qpsk(np.random.default_rng(0), PERIOD * length).astype(np.complex64)
    period, block = stream(data, make())[0], make()
    source, stock = source_of(data), blocks.multiply_const_cc(1)
    source.set_max_output_buffer(0, 4096)
    stock.set_max_output_buffer(0, 1 << 14)  # or the slow blocks take seconds for one call
    runs = stretches(how, len(period), source, stock, block)
    check_in_step(runs, period, len(period) // PERIOD)
    assert block.discarded() > 0 and block.discarded() % length == 0 and block.faults() == 0


def test_what_is_lost_is_counted_to_the_item():
    graph, block, source = gr.top_block(), otfs.modulator(FRAME), blocks.null_source(8)
    graph.connect(source, blocks.throttle(8, 1e6), block, blocks.null_sink(8))
    graph.start()
    until(lambda: block.frames() > 10)
    graph.stop()
    wait(graph)
    unread = source.nitems_written(0) - block.frames() * FRAME.num_symbols
    graph.start()
    graph.stop()
    wait(graph)
    assert block.discarded() == unread > 0  # zeros look rewound, so none are skipped


@both_ways
@pytest.mark.parametrize(("modulation", "size"), [("qpsk", 2), ("64qam", 6)])
def test_the_whole_link_stays_in_step_with_its_bits(how, modulation, size):
    bits = np.random.default_rng(0).integers(0, 2, size * PERIOD * FRAME.num_symbols, np.uint8)
    chain = [
        *(otfs.mapper(modulation), otfs.modulator(FRAME), otfs.cp_insert(FRAME)),
        *(otfs.channel_emulator(FRAME, PATHS, np.inf), blocks.multiply_const_cc(1)),
        *(otfs.cp_remove(FRAME), otfs.lmmse_equalizer(FRAME), otfs.demodulator(FRAME)),
    ]
    symbols = otfs.map_bits(bits, modulation)
    check_in_step(stretches(how, len(symbols), source_of(bits), *chain), symbols, FRAME.num_symbols)
    assert chain[0].discarded() > 0 and chain[-2].faults() == 0


@both_ways
def test_a_source_that_was_rewound_starts_a_frame(how):
    data = qpsk(np.random.default_rng(0), 3000 * FRAME.num_symbols)
    graph, source, sink = gr.top_block(), blocks.vector_source_c(data), Stretches()
    graph.connect(source, otfs.cp_insert(FRAME), sink)
    graph.start()
    until(lambda: sink.has(1, 2000))
    interrupt(graph, how, source.rewind)
    until(lambda: sink.has(2, 2000))
    graph.stop()
    wait(graph)
    np.testing.assert_array_equal(*(np.concatenate(run)[:2000] for run in sink.runs))


def test_a_source_that_had_ended_starts_a_frame():
    rng, graph, sink = np.random.default_rng(0), gr.top_block(), blocks.vector_sink_c()
    source, block = blocks.vector_source_c([0j]), otfs.modulator(FRAME)
    graph.connect(source, block, sink)
    for run in (1, 2):
        source.set_data(data := qpsk(rng, FRAME.num_symbols + 9))
        graph.start()
        wait(graph)
        assert error(sink.data()[-FRAME.num_symbols :], otfs.modulate(FRAME, data[:-9])) < 1e-6
        assert (block.frames(), block.leftover(), block.discarded()) == (run, 9 * run, 0)


def test_a_block_may_be_swapped_while_locked():
    data = qpsk(np.random.default_rng(0), PERIOD * FRAME.num_samples).astype(np.complex64)
    graph, source, sink = gr.top_block(), source_of(data), Stretches()
    old = blocks.multiply_const_cc(1)
    new = blocks.multiply_const_cc(2)
    block = otfs.cp_remove(FRAME)
    graph.connect(source, old, block, sink)
    graph.start()
    until(lambda: sink.has(1, 3000))
    graph.lock()
    graph.disconnect(source, old, block)
    graph.connect(source, new, block)
    graph.unlock()
    until(lambda: sink.has(2, 3000))
    graph.stop()
    wait(graph)
    period = stream(2 * data, otfs.cp_remove(FRAME))[0]
    check_in_step([np.concatenate(sink.runs[1])], period, FRAME.num_received)


@both_ways
@pytest.mark.parametrize("whole", [True, False], ids=["transmitter", "its stages"])
def test_the_transmitter(how, whole):
    if whole:
        chain = [otfs.transmitter(PRESET, packet_bytes=40)]
    else:
        chain = [otfs.packet_encoder(PRESET, packet_bytes=40), otfs.packet_modulator(PRESET)]
    runs = stretches(how, 4 * PRESET.frame_samples, source_of(np.arange(99, dtype="u1")), *chain)
    heard = []
    for run in runs:
        got = receive(run[: len(run) - len(run) % PRESET.frame_samples], PRESET)
        assert got.stats["frames"] == len(run) // PRESET.frame_samples
        assert got.stats["header_failures"] == got.stats["crc_failures"] == 0
        assert got.packets
        heard.append([facts["sequence"] for facts in got.facts])
    if whole:
        missed = sum(after[0] - before[-1] - 1 for before, after in pairwise(heard))
        per_frame = len(heard[-1]) / (len(runs[-1]) // PRESET.frame_samples)
        assert chain[0].stats()["frames_lost"] == pytest.approx(missed / per_frame, rel=0.3)
        assert chain[0].stats()["bytes_lost"] > 0


@cache
def numbered_once():
    """Longer than any run takes. Numbers that came again could be another sender's."""
    return with_noise(transmit(random_packets([100] * 2500), PRESET), 30).astype(np.complex64)


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize("whole", [True, False], ids=["receiver", "its stages"])
def test_the_receiver_behind_a_channel(how, whole):
    sent = numbered_once()
    graph, store = gr.top_block(), blocks.message_debug()
    stages = [otfs.synchronizer, otfs.channel_estimator, otfs.packet_equalizer, otfs.packet_decoder]
    chain = [make(PRESET) for make in ([otfs.receiver] if whole else stages)]
    still = otfs.Fading(otfs.Profile([0], [0], line_of_sight=True), 0)
    graph.connect(
        source_of(sent),
        otfs.fading_channel(still, PRESET.sample_rate),
        otfs.impairments(PRESET.sample_rate, carrier_offset_hz=1e3, bits=12),
        blocks.throttle(8, 200 * PRESET.frame_samples),
        gate := blocks.head(8, 2**62),
        *chain,
    )
    graph.msg_connect(chain[-1], "pdus", store, "store")
    graph.start()
    try:
        for _ in range(3 * ROUNDS):
            until(lambda n=store.num_messages(): store.num_messages() > n + 12, 10)
            interrupt(graph, how)
        until(lambda n=store.num_messages(): store.num_messages() > n + 12, 10)
    finally:
        gate.set_length(0)
        wait(graph)
    counts = chain[-1].stats()
    assert counts["packets"] == store.num_messages()
    assert counts["header_failures"] + counts["crc_failures"] <= 2 * 3 * ROUNDS + 1
    numbers = [
        pmt.to_python(pmt.car(store.get_message(i)))["sequence"] for i in range(counts["packets"])
    ]
    assert counts["packets_missed"] == sum(max(0, b - a - 1) for a, b in pairwise(numbers))
    assert (counts["samples_lost"] if whole else chain[0].discarded()) > 0
