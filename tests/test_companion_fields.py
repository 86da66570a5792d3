# SPDX-License-Identifier: GPL-3.0-or-later
"""Each field of each block acts on a variable or a Parameter as on the typed value.

Companion's own generator writes the programs. They run with stand-ins for the blocks, which note
their arguments. The frames, channels and codes in those arguments are real.
"""

import ast
import inspect
import logging
from types import SimpleNamespace
from unittest import mock

import pytest
from companion_support import BLOCKS, NOT_SETTINGS, program_of, validated_graph
from gnuradio import otfs
from support import ROOT

FRAME = "otfs.Frame(64, 16, 12, pilot='impulse')"
PATHS = "otfs.Paths([1], [2], [0])"
OWN_PILOT = {"M": "8", "N": "4", "guard": "1", "own_pilot": "otfs.Pilot([1] * 32, [1] * 32)"}
# What to try in fields with no list of options and no number for a default, or besides the list.
VALUES = {
    "frame": ["otfs.Frame(128, 16, 14, pilot='impulse')"],
    "channel": [PATHS, repr(str(ROOT / "tests/data/channel-1.npz"))],
    "fading": ["otfs.Fading('epa')"],
    "ldpc": ["otfs.Ldpc(100, 200)"],
    "paths": [PATHS],
    "own_waveform": ["otfs.Afdm(0, 0.1)"],
    "own_pilot": ["otfs.Pilot([2] * 32, [1] * 32)"],
    "function": ["min"],
    "estimator_function": ["min"],
    "file": ["other.csv"],
    "profile": ["TDL-B", "street.csv"],
    "title": ["Echoes"],
    "usrp": ["radio"],
    "address": ["sim:bench,snr=12"],
    "symbol_rate": ["1e6"],
    "sample_rate": ["4e6"],
    "threads": ["3"],
    "queue_seconds": ["0.2"],
    "max_delay": ["1.5"],
    "guard": ["0.02"],
    "antennas": ["2"],
    "disable": ["dc, iq"],
    "bits": ["12"],
    "k": ["6000"],
    "samples": ["4096"],
    "gains": ["[0.5, 1j]"],
    "delays": ["[1, 2]"],
    "dopplers": ["[1, 0.5]"],
    "ranges_m": ["[5, 90]", "40"],
    "speeds_m_s": ["[1, -2]"],
    "gains_db": ["[-3, -9]"],
    "tones_hz": ["[1e3]"],
    "burst_duty": ["0.5"],
} | {name: ["3"] for name in ("pilot_boost_db", "clip", "leak_dbc", "back_off_db", "burst_dbc")}
# What other fields must hold for this one to matter.
NEEDS = {
    "profile": {"delay_spread_ns": "700", "file": "street.csv"},
    "file": {"profile": "csv", "file": "street.csv"},
    "delay_spread_ns": {"profile": "tdl-a"},
    "pilot": {"pilot_boost_db": "6", **OWN_PILOT},
    "own_pilot": {"pilot": "own", **OWN_PILOT},
    "pilot_boost_db": {"pilot": "impulse"},
    "waveform": {"own_waveform": "otfs.Afdm(0, 0)"},
    "own_waveform": {"waveform": "own", "own_waveform": "otfs.Afdm(0, 0)"},
    "detector": {"function": "max"},
    "method": {"function": "max"},
    "estimator": {"estimator_function": "max"},
    "function": {"detector": "own", "method": "own", "function": "max"},
    "estimator_function": {"estimator": "own", "estimator_function": "max"},
    "packet_bytes": {"source": "bytes"},
    "frame": {"source": "tags", "snr_of": "framer"},
    "noise_var": {"paths": PATHS},
    "code_rate": {"fec": "auto", "preset": "'broad'"},
    "modulation": {"fec": "ldpc"},
}


class StandIns:
    """Stands in for the module otfs. Its blocks, which have lower-case names, only note calls."""

    def __init__(self, module, calls):
        self._module, self._calls = module, calls

    def __getattr__(self, name):
        real = getattr(self._module, name)
        if inspect.ismodule(real):
            return StandIns(real, self._calls)
        if not name.islower():
            return real

        def make(*arguments, **keywords):
            given = inspect.signature(real).bind(*arguments, **keywords)
            given.apply_defaults()
            self._calls.append((name, dict(given.arguments)))
            return mock.Mock()

        return make


class Flowgraph:
    """One block with these fields, beside a Frame for 'auto' to follow and the `others`."""

    def __init__(self, kind, fields, *others):
        placed = [("block", kind, fields), *others]
        if "frame" in BLOCKS[kind]["templates"].get("make", ""):
            placed.append(("grid", "variable", {"value": FRAME}))
        if "usrp" in fields:
            placed.append(("radio", "uhd_usrp_source", {"samp_rate": "3.84e6"}))
        self.graph = validated_graph(placed)
        self.code = program_of(self.graph)

    def shown(self):
        """What the user sees in Companion: hidden fields, ports, errors and a variable's value."""
        block = self.graph.get_block("block")
        return (
            {name: field.hide for name, field in block.params.items()},
            [(port.key, port.vlen) for port in block.active_ports()],
            [text for _, text in block.iter_error_messages() if "not connected" not in text],
            self.value_of(self.graph.namespace.get("block")),
        )

    @staticmethod
    def value_of(block):
        kinds = otfs.Frame, otfs.Fading, otfs.Paths, otfs.RandomPaths, otfs.Targets, otfs.Ldpc
        return block if isinstance(block, kinds) else None

    def run(self, *command_line, **arguments):
        """The calls that the program makes, and the value of the block if it is a variable."""
        calls, program = [], {"__name__": "program"}
        exec(self.code, program)
        program["otfs"] = StandIns(otfs, calls)
        program["atexit"] = SimpleNamespace(register=lambda *_: calls.append("print at exit"))
        program["uhd"] = mock.Mock()
        program["uhd"].usrp_source().get_samp_rate.return_value = 3.846e6
        program["program"].top_layout = mock.Mock()
        if command_line:
            arguments = vars(program["argument_parser"]().parse_args(command_line))
        self.top = program["program"](**arguments)
        return calls, self.value_of(self.top.block)


