# SPDX-License-Identifier: GPL-3.0-or-later
"""Block definitions and examples, through Companion's own compiler."""

import itertools
import os
import random
import re
import time

import pytest
import yaml
from support import ROOT, compile_flowgraph, run_python, run_window

# Those for radios run against the stand-ins, in test_radios.py.
EXAMPLES = [
    f for f in sorted((ROOT / "examples").glob("*.grc")) if f.stem[-3:] not in ("_tx", "_rx")
]
BLOCKS = [yaml.safe_load(file.read_text()) for file in sorted((ROOT / "grc").glob("*.block.yml"))]


def check_ber(name, folder):
    printed = run_python(folder / f"{name}.py").printed
    assert 0 < float(re.search(r"BER (\S+?)(: | over )[1-9]", printed)[1]) < 2e-3


def check_few_errors(name, folder):
    printed = run_python(folder / f"{name}.py").printed
    assert float(re.search(r"BER (\S+): .* of 2,4", printed)[1]) < 0.01


def check_both_streams(name, folder):
    rates = re.findall(r"BER (\S+): .* of 1,1", run_python(folder / f"{name}.py").printed)
    assert len(rates) == 2 and all(0 < float(rate) < 0.01 for rate in rates)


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


def check_air(name, folder):
    steps = """
until(lambda: top.counter.stats()["bits"] > 1e6 and top.response_map.drawn > 2)
print(top.counter)
top.set_snr_db(6)
until(lambda: top.counter.stats()["ber"] > 0.01)
"""
    assert 0 < float(re.search(r"BER (\S+):.* 0 gaps", run_window(name, folder, steps))[1]) < 2e-3


def check_packets(name, folder):
    assert "100 of 100 packets arrived" in run_python(folder / f"{name}.py").printed


def check_dashboard(name, folder):
    steps = """
import re, otfs_dashboard
otfs_dashboard.snippets_main_after_init(top)
text, title = top.status.widget.text, lambda: top.response_map.widget.getPlotItem().titleLabel.text
marked = lambda: "old" in top.symbols.title()
until(lambda: top.response_map.drawn > 2 and top.status.drawn > 2)
for steps in ((top.lock, top.unlock), (top.stop, top.wait, top.start)):
    [step() for step in steps]
    drawn = top.response_map.drawn, top.status.drawn
    until(lambda: top.response_map.drawn > drawn[0] + 2 and top.status.drawn > drawn[1] + 2)
top.set_snr_db(-40)
until(lambda: "No frames for" in text() and "No frames for" in title() and marked())
assert not re.search("SNR|EVM|[0-9] missed", text())
top.set_speed_kmh(50)
top.set_snr_db(12)
until(lambda: re.match("SNR +1?[0-9][.].*EVM.* [1-9][0-9]* missed", text(), re.S))
print(text(), top.fading._state.channels[0]._links[0][0].requested)
until(lambda: title() == "Delay-Doppler response" and not marked())
"""
    printed = run_window(name, folder, steps)
    assert "QPSK 1/2 LDPC" in printed and "EVA at 50 km/h" in printed


def check_virtual_radio(name, folder):
    steps = """
packets = lambda: top.rx.stats()["packets"]
until(lambda: packets() > 50 and top.status.drawn > 2)
top.set_tuning_mhz(2455)
until(lambda: "No frames for" in top.status.widget.text() and not top.radio_in.stats()["senders"])
before = packets()
top.set_tuning_mhz(2450.05)
top.set_tx_gain(20)
until(lambda: packets() > before + 50)
print(top.status.widget.text())
"""
    printed = run_window(name, folder, steps, f"address='sim:example{os.getpid()},snr=22'")
    assert 6 < float(re.search(r"SNR +([\d.]+)", printed)[1]) < 17


