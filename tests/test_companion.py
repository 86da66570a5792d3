# SPDX-License-Identifier: GPL-3.0-or-later
"""Block definitions and examples, through Companion's own compiler."""

import re
import sys

import pytest
import yaml
from support import ROOT, compile_flowgraph, execute, run_window

# Those for radios run against the stand-ins, in test_radios.py.
EXAMPLES = [
    f for f in sorted((ROOT / "examples").glob("*.grc")) if f.stem[-3:] not in ("_tx", "_rx")
]
BLOCKS = [yaml.safe_load(file.read_text()) for file in sorted((ROOT / "grc").glob("*.block.yml"))]


def check_ber(name, folder):
    printed = execute(sys.executable, folder / f"{name}.py").stdout
    assert 0 < float(re.search(r"BER (\S+) over [1-9]", printed)[1]) < 2e-3


def check_sliders(name, folder):
    steps = """
shown = lambda: [label.text() for label in top.findChildren(Qt.QLabel)]
ber = lambda: max([float(t) for t in shown() if t.strip().startswith("0.")], default=0)
until(lambda: top.demodulator.frames() > 20)
assert ber() < 0.01
top.set_snr_db(0)
top.set_speed_kmh(30)
until(lambda: ber() > 0.1)
print(top.emulator._state.channel)
"""
    assert "EVA at 30 km/h" in run_window(name, folder, steps)


def check_packets(name, folder):
    assert "100 of 100 packets arrived" in execute(sys.executable, folder / f"{name}.py").stdout


def check_dashboard(name, folder):
    steps = """
until(lambda: top.response_map.drawn > 2 and top.status.drawn > 2)
for steps in ((top.lock, top.unlock), (top.stop, top.wait, top.start)):
    [step() for step in steps]
    drawn = top.response_map.drawn, top.status.drawn
    until(lambda: top.response_map.drawn > drawn[0] + 2 and top.status.drawn > drawn[1] + 2)
top.set_speed_kmh(50)
top.set_snr_db(12)
until(lambda: float(top.status.widget.text().split()[1]) < 15)
print(top.status.widget.text(), top.fading._state.channel._wanted)
"""
    printed = run_window(name, folder, steps)
    assert "QPSK 1/2" in printed and "EVA at 50 km/h" in printed


CHECKS = {
    "otfs_modem_loopback": check_packets,
    "otfs_dashboard": check_dashboard,
    "otfs_loopback": check_ber,
    "otfs_own_detector": check_ber,
    "otfs_loopback_qt": check_sliders,
}


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.stem)
def test_each_example_compiles_and_runs(file, tmp_path):
    compile_flowgraph(file, tmp_path)
    CHECKS[file.stem](file.stem, tmp_path)


def dragged_in(definitions, folder, parameters=None):
    """A flowgraph of untouched blocks, each between null sources and null sinks."""
    placed, connections = [], []

    def place(kind, **values):
        name = f"block{len(placed)}"
        states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
        placed.append({"name": name, "id": kind, "parameters": values, "states": states})
        return name

    for definition in definitions:
        name = place(definition["id"], **(parameters or {}))
        for side, null in (("inputs", "blocks_null_source"), ("outputs", "blocks_null_sink")):
            for index, port in enumerate(definition.get(side, [])):
                if port["domain"] == "stream" and not port.get("optional") and "hide" not in port:
                    ends = [place(null, type=port["dtype"]), "0"], [name, str(index)]
                    source, sink = ends if side == "inputs" else ends[::-1]
                    connections.append(source + sink)
    options = {"id": "untouched", "generate_options": "qt_gui"}
    graph = {
        "options": {"parameters": options, "states": placed[0]["states"]},
        "blocks": placed,
        "connections": connections,
        "metadata": {"file_format": 1},
    }
    (folder / "untouched.grc").write_text(yaml.safe_dump(graph))
    return folder / "untouched.grc"


def test_every_block_works_untouched(tmp_path):
    assert all(len(definition["documentation"]) > 100 for definition in BLOCKS)
    compile_flowgraph(dragged_in(BLOCKS, tmp_path), tmp_path)
    steps = """
framed = [block for block in vars(top).values() if hasattr(block, "faults")]
until(lambda: all(block.frames() for block in framed))
print(len(framed))
"""
    assert int(run_window("untouched", tmp_path, steps).split()[-1]) >= 9


def test_companion_flags_a_guard_that_is_too_short(tmp_path):
    emulator = [block for block in BLOCKS if block["id"] == "otfs_channel_emulator"]
    file = dragged_in(emulator, tmp_path, {"channel": "otfs.Fading('etu')"})
    assert "min_guard(frame) <= frame.guard" in compile_flowgraph(file, tmp_path, status=1)