def values_for(field):
    # These names stand for a whole number in some blocks, and for what VALUES has in others.
    is_number = field["dtype"] == "int" and field["id"] in ("address", "guard", "max_delay")
    if "options" in field or (field["id"] in VALUES and not is_number):
        return [*map(str, field.get("options", [])), *VALUES.get(field["id"], [])]
    return [repr(eval(str(field["default"])) + 1)]  # a field that is no number belongs in VALUES


def as_parameter(field, text):
    """The Parameter that holds what is typed, and the words for it on the command line, if any."""
    if field["dtype"] in ("string", "file_open"):
        return {"type": "str", "value": repr(text)}, text
    if text in ("True", "False") or (text == "None" and "options" in field):
        return {"type": "str", "value": text}, text
    try:
        value = ast.literal_eval(text)
    except ValueError:
        value = None
    kind = {"real": "eng_float", "int": "intx"}.get(
        field["dtype"], "str" if isinstance(value, str) else ""
    )
    return {"type": kind, "value": text}, str(eval(text)) if kind else None


@pytest.fixture(autouse=True)
def profiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "street.csv").write_text("delay (ns),power (dB)\n0,0\n900,-3\n")
    (tmp_path / "other.csv").write_text("delay (ns),power (dB)\n0,0\n500,-6\n")


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(BLOCKS.keys() - {"otfs_link_display"}))  # it has none
def test_each_field_acts_on_a_variable_or_a_parameter_as_on_the_typed_value(kind):
    fields = {field["id"]: field for field in BLOCKS[kind]["parameters"]}
    settings = sorted(fields.keys() - NOT_SETTINGS)
    assert settings
    for name in settings:
        field, needed = fields[name], NEEDS.get(name, {})
        usual = {name: str(field["default"])} | {k: v for k, v in needed.items() if k in fields}
        indirect = usual | {name: "setting"}
        default, takes_words = as_parameter(field, usual[name])
        overridden = Flowgraph(kind, indirect, ("setting", "parameter", default))
        outcomes = [overridden.run()]
        for text in values_for(field):
            typed = Flowgraph(kind, usual | {name: text})
            outcomes.append(expected := typed.run())
            code = repr(text) if field["dtype"] in ("string", "file_open") else text
            parameter, words = as_parameter(field, text)
            for holder in ("variable", {"value": code}), ("parameter", parameter):
                held = Flowgraph(kind, indirect, ("setting", *holder))
                assert held.run() == expected, (name, text, holder)
                assert held.shown() == typed.shown(), (name, text, holder)
            if words is not None and takes_words is not None:
                assert overridden.run(f"--setting={words}") == expected, (name, text)
            else:  # as the flowgraph around a hierarchical block would give it
                assert overridden.run(setting=eval(code)) == expected, (name, text)
        assert any(outcome != outcomes[0] for outcome in outcomes), f"{name} changes nothing"


def test_a_profile_from_a_variable_keeps_its_delay_spread_and_can_change(caplog):
    fields = {"profile": "a_choice", "delay_spread_ns": "700", "file": "street.csv"}
    with caplog.at_level(logging.ERROR):
        made = Flowgraph(
            "variable_otfs_fading", fields, ("a_choice", "variable", {"value": "'tdl-a'"})
        )
    assert not caplog.records
    assert made.run()[1] == otfs.Fading("tdl-a", delay_spread_ns=700)
    for choice, expected in [
        ("eva", otfs.Fading("eva")),
        ("csv", otfs.Fading("street.csv")),
        ("TDL-C", otfs.Fading("tdl-c", delay_spread_ns=700)),
    ]:
        made.top.set_a_choice(choice)
        assert made.top.block == expected


def test_a_variable_that_changes_reaches_the_running_block():
    def changed(kind, field, before, after):
        made = Flowgraph(kind, {field: "setting"}, ("setting", "variable", {"value": before}))
        made.run()
        made.top.set_setting(after)
        return made.top.block.method_calls

    emulator = "otfs_channel_emulator"
    assert changed(emulator, "channel", "'auto'", "a.npz") == [mock.call.set_channel("a.npz")]
    assert changed(emulator, "channel", "'a.npz'", "auto") == [mock.call.set_channel(otfs.Fading())]
    assert changed("otfs_transmitter", "code_rate", "'1/2'", "3/4") == [
        mock.call.set_coding("qpsk", "3/4", "auto")
    ]


def test_a_drop_down_field_takes_a_variable_that_is_not_text():
    def given(kind, field, value):
        return Flowgraph(kind, {field: "held"}, ("held", "variable", {"value": value}))

    frame = given("variable_otfs_frame", "pilot", "None")
    assert frame.run()[1] == frame.shown()[3] == otfs.Frame()
    fading = given("variable_otfs_fading", "profile", "otfs.Profile([0, 900], [0, -3])")
    assert fading.run()[1] == fading.shown()[3] == otfs.Fading(otfs.Profile([0, 900], [0, -3]))
    assert "held holds 0.5" in given("otfs_transmitter", "code_rate", "1/2").shown()[2][0]
