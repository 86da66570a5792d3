# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame that raises, or an antenna that ends, costs what it must, and is counted and logged."""

import itertools
from functools import cache

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._modem.coding import Codec
from gnuradio.otfs._sync.search import FrameSearch
from gnuradio.otfs._sync.synchronizer import Synchronizer
from modem_support import random_packets, receive, transmit, with_noise
from reference import qpsk
from support import command_json, offsets, stream, wait

NARROW = otfs.Preset.named("narrow")
PACKETS = random_packets([1589] * 6)  # with its 10 bytes of record, each fills one frame
SMALL = otfs.Frame(75, 21, 13, pilot="zadoff-chu")


@cache
def samples():
    return with_noise(np.pad(transmit(PACKETS), 3000), 20).astype(np.complex64)


def log_of(capfd):
    return "".join(capfd.readouterr())


def break_method(monkeypatch, owner, name, when):
    """Make the method raise whenever when(self, *arguments) holds."""
    sound = getattr(owner, name)

    def broken(self, *arguments):
        if when(self, *arguments):
            raise RuntimeError("on purpose")
        return sound(self, *arguments)

    monkeypatch.setattr(owner, name, broken)


@pytest.mark.parametrize("method", ["_measure", "_clean"])
@pytest.mark.parametrize("lost", [0, 2, 5])
def test_a_frame_that_always_raises_in_the_synchronizer_costs_only_itself(
    monkeypatch, capfd, method, lost
):
    start = 3000 + lost * NARROW.frame_samples
    break_method(monkeypatch, Synchronizer, method, lambda _, at, *__: abs(at.start - start) < 99)
    got = receive(samples())
    assert got.packets == PACKETS[:lost] + PACKETS[lost + 1 :] and got.stats["faults"] == 1
    assert "a frame is lost: RuntimeError: on purpose" in log_of(capfd)


def test_a_stretch_that_always_raises_in_the_search_is_passed_over(monkeypatch):
    break_method(monkeypatch, FrameSearch, "_scan", lambda search, _: search._scan_from < 0)
    got = receive(np.r_[np.tile(samples()[:2000], 50), samples()])
    assert got.packets == PACKETS and got.stats["faults"] > 0


@pytest.mark.parametrize(
    ("owner", "method"),
    [(Synchronizer, "_measure"), (Synchronizer, "push"), (FrameSearch, "_scan")],
)
def test_a_synchronizer_in_which_everything_raises_still_ends(monkeypatch, owner, method):
    air, sync = samples(), otfs.synchronizer()
    break_method(monkeypatch, owner, method, lambda *_: True)
    assert len(stream(air, sync)[0]) == 0 and sync.stats()["faults"] > 0


def broken(frame, received, channel, noise_var):
    raise RuntimeError("on purpose")


def test_frames_that_raise_in_a_detector_are_counted_by_the_receiver_and_its_stages(capfd):
    assert "faults" not in receive(samples()).stats
    assert receive(samples(), detector=broken).stats["faults"] == 6
    graph, equalizer = gr.top_block(), otfs.packet_equalizer(detector=broken)
    front = blocks.vector_source_c(samples()), otfs.synchronizer(), otfs.channel_estimator()
    graph.connect(*front, equalizer, decoder := otfs.packet_decoder())
    graph.start()
    wait(graph)
    assert equalizer.faults() == decoder.stats()["faults"] == 6
    assert "lost by an earlier stage: RuntimeError" in log_of(capfd)


def test_the_command_reports_frames_that_raise(tmp_path):
    samples().tofile(tmp_path / "air.cf32")
    (tmp_path / "own.py").write_text("def slip(frame, samples, paths, noise_var):\n    1 / 0\n")
    options = "--from", "air.cf32", "--detector", "own.py:slip"
    assert command_json("rx", *options, cwd=tmp_path, status=1)["faults"] == 6


@pytest.mark.parametrize("lost", [0, 2, 5])
def test_a_frame_that_raises_in_the_encoder_costs_only_itself(monkeypatch, capfd, lost):
    calls, tx = itertools.count(), otfs.transmitter(packet_bytes=1589)
    break_method(monkeypatch, Codec, "encode", lambda *_: next(calls) == lost)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_b(list(b"".join(PACKETS))), tx, sink)
    graph.start()
    wait(graph)
    tags = [(tag.offset, str(tag.key), tag.value) for tag in sink.tags()]
    assert offsets(tags, "tx_sob") == [0] and offsets(tags, "tx_eob") == [len(sink.data()) - 1]
    assert tx.stats()["faults"] == 1 and "a frame is lost: RuntimeError" in log_of(capfd)
    assert (
        receive(with_noise(np.array(sink.data()), 20)).packets
        == PACKETS[:lost] + PACKETS[lost + 1 :]
    )


def run_antennas(streams, block, outputs=0):
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(outputs)]
    for port, own in enumerate(streams):
        source = blocks.vector_source_c(own) if isinstance(own, np.ndarray) else own
        graph.connect(source, (block, port))
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    graph.start()
    wait(graph)
    return [np.array(sink.data()) for sink in sinks]


@pytest.mark.parametrize("ended", [0, 1])
@pytest.mark.parametrize(("share", "packets"), [(0, 0), (0.27, 1), (0.59, 3)])
def test_an_antenna_that_ends_early_ends_the_stream_and_is_counted(capfd, ended, share, packets):
    streams = [samples(), samples()]
    streams[ended] = streams[ended][: int(share * len(samples()))]
    run_antennas(streams, rx := otfs.receiver(antennas=2))
    assert (rx.stats()["packets"], rx.stats()["antennas_ended"]) == (packets, 1)
    assert f"antenna {ended} ended after {len(streams[ended])} samples" in log_of(capfd)


def test_antennas_that_end_together_are_not_counted():
    slower = np.repeat(samples(), 3)[::2]
    run_antennas([slower, slower], rx := otfs.receiver(antennas=2, sample_rate=5.76e6))
    assert rx.stats()["packets"] == 6 and "antennas_ended" not in rx.stats()


def test_frame_sync_counts_an_antenna_that_has_ended():
    symbols = qpsk(np.random.default_rng(0), 4 * SMALL.num_symbols)
    sent = stream(symbols, otfs.modulator(SMALL), otfs.cp_insert(SMALL), otfs.framer(SMALL))[0]
    sync = otfs.frame_sync(SMALL, antennas=2)
    short, whole = run_antennas([sent[: len(sent) // 2], sent], sync, 2)
    assert len(short) == len(whole) == 2 * SMALL.num_samples
    assert sync.stats()["antennas_ended"] == 1


def test_an_endless_source_on_a_spare_antenna_does_not_keep_the_flowgraph_running():
    run_antennas([samples(), blocks.null_source(8)], rx := otfs.receiver(antennas=2))
    assert rx.stats()["packets"] == 6


@pytest.mark.parametrize(("frames", "counted"), [((2, 5), True), ((5, 2), True), ((2, 2), False)])
def test_a_block_on_whole_frames_says_that_an_antenna_has_ended(capfd, frames, counted):
    block = otfs.cp_remove(SMALL, antennas=2)
    run_antennas([np.ones(count * SMALL.num_samples) for count in frames], block, 2)
    assert (block.frames(), block.leftover() >= SMALL.num_samples) == (2, counted)
    assert (f"antenna {frames.index(2)} ended before the others" in log_of(capfd)) == counted
