# SPDX-License-Identifier: GPL-3.0-or-later
"""The ports of the paper's blocks follow the streams of their frame, in Companion."""

import pytest
from companion_support import load_platform, program_of, validated_graph

FRAME = "variable_otfs_frame"
TWO = {"M": "64", "N": "16", "guard": "12", "pilot": "zadoff-chu", "streams": "2"}


def ports_of(block):
    return tuple(
        sum(port.domain == "stream" for port in side) for side in (block.sinks, block.sources)
    )


def edit(graph, name, **fields):
    for key, text in fields.items():
        graph.get_block(name).params[key].set_value(text)
    graph.rewrite()
    graph.validate()


def wired_graph(**fields):
    """Return a modulator with a wire to CP Insert for each of two streams."""
    placed = [("a", "otfs_modulator", fields), ("b", "otfs_cp_insert", fields)]
    graph = validated_graph([*placed, ("grid", FRAME, TWO)])
    for ends in zip(graph.get_block("a").sources, graph.get_block("b").sinks):
        graph.connect(*ends)
    return graph


def reopened(graph):
    again = load_platform().make_flow_graph()
    assert not again.import_data(graph.export_data())
    return again


@pytest.mark.parametrize(
    ("kind", "one", "two"),
    [
        *((kind, (1, 1), (2, 2)) for kind in ("modulator", "cp_insert", "framer", "demodulator")),
        ("channel_emulator", (1, 3), (2, 3)),
        ("estimator", (3, 3), (3, 3)),
        ("lmmse_equalizer", (3, 1), (3, 2)),
        ("detector", (3, 3), (3, 6)),
    ],
)
def test_the_ports_follow_the_frame(kind, one, two):
    graph = validated_graph([("block", f"otfs_{kind}", {"antennas": "3"}), ("grid", FRAME, TWO)])
    block = graph.get_block("block")
    assert ports_of(block) == two
    assert all("not connected" in text for text in block.get_error_messages())
    edit(graph, "grid", streams="1")
    assert ports_of(block) == one


def test_a_block_that_is_dropped_in_has_its_ports_at_once():
    graph = validated_graph([("grid", FRAME, TWO)])
    block = graph.new_block("otfs_detector")
    graph.rewrite()
    assert [port.dtype for port in block.sources] == ["complex"] * 2 + ["float"] * 4
    assert [port.vlen for port in block.sources] == [1, 1, 1, 1, 2, 2]


def test_each_block_follows_the_frame_that_it_names():
    frames = {"a": "grid", "b": "plain", "c": "otfs.Frame(streams=2)"}
    placed = [(name, "otfs_modulator", {"frame": frame}) for name, frame in frames.items()]
    graph = validated_graph([*placed, ("grid", FRAME, TWO), ("plain", FRAME, {})])
    assert [len(graph.get_block(name).sinks) for name in frames] == [2, 1, 2]


@pytest.mark.parametrize("frame", ["'auto'", "grid"])
@pytest.mark.parametrize("slip", [{"M": "0"}, {"streams": "3"}, {"streams": "tow"}, {"id": "new"}])
def test_a_slip_in_the_frame_costs_no_wires(frame, slip):
    graph = wired_graph(frame=frame)
    edit(graph, "grid", **slip)
    assert len(graph.connections) == len(reopened(graph).connections) == 2


def test_a_disabled_frame_keeps_the_wires_and_is_reported():
    graph = wired_graph()
    graph.get_block("grid").state = "disabled"
    edit(graph, "grid")
    assert len(graph.connections) == len(reopened(graph).connections) == 2
    assert any("enable that block" in text for text in graph.get_block("a").get_error_messages())
    graph.remove_element(graph.get_block("grid"))
    edit(graph, "a")
    assert ports_of(graph.get_block("a")) == (1, 1)


def test_only_a_program_of_two_streams_names_the_new_arguments():
    emulator = {"antennas": "2", "tx_correlation": "0.5", "channel": "otfs.Fading('epa')"}
    graph = validated_graph([("block", "otfs_channel_emulator", emulator), ("grid", FRAME, TWO)])
    assert "streams=2)" in program_of(graph) and "tx_correlation=0.5)" in program_of(graph)
    assert graph.get_block("block").params["tx_correlation"].hide == "none"
    edit(graph, "block", tx_correlation="0")
    edit(graph, "grid", streams="1")
    assert "streams" not in program_of(graph) and "tx_correlation" not in program_of(graph)
    assert graph.get_block("block").params["tx_correlation"].hide == "all"
