# SPDX-License-Identifier: GPL-3.0-or-later
"""Block definitions and examples, through Companion's own compiler."""

import re
import shutil
import sys

import pytest
import yaml
from support import ROOT, execute

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
BLOCKS = [yaml.safe_load(file.read_text()) for file in sorted((ROOT / "grc").glob("*.block.yml"))]


def compile_flowgraph(file, folder, status=0):
    done = execute(sys.executable, shutil.which("grcc"), "-o", folder, file, status=status)
    return done.stdout + done.stderr


def run_window(name, folder, steps):
    """Runs a compiled Qt example under Xvfb. `steps` sees it as `top`, and may call until()."""
    driver = f"""
import time
from PyQt5 import Qt
from {name} import {name}
app = Qt.QApplication([])
top = {name}()
def until(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.02)
top.start()
top.show()
{steps}
top.stop()
top.wait()
"""
    done = execute("xvfb-run", "-a", sys.executable, "-c", driver, cwd=folder)
    assert ":error:" not in done.stdout + done.stderr
    return done.stdout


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


CHECKS = {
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
                if port["domain"] == "stream" and not port.get("optional"):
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