def check_two_way(name, folder):
    steps = """
text = top.display_a._label.text
until(lambda: top.link_b.stats()["packets_delivered"] > 50 and "link up" in text())
top.set_tx_gain(0)
until(lambda: "searching" in text() or "QPSK" in text())
before = top.link_a.stats()["packets_delivered"]
top.set_tx_gain(40)
until(lambda: top.link_a.stats()["packets_delivered"] > before and "256QAM" in text())
print(text())
"""
    assert "A: link up" in run_window(name, folder, steps)


# Steps for both radars. A false alarm may add a row to the list, and a torn map may spoil it.
RADAR_LIST = """
def listed():
    lines = top.display._list.text().splitlines()[2:]
    return [[float(cell) for cell in line.split()[1:3]] for line in lines]
def shows(targets, seconds, metres):
    return all(
        any(abs(r - (start - speed * seconds)) < metres and abs(v - speed) < 1 for r, v in listed())
        for start, speed in targets
    )
"""


def check_radar(name, folder):
    (file := folder / "file").write_bytes(random.Random(0).randbytes(100_001))
    steps = """
import inspect
assert os.path.getsize(inspect.signature(type(top)).parameters["file"].default) > 1e5
targets = [(0, 0), (2000, 0), (5500, 0), (2500, -120), (8500, 160), (7000, 60)]
# The radio's clock does not tell when the targets set out, so the fastest one does.
flown = lambda: next(((8500 - r) / 160 for r, v in listed() if abs(v - 160) < 1), 0)
until(lambda: flown() > 2 and shows(targets, flown(), 30))  # a tenth of a bin
assert flown() < time.monotonic() - began
labels = lambda: " ".join(label.text() for label in top.findChildren(Qt.QLabel))
until(lambda: top.check.identical and "identical" in labels() and " 0 identical" not in labels())
assert top.check.copy == open(top.file, "rb").read()
print(labels())
"""
    arguments = f"air='sim:radar{os.getpid()},snr=20', file={str(file)!r}"
    printed = run_window(name, folder, f"began = {time.monotonic()}{RADAR_LIST}{steps}", arguments)
    assert re.search(r"of 100,001 bytes received.* [1-9]\d* identical, 0 damaged", printed)


def check_radar_emulator(name, folder):
    steps = """
targets = [(0, 0), (300, 0), (150, -80), (950, 130), (700, 45)]
shown_time = lambda: float(top.display._status.text().split()[1]) if listed() else 0
fresh = lambda: top.display._status.text().startswith("time")
# The time is shown to 0.05 s, in which the fastest moves 6.5 m.
until(lambda: fresh() and shown_time() >= 0.2 and shows(targets, shown_time(), 8))
top.set_snr_db(-10)
until(lambda: fresh() and len(listed()) == 2 and shows(targets[:2], 0, 4))
"""
    run_window(name, folder, RADAR_LIST + steps)


CHECKS = {
    "otfs_radar": check_radar,
    "otfs_radar_emulator": check_radar_emulator,
    "otfs_two_way": check_two_way,
    "otfs_virtual_radio": check_virtual_radio,
    "otfs_modem_loopback": check_packets,
    "otfs_dashboard": check_dashboard,
    "otfs_loopback": check_ber,
    "otfs_own_detector": check_ber,
    "otfs_loopback_qt": check_sliders,
    "otfs_air_loopback": check_air,
    "otfs_fec": check_ber,
    "otfs_ldpc": check_few_errors,
    "otfs_two_streams": check_both_streams,
    "otfs_modem_two_streams": check_packets,
}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    compile_flowgraph(EXAMPLES, folder := tmp_path_factory.mktemp("examples"))
    return folder


def test_the_first_example_compiles_and_runs(tmp_path):
    compile_flowgraph(ROOT / "examples/otfs_loopback.grc", tmp_path)
    check_ber("otfs_loopback", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*CHECKS, *(file.stem for file in EXAMPLES)}))
def test_each_example_compiles_and_runs(name, compiled):
    CHECKS[name](name, compiled)


