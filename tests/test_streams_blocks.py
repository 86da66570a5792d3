# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's blocks with two streams, against the array functions and a dense solve."""

from itertools import pairwise

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from reference import gaussian
from support import KINDS, command_json, offsets, tag, wait

FRAME = otfs.Frame(16, 8, 3, streams=2)
PILOTED = otfs.Frame(48, 16, 4, pilot="zadoff-chu", streams=2)
AIR = otfs.Frame(128, 16, 12, pilot="zadoff-chu", streams=2)
ONE_STREAM = otfs.Frame(16, 8, 3)


def run(rows, *chain, tags=None, max_items=10_000_000):
    """Return each output's items and its tags, as (offset, key, value). Each row is an input."""
    graph = gr.top_block()
    for port, row in enumerate(rows):
        samples, own = np.ravel(row).astype(np.complex64), tags[port] if tags else ()
        graph.connect(blocks.vector_source_c(samples, False, 1, own), (chain[0], port))
    for source, sink in pairwise(chain):
        for port in range(sink.input_signature().min_streams()):
            graph.connect((source, port), (sink, port))
    outputs = chain[-1].output_signature()
    sinks = [
        blocks.vector_sink_b(outputs.sizeof_stream_item(port))
        for port in range(outputs.max_streams())
    ]
    for port, sink in enumerate(sinks):
        graph.connect((chain[-1], port), sink)
    graph.start(max_items)
    wait(graph)
    items = [np.array(sink.data(), np.uint8).ravel().view(np.complex64) for sink in sinks]
    return items, [[(t.offset, str(t.key), t.value) for t in sink.tags()] for sink in sinks]


def qpsk(frame, frames, seed=0):
    """Return symbols as (streams, frames, symbols)."""
    bits = np.random.default_rng(seed).integers(0, 2, 4 * frames * frame.num_symbols)
    return otfs.map_bits(bits).reshape(2, frames, -1)


def links_for(antennas, seed=1):
    rng = np.random.default_rng(seed)
    return [
        [otfs.Paths(gaussian(rng, 3, 1 / 6), [0, 1, 3], rng.uniform(-1, 1, 3)) for _ in range(2)]
        for _ in range(antennas)
    ]


def channels_in(tags):
    return [otfs.channel_from_pmt(value) for _, key, value in tags if key == otfs.CHANNEL_TAG]


def sent_through(frame, channel, snr_db, **settings):
    emulator = otfs.channel_emulator(frame, channel, snr_db, **settings)
    remove = otfs.cp_remove(frame, settings.get("antennas"))
    return [otfs.modulator(frame), otfs.cp_insert(frame), emulator, remove]


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm", "ocdm", "otsm"])
def test_each_port_is_a_row_of_the_array_functions(waveform):
    frame = otfs.Frame(32, 8, 3, "cp", waveform, pilot="zadoff-chu", streams=2)
    symbols = qpsk(frame, 3)
    sent, _ = run(symbols, otfs.modulator(frame), otfs.cp_insert(frame))
    modulated = np.array([otfs.modulate(frame, symbols[:, index]) for index in range(3)])
    expected = np.hstack([otfs.add_guard(frame, rows) for rows in modulated])
    np.testing.assert_allclose(sent, expected, atol=1e-5)
    again, _ = run(modulated.swapaxes(0, 1), otfs.demodulator(frame))
    np.testing.assert_allclose(again, symbols.reshape(2, -1), atol=1e-5)


@pytest.mark.parametrize("antennas", [2, 3])
def test_an_antenna_receives_the_sum_of_what_one_stream_emulators_give(antennas):
    links = links_for(antennas)
    sent = gaussian(np.random.default_rng(2), 6 * FRAME.num_samples, 1).reshape(2, -1)
    emulator = otfs.channel_emulator(FRAME, links, np.inf, antennas=antennas)
    received, tags = run(sent, emulator, max_items=FRAME.num_samples)
    for samples, own_tags, pair in zip(received, tags, links, strict=True):
        alone = [
            run([row], otfs.channel_emulator(ONE_STREAM, link, np.inf))[0][0]
            for row, link in zip(sent, pair)
        ]
        np.testing.assert_allclose(samples, sum(alone), atol=1e-5)
        assert channels_in(own_tags) == [(tuple(pair), 0.0)] * 3


