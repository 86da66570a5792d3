# SPDX-License-Identifier: GPL-3.0-or-later
"""The sources and sinks through which the commands' Python meets a flowgraph."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks import endpoints, pmts

RAMP = np.arange(40_000).astype(np.complex64)


def test_a_frame_sink_gets_each_frame_with_its_tag():
    graph, frames = gr.top_block(), []
    source = endpoints.IteratorSource(iter(np.array_split(RAMP, 7)))
    sink = endpoints.FrameSink(
        lambda frame, tag: frames.append((frame.copy(), pmt.to_long(tag))), 100, "length"
    )
    graph.connect(source, blocks.stream_to_tagged_stream(8, 1, 100, "length"), sink)
    endpoints.run(graph, [source, sink])
    assert np.array_equal([frame for frame, _ in frames], RAMP.reshape(-1, 100))
    assert {tag for _, tag in frames} == {100}


def test_what_a_sink_raises_comes_out_of_run():
    graph, sink = gr.top_block(), endpoints.FunctionSink(lambda samples: {}["slip"])
    graph.connect(blocks.null_source(8), sink)
    with pytest.raises(KeyError, match="slip"):
        endpoints.run(graph, [sink])


def test_a_message_sink_gets_the_receivers_packets():
    preset, graph, packets = otfs.Preset(1e6, 64, 16, 9), gr.top_block(), []
    source = endpoints.IteratorSource(iter([otfs.transmit([b"one", b"two"], preset)]))
    graph.connect(source, receiver := otfs.receiver(preset))
    sink = endpoints.MessageSink(receiver, graph, pdus=lambda m: packets.append(pmts.packet_of(m)))
    endpoints.run(graph, [source, sink])
    assert packets == [b"one", b"two"]