def check_window(name, folder):
    """Wait for the first frames in an earlier release's window, whose blocks may have other IDs."""
    steps = """
counters = [block.stats for block in vars(top).values() if hasattr(block, "stats")]
until(lambda: any(stats().get("packets") or stats().get("bits") for stats in counters))
"""
    if name == "otfs_loopback_qt":
        steps = "until(lambda: top.demodulator.frames() > 2)"
    run_window(name, folder, steps)


@pytest.mark.slow
@pytest.mark.timeout(400)
@pytest.mark.parametrize(("release", "count"), [("1.0", 9), ("1.1", 16)])
def test_each_releases_flowgraphs_still_compile_and_run(release, count, tmp_path):
    files = sorted((ROOT / f"tests/data/flowgraphs-{release}").glob("*.grc"))
    compile_flowgraph(files, tmp_path)
    assert len(list(tmp_path.glob("*.py"))) > len(files) == count
    for name in (file.stem for file in files):
        program = (tmp_path / f"{name}.py").read_text()
        assert "otfs._" not in program
        if name in CHECKS:  # the others need a radio
            (check_window if "Qt.QWidget" in program else CHECKS[name])(name, tmp_path)


@pytest.mark.slow
def test_the_tutorials_second_step_works_as_written(tmp_path):
    step = (ROOT / "docs/tutorial.md").read_text().partition("## 2.")[2].partition("## 3.")[0]
    drawn = " ".join(line for line in step.splitlines() if line.startswith("    "))
    by_label = {block["label"].removeprefix("OTFS "): block for block in BLOCKS}
    chain = [label.strip() for label in drawn.split("->")]
    settings = {"Test Source": {"num_bits": "6553600"}, "Frame Definition": {}} | {
        label: {} for label in chain[1:]
    }
    for label, name, value in re.findall(r"^\| (.+?) \| \*(.+?)\* \| `?(.+?)`? \|", step, re.M):
        (field,) = (own for own in by_label[label]["parameters"] if own.get("label") == name)
        options = dict(zip(field.get("option_labels", []), field.get("options", [])))
        settings[label][field["id"]] = options.get(value, value)
    ids = {label: re.sub(r"\W", "_", label.lower()) for label in settings}
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    options = {"id": "tutorial", "generate_options": "no_gui", "run_options": "run"}
    graph = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": ids[label], "id": by_label[label]["id"], "parameters": own, "states": states}
            for label, own in settings.items()
        ],
        "connections": [[ids[a], "0", ids[b], "0"] for a, b in itertools.pairwise(chain)],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "tutorial.grc").write_text(yaml.safe_dump(graph))
    compile_flowgraph(tmp_path / "tutorial.grc", tmp_path)
    printed, log = run_python(tmp_path / "tutorial.py")
    assert "Framer" in chain and "mismatch" not in log
    assert float(re.search(r"BER (\S+): .* of 6,5\S+ bits, 0 gaps", printed)[1]) < 1e-4, printed


def named(*ids):
    return [next(block for block in BLOCKS if block["id"].endswith("otfs_" + id)) for id in ids]


def dragged_in(definitions, folder, **edited):
    """Write a flowgraph with each block between a source of zeros and a null sink, and with some
    fields edited. The zeros end after a few frames, so that no block can starve the others."""
    placed, connections = [], []

    def place(kind, **values):
        name = f"block{len(placed)}"
        states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
        placed.append({"name": name, "id": kind, "parameters": values, "states": states})
        return name

    for definition in definitions:
        name = place(definition["id"], **edited.get(definition["id"].split("otfs_")[1], {}))
        for side, kind, values in (
            ("inputs", "blocks_vector_source_x", {"vector": "[0] * 200_000", "repeat": "False"}),
            ("outputs", "blocks_null_sink", {}),
        ):
            for index, port in enumerate(definition.get(side, [])):
                if port["domain"] == "stream" and not port.get("optional") and "hide" not in port:
                    ends = [place(kind, type=port["dtype"], **values), "0"], [name, str(index)]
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
    one_channel = [
        block for block in BLOCKS if block not in named("paths", "random_paths", "targets")
    ]
    file = dragged_in(one_channel, tmp_path, frame={"pilot": "zadoff-chu"})
    compile_flowgraph(file, tmp_path)
    steps = """
framed = [block for block in vars(top).values() if hasattr(block, "faults")]
until(lambda: all(block.frames() for block in framed))
print(len(framed))
"""
    assert int(run_window("untouched", tmp_path, steps)) >= 13