def test_random_links_share_the_power_and_have_both_correlations():
    frame, count = otfs.Frame(4, 2, 0, streams=2), 1000
    emulator = otfs.channel_emulator(
        frame, otfs.RandomPaths(1, 0, 0), 10, correlation=0.3, tx_correlation=0.8
    )
    noise, tags = run(np.zeros((2, count * frame.num_samples)), emulator)
    gains = np.array(
        [
            [links[sender].gains[0] for links, _ in channels_in(own)]
            for own in tags
            for sender in (0, 1)
        ]
    )
    expected = np.kron([[1, 0.3], [0.3, 1]], [[1, 0.8], [0.8, 1]]) / 2
    np.testing.assert_allclose(gains @ gains.conj().T / count, expected, atol=0.06)
    np.testing.assert_allclose(np.cov(noise), 0.1 * np.eye(2), atol=0.005)


@pytest.mark.parametrize(("kind", "antennas", "threads"), zip(KINDS, [2, 3, 4, 2], [1, 1, 2, 3]))
def test_the_equalizer_agrees_with_a_dense_solve(kind, antennas, threads):
    frame, single = otfs.Frame(8, 4, 3, kind, streams=2), otfs.Frame(8, 4, 3, kind)
    snrs_db = [10, 14, 8, 20][:antennas]
    fading = otfs.RandomPaths(3, 3, 1)
    received, tags = run(qpsk(frame, 7), *sent_through(frame, fading, snrs_db, antennas=antennas))
    equalizer = otfs.lmmse_equalizer(frame, threads=threads, antennas=antennas)
    equalized, _ = run(received, equalizer, tags=[[tag(*each) for each in own] for own in tags])
    is_sent = np.tile(np.arange(8) < (5 if kind == "zp" else 8), 2 * 4)
    for index, antennas_channels in enumerate(zip(*map(channels_in, tags))):
        gram, matched = np.eye(is_sent.sum(), dtype=complex), 0
        for samples, (links, noise_var) in zip(received, antennas_channels):
            H = np.hstack([otfs.channel_matrix(single, h).toarray() for h in links])[:, is_sent]
            gram += H.conj().T @ H / noise_var
            matched += H.conj().T @ samples.reshape(7, -1)[index] / noise_var
        ours = np.reshape(equalized, (2, 7, -1))[:, index].ravel()
        np.testing.assert_allclose(ours[is_sent], np.linalg.solve(gram, matched), atol=1e-4)
    assert index == 6 and equalizer.faults() == 0


@pytest.mark.parametrize("method", ["lmmse", "ep"])
def test_the_detector_gives_each_stream_its_symbols_variances_and_llrs(method):
    links = [
        [strong, otfs.Paths(0.3 * h.gains, h.delays, h.dopplers)] for strong, h in links_for(2)
    ]
    received, _ = run(qpsk(FRAME, 1), *sent_through(FRAME, links, 15))
    outputs, _ = run(received, otfs.detector(FRAME, "qpsk", method, links, 10**-1.5))
    expected = otfs.detect(FRAME, received, links, 10**-1.5, "qpsk", method)
    variances, llrs = (
        np.array(outputs[2:4]).view(np.float32),
        np.array(outputs[4:]).view(np.float32),
    )
    np.testing.assert_array_equal(outputs[:2], expected.symbols)
    np.testing.assert_array_equal(variances, expected.noise_var)
    np.testing.assert_array_equal(llrs, expected.llrs.reshape(2, -1))
    assert variances[1].mean() > 3 * variances[0].mean()


@pytest.mark.parametrize("method", ["taps", "paths", "imperfect:nmse_db=-30", "own"])
def test_estimated_links_recover_both_streams(method):
    calls = []

    def own(frame, samples):
        calls.append(np.shape(samples))
        return otfs.estimate(frame, samples)

    symbols = qpsk(PILOTED, 2)
    received, tags = run(
        symbols,
        *sent_through(PILOTED, links_for(3), 30, antennas=3),
        otfs.estimator(PILOTED, own if method == "own" else method, 3),
        otfs.lmmse_equalizer(PILOTED, antennas=3),
        otfs.demodulator(PILOTED),
    )
    assert np.mean(abs(received - symbols.reshape(2, -1)) ** 2, axis=1).max() < 0.02
    assert all(len(channels_in(each)) == 2 for each in tags)  # in the place of the emulator's
    assert calls == [(3, PILOTED.num_received)] * 2 * (method == "own")


