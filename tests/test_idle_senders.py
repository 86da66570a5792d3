# SPDX-License-Identifier: GPL-3.0-or-later
"""A lone packet leaves an idle transmitter at once, and waiting for one takes little work."""

import itertools
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks import packet_queue
from gnuradio.otfs._blocks.endpoints import IteratorSource
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._flowgraphs import udp
from gnuradio.otfs._flowgraphs.datagram_queue import DatagramQueue
from gnuradio.otfs._modem.header import Coding
from modem_support import until
from support import wait

PRESET = otfs.Preset.named("narrow")
POLLS = 200  # at the scheduler's own pace of four a second, these would take 50 s


@pytest.mark.parametrize("kind", ["packets", "samples"])
def test_a_source_that_had_nothing_is_asked_again_soon(kind):
    if kind == "packets":
        source = SourcedTransmitter(PRESET, Coding("qpsk", "1/2"), iter([None] * POLLS + [b"x"]))
    else:
        source = IteratorSource(iter([np.empty(0)] * POLLS + [np.ones(PRESET.frame_samples)]))
    graph, sink, start = gr.top_block(), blocks.vector_sink_c(), time.monotonic()
    graph.connect(source, sink)
    graph.start()
    wait(graph, 25)
    assert len(sink.data()) == PRESET.frame_samples
    assert time.monotonic() - start > POLLS * 1e-3  # it sleeps between two polls


def test_a_datagram_waits_for_no_other_and_an_idle_socket_is_waited_on(monkeypatch):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as listener,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reader = udp.DatagramReader(listener, ("127.0.0.1", 0), 60)
        packets = DatagramQueue(reader, PRESET, 0.5).packets()
        sender.sendto(b"lone", listener.getsockname())
        assert next(filter(None, itertools.islice(packets, 600))) == b"lone"
        waits, wait_for = [], reader.wait
        monkeypatch.setattr(reader, "wait", lambda seconds: waits.append(wait_for(seconds)))
        assert (next(packets), len(waits)) == (None, 0)
        assert (next(packets), next(packets), len(waits)) == (None, None, 2)
        reader.close()


def test_a_message_does_not_wait_for_an_idle_byte_stream():
    idle = IteratorSource(itertools.repeat(np.empty(0, np.uint8)), np.uint8)
    graph, tx, sink = gr.top_block(), otfs.transmitter(packet_bytes=100), blocks.vector_sink_c()
    graph.connect(idle, tx, sink)
    graph.start()
    try:
        for count in (1, 2):
            tx.send(b"x")
            until(lambda count=count: sink.nitems_read(0) == count * PRESET.frame_samples, 10)
    finally:
        graph.stop()
        wait(graph)


@pytest.mark.parametrize("bytes_a_step", [0, 10])
def test_packets_of_a_stream_that_pauses_or_trickles_leave_after_50_ms(monkeypatch, bytes_a_step):
    clock = SimpleNamespace(monotonic=lambda: 1000.0)
    monkeypatch.setattr(packet_queue, "time", clock)
    state = otfs.packet_encoder(packet_bytes=10)._state
    sent_at = []
    for ms in range(0, 100, 20):
        clock.monotonic = lambda ms=ms: 1000 + ms / 1e3
        data = np.zeros(bytes_a_step if ms else 10, np.uint8)
        sent_at += [ms] * bool(len(state.step([data], False, [], False).samples))
    assert sent_at == [60]