@pytest.mark.slow
def test_blocks_follow_the_frame_and_the_channel_that_were_dropped_in(tmp_path):
    compile_flowgraph(dragged_in(named("frame", "paths", "channel_emulator"), tmp_path), tmp_path)
    program = (tmp_path / "untouched.py").read_text()
    assert "otfs.channel_emulator(block0, block1, 20, 0," in program
    assert "set_channel(self.block1)" in program
    compile_flowgraph(dragged_in(named("channel_emulator"), tmp_path), tmp_path)
    assert "emulator(otfs.Frame(), otfs.Fading()," in (tmp_path / "untouched.py").read_text()


@pytest.mark.slow
def test_companion_gives_the_remedy_for_what_cannot_work(tmp_path):
    ids = "frame fading paths channel_emulator framer estimator lmmse_equalizer"
    file = dragged_in(
        named(*ids.split()), tmp_path, frame={"guard": "2"}, lmmse_equalizer={"paths": "block2"}
    )
    printed = compile_flowgraph(file, tmp_path, status=1)
    assert "'auto' could mean block1 or block2" in printed
    assert "set Guard (samples) to 3 or more" in printed
    assert printed.count("set Pilot to Zadoff-Chu") == 2

    file = dragged_in(named("frame", "channel_emulator"), tmp_path, frame={"guard": "10"})
    assert "set Guard (samples) to 19 or more" in compile_flowgraph(file, tmp_path, status=1)


@pytest.mark.slow
def test_the_modems_settings_are_checked_and_passed_on(tmp_path):
    file = dragged_in(named("transmitter"), tmp_path, transmitter={"modulation": "256qam"})
    assert "need LDPC" in compile_flowgraph(file, tmp_path, status=1)
    edited = {
        "receiver": {"antennas": "2", "live": "False", "threads": "3"},
        "fading_channel": {"antennas": "2", "correlation": "0.5"},
    }
    file = dragged_in(named("fading_channel", "receiver"), tmp_path, **edited)
    graph = yaml.safe_load(file.read_text())
    graph["connections"].append(["block0", "1", "block3", "1"])
    file.write_text(yaml.safe_dump(graph))
    compile_flowgraph(file, tmp_path)
    program = (tmp_path / "untouched.py").read_text()
    assert "antennas=2, live=False, threads=3, disable='')" in program
    assert "snr_db=30, esn0_db=None, seed=0, antennas=2, correlation=0.5, frame=None)" in program


@pytest.mark.slow
def test_the_receiver_takes_a_function_of_your_own(tmp_path):
    own = {"detector": "own", "function": "otfs.detect", "estimator": "paths"}
    compile_flowgraph(dragged_in(named("receiver"), tmp_path, receiver=own), tmp_path)
    made = "otfs.receiver('narrow', otfs.detect, False, sample_rate=None, estimator='paths',"
    assert made in (tmp_path / "untouched.py").read_text()


@pytest.mark.slow
def test_frames_that_bring_no_packets_are_an_outage_too():
    program = """
import time, pmt
from PyQt5 import Qt
from gnuradio import otfs
app, display = Qt.QApplication(["", "-platform", "offscreen"]), otfs.link_display()
facts = dict(snr_db=-2.0, carrier_offset_hz=0.0, status="header_failures", packets=7)
while "No packets for" not in display.widget.text():
    counts = dict(frames=display.drawn, packets_missed=0, crc_failures=0)
    display._keep(pmt.to_pmt(facts | counts))
    app.processEvents()
    time.sleep(0.02)
print(display.widget.text())
"""
    printed = run_python(program, timeout=60).printed
    assert "SNR -2.0 dB" in printed and "7 packets   ? missed" in printed