def test_each_stream_keeps_its_own_tags_through_four_antennas():
    own = [[tag(0, "first"), tag(40, "zero")], [tag(FRAME.num_symbols + 7, "one")]]
    chain = sent_through(FRAME, links_for(4), 30, antennas=4)
    _, tags = run(qpsk(FRAME, 2), *chain, otfs.detector(FRAME, antennas=4), tags=own)
    users = [[(at, key) for at, key, _ in each if key != otfs.CHANNEL_TAG] for each in tags]
    assert users == [[(0, "first"), (40, "zero")], [(FRAME.num_symbols + 7, "one")]] * 3


@pytest.mark.parametrize(("frame", "senders"), [(FRAME, 1), (ONE_STREAM, 2)])
@pytest.mark.parametrize("block", ["lmmse_equalizer", "detector", "estimator"])
def test_a_tag_of_the_wrong_number_of_senders_costs_its_frame_on_all_ports(frame, senders, block):
    settings = {"method": "imperfect:nmse_db=-20"} if block == "estimator" else {}
    block, length = getattr(otfs, block)(frame, antennas=2, **settings), frame.num_received
    right = [otfs.channel_to_pmt(pair[: frame.streams], 0.1) for pair in links_for(2)]
    wrong = otfs.channel_to_pmt(links_for(1)[0][:senders], 0.1)
    tags = [
        [tag(at * length, otfs.CHANNEL_TAG, value) for at, value in enumerate(values)]
        for values in ([right[0]] * 3, [right[1], wrong, right[1]])
    ]
    outputs, tags = run(np.ones((2, 3 * length)), block, tags=tags)
    assert block.faults() == 1
    for items, own in zip(outputs, tags):
        assert [bool(row.any()) for row in items.reshape(3, -1)] == [True, False, True]
        faults = [(at, str(value)) for at, key, value in own if key == "otfs_fault"]
        assert faults == [(length, "wrong number of senders")]


def test_a_message_sets_all_links_unless_it_has_those_of_one_sender():
    links, received = links_for(2), qpsk(FRAME, 1)
    equalizer = otfs.lmmse_equalizer(FRAME)
    for channels in links, [pair[0] for pair in links_for(2, seed=5)]:
        message = pmt.make_tuple(*(otfs.channel_to_pmt(each, 0.1) for each in channels))
        equalizer._post(pmt.intern("channel"), message)
    expected = otfs.equalize(FRAME, list(received[:, 0]), links, 0.1)
    np.testing.assert_allclose(run(received, equalizer)[0], expected, atol=1e-6)


def test_the_tag_has_the_documented_form():
    paths, taps = otfs.Paths([1j], [2], [0.5]), otfs.Taps([[1, 2]])
    written = pmt.to_python(otfs.channel_to_pmt([paths, taps], 0.25))
    assert written.keys() == {"links", "noise_var"}
    assert [sorted(link) for link in written["links"]] == [
        ["delays", "dopplers", "gains"],
        ["num_delays", "step", "taps"],
    ]
    link = {"gains": [1j], "delays": [2], "dopplers": [0.5]}
    by_hand = pmt.to_pmt({"noise_var": 1, "links": [link, link]})
    assert otfs.channel_from_pmt(by_hand) == ((paths, paths), 1)
    # Beside paths, the key is a user's own, as it was before there were two senders.
    assert otfs.channel_from_pmt(pmt.to_pmt(link | {"noise_var": 1, "links": 7})) == (paths, 1)
    for links in 7, [link] * 3, np.ones(2):
        with pytest.raises(ValueError, match="'links' is not a tuple of 1 to 2"):
            otfs.channel_from_pmt(pmt.to_pmt({"noise_var": 1, "links": links}))
    with pytest.raises(ValueError, match="has 3 links"):
        otfs.channel_to_pmt([paths] * 3, 0.1)


