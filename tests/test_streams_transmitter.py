# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter block with two outputs, against otfs.transmit()."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from modem_support import pdu, random_packets, until
from support import tag, wait

PRESET = otfs.Preset(1e6, 128, 32, 9)
TIME = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))


class Outputs:
    """A graph with a sink on each of a block's two outputs."""

    def __init__(self, *chain):
        self.graph, self.sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
        if len(chain) > 1:
            self.graph.connect(*chain)
        for port, sink in enumerate(self.sinks):
            self.graph.connect((chain[-1], port), sink)

    def offsets(self, key):
        first, second = ([t.offset for t in s.tags() if str(t.key) == key] for s in self.sinks)
        assert first == second
        return first

    def wait_for_bursts(self, count):
        for sink in self.sinks:
            until(lambda sink=sink: sum(str(t.key) == "tx_eob" for t in sink.tags()) == count)

    def finish(self):
        self.graph.stop()
        wait(self.graph)
        return self.samples()

    def samples(self):
        return np.array([sink.data() for sink in self.sinks], np.complex64)


@pytest.mark.parametrize("short_frames", [False, True])
@pytest.mark.parametrize("sample_rate", [None, 2.5e6])
def test_pdus_give_the_samples_of_transmit_in_one_burst(short_frames, sample_rate):
    options = {"streams": 2, "short_frames": short_frames, "sample_rate": sample_rate}
    packets, tx = random_packets([700, 300, 400] * 7), otfs.transmitter("narrow", **options)
    outputs = Outputs(tx)
    for packet in packets:
        tx.send(packet)
    outputs.graph.start()
    outputs.wait_for_bursts(1)
    expected = otfs.transmit(packets, "narrow", **options)
    np.testing.assert_array_equal(outputs.finish(), expected)
    assert outputs.offsets("tx_sob") == [0]
    assert outputs.offsets("tx_eob") == [expected.shape[1] - 1]
    assert tx.stats()["frames"] > 1
    assert len(outputs.offsets("otfs_frame_samples")) == short_frames * tx.stats()["frames"]


@pytest.mark.parametrize("short_frames", [False, True])
def test_a_timed_byte_stream_has_its_time_on_both_outputs(short_frames):
    data, options = bytes(1000) + b"some text " * 100, {"streams": 2, "short_frames": short_frames}
    source = blocks.vector_source_b(list(data), False, 1, [tag(1000, "tx_time", TIME)])
    outputs = Outputs(source, otfs.transmitter(PRESET, packet_bytes=1000, **options))
    outputs.graph.start()
    wait(outputs.graph)
    first = otfs.transmit(data[:1000], PRESET, **options)
    samples, second = outputs.samples(), first.shape[1]
    np.testing.assert_array_equal(samples[:, :second], first)
    assert outputs.offsets("tx_time") == [second]
    assert outputs.offsets("tx_sob") == [0, second]
    assert outputs.offsets("tx_eob") == [second - 1, samples.shape[1] - 1]


def test_a_new_coding_keeps_the_streams():
    tx = otfs.transmitter(PRESET, streams=2)
    outputs = Outputs(tx)
    tx.set_coding("16qam", "3/4", "auto")
    tx.send(b"hello")
    outputs.graph.start()
    outputs.wait_for_bursts(1)
    expected = otfs.transmit(b"hello", PRESET, "16qam", "3/4", streams=2)
    np.testing.assert_array_equal(outputs.finish(), expected)


def test_the_two_stages_are_the_transmitter():
    encoder = otfs.packet_encoder(PRESET, streams=2)
    outputs = Outputs(encoder, otfs.packet_modulator(PRESET, streams=2))
    encoder._post(pmt.intern("pdus"), pdu(b"hello"))
    outputs.graph.start()
    outputs.wait_for_bursts(1)
    np.testing.assert_array_equal(outputs.finish(), otfs.transmit(b"hello", PRESET, streams=2))


@pytest.mark.parametrize("block", [otfs.transmitter, otfs.packet_encoder, otfs.packet_modulator])
def test_streams_that_cannot_be_sent_are_refused(block):
    with pytest.raises(ValueError, match="streams"):
        block(streams=3)
    with pytest.raises(ValueError, match="use streams=1, or a preset with M="):
        block(otfs.Preset(1e6, 64, 64, 19), streams=2)
