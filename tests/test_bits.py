# SPDX-License-Identifier: GPL-3.0-or-later
"""Mapping, the test source and the error counter, beside GNU Radio's own blocks."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, fec, gr, otfs
from gnuradio.otfs import _native
from gnuradio.otfs._waveform import prbs
from hypothesis import given
from hypothesis import strategies as st
from modem_support import until
from support import wait

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
FRAME = otfs.Frame(64, 32, 4)
PATHS = otfs.Paths([0.8, 0.6j], [0, 3], [0, -2])


def run(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    graph.start()
    wait(graph)
    return chain[-1]


def source(bits):
    return blocks.vector_source_b(np.asarray(bits).tolist())


@pytest.mark.parametrize(("modulation", "k"), BITS.items())
def test_our_blocks_and_the_stock_ones_undo_each_other(modulation, k):
    bits = np.random.default_rng(k).integers(0, 2, 2400).tolist()
    points = otfs.constellation(modulation)
    mappers = (
        lambda: [otfs.mapper(modulation)],
        lambda: [blocks.pack_k_bits_bb(k), digital.constellation_encoder_bc(points)],
    )
    demappers = (
        lambda: [otfs.demapper(modulation)],
        lambda: [digital.constellation_decoder_cb(points), blocks.unpack_k_bits_bb(k)],
        lambda: [digital.constellation_soft_decoder_cf(points), digital.binary_slicer_fb()],
    )
    for mapper in mappers:
        for demapper in demappers[: 3 if k <= 2 else 2]:  # the soft one assumes far more noise
            assert run(source(bits), *mapper(), *demapper(), blocks.vector_sink_b()).data() == bits


def test_the_source_has_maximal_length_and_the_counter_knows_it():
    count = prbs.PERIOD + 5000
    bits = np.array(run(otfs.prbs_source(count), blocks.vector_sink_b()).data(), np.uint8)
    assert len(np.unique(np.convolve(bits, 2.0 ** np.arange(20), "valid"))) == 2**20 - 1
    bits[[0, 77, -1]] ^= 1
    counter = run(source(bits), otfs.error_counter())
    assert counter.stats() == {"bits": count, "errors": 3, "ber": 3 / count, "gaps": 0}


@given(
    st.integers(0, 2**32),
    st.lists(st.tuples(st.integers(600, 5000), st.integers(1, 10**6)), min_size=1, max_size=5),
    st.sampled_from([0, 0.01, 0.1]),
    st.integers(1, 6000),
)
def test_gaps_cost_no_errors_however_the_stream_is_cut(seed, runs, ber, piece):
    places = np.cumsum([length + gap for length, gap in runs]) - [length for length, _ in runs]
    sent = np.concatenate([prbs.expected(place, n) for place, (n, _) in zip(places, runs)])
    flips = np.random.default_rng(seed).random(len(sent)) < ber
    count = prbs.ErrorCount()
    for start in range(0, len(sent), max(piece, 50)):
        count.add((sent ^ flips)[start : start + max(piece, 50)])
    assert count.bits == len(sent)
    # An error next to a gap may fit the other side.
    assert 0 <= flips.sum() - count.errors <= (6 * len(runs) if ber else 0)
    assert len(runs) - 1 <= count.gaps <= len(runs) - (ber == 0)


@pytest.mark.parametrize("lost", ["zeros", "noise"])
def test_a_ruined_frame_counts_in_full(lost):
    sent = prbs.expected(0, 300_000)
    got = sent.copy()
    got[1000:200_000] = np.random.default_rng(0).integers(0, 2, 199_000) * (lost == "noise")
    counter, sink = otfs.error_counter(100_000), blocks.vector_sink_f()
    run(source(got), counter, sink)
    assert counter.stats()["errors"] == np.count_nonzero(got != sent)
    assert counter.stats()["gaps"] == 0
    assert sink.data() == pytest.approx([0.495, 0.5, 0], abs=0.01)


def link(frame, snr_db):
    emulator = otfs.channel_emulator(frame, PATHS, snr_db)
    head = [otfs.mapper(), otfs.modulator(frame), otfs.cp_insert(frame)]
    return [*head, emulator, otfs.cp_remove(frame)]


def test_the_stock_ber_block_can_take_its_copy_at_the_mapper():
    frame = otfs.Frame()
    graph = gr.top_block()
    data = otfs.prbs_source(6 * frame.num_symbols)
    sink = blocks.vector_sink_f()
    ber = fec.ber_bf(False)
    graph.connect(data, *link(frame, 30), otfs.detector(frame), otfs.demapper(), ber, sink)
    graph.connect(data, (ber, 1))
    graph.start()
    wait(graph)
    assert ber.nitems_read(0) == 6 * frame.num_symbols and ber.total_errors() == 0


@pytest.mark.parametrize("ports", [(), (0,), (1,), (2,), (0, 2), (1, 2)])
def test_any_output_of_the_detector_may_be_left_open(ports):
    graph, detector = gr.top_block(), otfs.detector(FRAME)
    graph.connect(otfs.prbs_source(6 * FRAME.num_symbols), *link(FRAME, 30), detector)
    sinks = blocks.vector_sink_c(), blocks.vector_sink_f(), blocks.vector_sink_f(2)
    for port in ports:
        graph.connect((detector, port), sinks[port])
    graph.start()
    wait(graph)
    assert detector.frames() == 3 and detector.faults() == 0
    for port in ports:
        assert len(sinks[port].data()) == (1 + port // 2) * 3 * FRAME.num_symbols


@pytest.mark.parametrize("way", ["post", "basic block", "connection"])
def test_the_detector_still_takes_channel_messages(way):
    graph, detector = gr.top_block(), otfs.detector(FRAME)
    message = otfs.channel_to_pmt(PATHS, 0.1)
    sink = blocks.probe_signal_f()
    graph.connect(blocks.vector_source_c([1j], True), detector)
    graph.connect((detector, 1), sink)
    if way == "connection":
        graph.msg_connect(blocks.message_strobe(message, 10), "strobe", detector, "channel")
    else:
        target = detector if way == "post" else detector.to_basic_block()
        target._post(pmt.intern("channel"), message)
    graph.start()
    until(lambda: sink.level() > 0)
    graph.stop()
    wait(graph)


def test_scaled_llrs_suit_the_stock_convolutional_decoder():
    def errors(llr_scale):
        code = 1024, 7, 2, [109, 79]
        encoder = fec.cc_encoder_make(*code, 0, fec.CC_TAILBITING)
        decoder = fec.cc_decoder.make(*code, 0, -1, fec.CC_TAILBITING)
        graph, counter = gr.top_block(), otfs.error_counter()
        detector = otfs.detector(FRAME, llr_scale=llr_scale)
        data = otfs.prbs_source(300 * FRAME.num_symbols)
        graph.connect(data, fec.extended_encoder(encoder, None, "11"), *link(FRAME, 5.5), detector)
        serial = blocks.vector_to_stream(4, 2)
        graph.connect(
            (detector, 2), serial, fec.extended_decoder(decoder, None, None, "11"), counter
        )
        graph.start()
        wait(graph)
        return counter.stats()["errors"]

    assert 0 < 2 * errors(0.25) < errors(1)


def test_a_forgotten_modulation_is_named(capfd):
    data = otfs.prbs_source(2 * FRAME.num_symbols)
    run(data, *link(FRAME, 30), otfs.detector(FRAME, "16qam"))
    logged = "".join(capfd.readouterr())
    assert "modulation='16qam', but otfs_mapper upstream has modulation='qpsk'" in logged


@pytest.mark.parametrize(("kept", "deviation"), [((1, 1), 0.75), ((1, 1, 1, 0, 0, 1), 0.6)])
def test_the_modems_viterbi_decoder_decides_as_gr_fecs_does(instruction_set, kept, deviation):
    def through(source, block):
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        graph.connect(blocks.vector_source_b(source), block, sink)
        graph.start()
        wait(graph)
        return np.array(sink.data(), np.uint8)

    rng, count = np.random.default_rng(1), 8000
    bits, code = rng.integers(0, 2, 20 * count), (count, 7, 2, [109, 79], 0)
    coded = through(bits, fec.encoder(fec.cc_encoder.make(*code, fec.CC_TERMINATED), 1, 1))
    heard = (2.0 * coded - 1 + rng.normal(0, deviation, len(coded))).reshape(20, -1)
    heard *= np.resize(kept, size := heard.shape[1])
    soft = np.clip(128 + 44 * heard.ravel(), 0, 255).astype(np.uint8)
    theirs = through(soft, fec.decoder(fec.cc_decoder.make(*code, 0, fec.CC_TERMINATED), 1, 1))
    decode = _native.SectionDecoder(1, 2, np.zeros(size), np.arange(size), count // 8, coded=True)
    ours = np.unpackbits(np.frombuffer(b"".join(decode(word, 44) for word in heard), np.uint8))
    assert 0 < np.sum(ours != bits) <= 1.05 * np.sum(theirs != bits)
    assert np.sum(ours != theirs) < np.sum(theirs != bits)