def test_what_cannot_take_two_streams_says_so():
    for block in (
        otfs.frame_sync,
        otfs.cp_remove,
        otfs.estimator,
        otfs.lmmse_equalizer,
        otfs.detector,
    ):
        with pytest.raises(ValueError, match="cannot separate 2 streams: use 2 to 4"):
            block(AIR, antennas=1)
    with pytest.raises(ValueError, match="cannot separate 2 streams"):
        otfs.channel_emulator(FRAME, otfs.Fading(), 10, antennas=1)
    with pytest.raises(ValueError, match="cannot echo 2 senders"):
        otfs.channel_emulator(FRAME, otfs.Targets([10], [0]), 10)
    with pytest.raises(ValueError, match=r"use otfs\.lmmse_equalizer"):
        otfs.prototype.lmmse_equalizer(FRAME)
    with pytest.raises(ValueError, match="2 channels do not match antennas=3"):
        otfs.lmmse_equalizer(FRAME, links_for(2), 0.1, antennas=3)


def test_a_stream_that_ends_early_ends_the_block_and_is_counted():
    symbols, block = qpsk(FRAME, 3), otfs.modulator(FRAME)
    sent, _ = run([symbols[0], symbols[1, :2]], block)
    assert np.shape(sent) == (2, 2 * 16 * 8) and block.leftover() == FRAME.num_symbols


def test_the_framers_bursts_start_together_and_share_their_time():
    sent = np.array(run(qpsk(AIR, 2), otfs.modulator(AIR), otfs.cp_insert(AIR))[0])
    early, late = (pmt.make_tuple(pmt.from_uint64(s), pmt.from_double(0)) for s in (1, 2))
    times = [
        [tag(0, "tx_time", early)],
        [tag(0, "tx_time", late), tag(0, "mine"), tag(AIR.num_samples, "tx_time", late)],
    ]
    framer = otfs.framer(AIR)
    bursts, tags = run(sent, framer, tags=times)
    expected = np.hstack([otfs.make_burst(AIR, rows) for rows in np.hsplit(sent, 2)])
    np.testing.assert_array_equal(bursts, expected)
    length = framer.burst_samples
    for own in tags:
        assert offsets(own, "tx_sob") == [0, length]
        assert offsets(own, "tx_eob") == [length - 1, 2 * length - 1]
        assert [(at, v) for at, key, v in own if key == "tx_time"] == [(0, early), (length, late)]
    assert [offsets(own, "mine") for own in tags] == [[], [0]]


@pytest.mark.parametrize("rate", [None, 5e6])
def test_both_streams_cross_the_air_with_no_side_information(rate):
    symbols = qpsk(AIR, 3)
    bursts, _ = run(symbols, otfs.modulator(AIR), otfs.cp_insert(AIR), otfs.framer(AIR, rate))
    mixed = np.array([[0.8, 0.4j], [-0.5, 0.7]]) @ np.pad(bursts, [(0, 0), (777, 3000)])
    mixed += gaussian(np.random.default_rng(3), mixed.size, 1e-5).reshape(2, -1)
    received, _ = run(
        mixed * np.exp(2e-3j * np.arange(mixed.shape[1])),
        otfs.frame_sync(AIR, rate),
        otfs.cp_remove(AIR),
        otfs.estimator(AIR),
        otfs.lmmse_equalizer(AIR),
        otfs.demodulator(AIR),
    )
    assert np.mean(abs(received - symbols.reshape(2, -1)) ** 2, axis=1).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--modulation", "16qam"], ["--air"]])
def test_the_loopback_carries_a_file_on_both_streams(options, tmp_path):
    data = np.random.default_rng(0).bytes(20_001)
    (tmp_path / "sent").write_bytes(data)
    files = "--input", tmp_path / "sent", "--output", tmp_path / "copy"
    grid = "-M", 256, "-N", 16, "--snr", 50
    report = command_json("loopback", "--streams", 2, *grid, *files, *options)
    assert (tmp_path / "copy").read_bytes() == data
    assert report["parameters"]["streams"] == 2 and report["lost_frames"] == 0
    if not options:
        assert report["frames"] == -(-8 * len(data) // (2 * 2 * 256 * 16))
