# SPDX-License-Identifier: GPL-3.0-or-later
"""What Companion shows: its tree of blocks, and the errors in their dialogs."""

import itertools
import logging
import re
from unittest import mock

import numpy as np
import pytest
from companion_support import BLOCKS, NOT_SETTINGS, program_of, validated_graph
from support import ROOT

# Python's arguments, names, types and tracebacks, and the command line's options and commands.
FOREIGN = re.compile(
    r"\w=|\w\(|[a-z]_[a-z]|\botfs[. ]|(?<!\w)--\w|[{}]|\b(?:int|str|float|tuple|NoneType)\b"
    r"|Error|Errno|Assertion|Failed to eval|cannot be evaluated|cannot be made"
)
# Companion says this of any block's field whose text is no expression, or has the wrong type.
COMPANIONS_OWN = re.compile(
    r'Param - .*:\s+(Value ".*" cannot be evaluated|Expression .* is invalid for type)'
)
MEASURED = repr(str(ROOT / "tests/data/channel-1.npz"))
NUMBERS = ["-1e9", "-1", "0", "0.5", "3", "2**40", "1e300", "float('nan')", "None", "slip"]
OBJECTS = ["'text'", "'absent.npz'", "'empty.npz'", "[]", "[1, 2]", "[[1, 2], [3, 4]]", "1j", "min"]
WRONG_VALUES = {
    "int": ["-1", "0", "1", "7", "70", "5000", "2**40", "2**70", "0.5", "True", "slip"],
    "real": NUMBERS,
    "raw": NUMBERS + OBJECTS,
    "string": ["", "slip", "3", "absent.csv", "bound", "turbo", "threshold", "own", "BYTES"],
    "file_open": ["", ".", "absent", "absent.csv", "empty.npz", "late.csv", "loud.csv"],
    "real_vector": ["[]", "[1]", "[-1, 0]", "[0, 1e300]", "[0, float('nan')]", "'text'", "[1j, 1]"],
}
WRONG_VALUES["complex_vector"] = WRONG_VALUES["real_vector"]
# What other fields must hold for this one to be used.
NEEDS = {
    "file": {"profile": "csv"},
    "delay_spread_ns": {"profile": "tdl-a"},
    "pilot_boost_db": {"pilot": "impulse"},
    "own_pilot": {"pilot": "own"},
    "own_waveform": {"waveform": "own"},
    "function": {"detector": "own", "method": "own"},
    "estimator_function": {"estimator": "own"},
    "packet_bytes": {"source": "bytes"},
    "frame": {"source": "tags", "snr_of": "framer"},
    "noise_var": {"paths": "otfs.Paths([1], [2], [0])"},
    "tone_dbc": {"tones_hz": "[1e3]"},
    "tone_drift_hz_s": {"tones_hz": "[1e3]"},
    "step_seconds": {"step_db": "3"},
    "burst_seconds": {"burst_dbc": "3"},
    "burst_duty": {"burst_dbc": "3"},
}
SMALL_FRAME = {"M": "64", "N": "16", "guard": "12", "pilot": "zadoff-chu"}


def kind_of(name):
    return f"otfs_{name}" if f"otfs_{name}" in BLOCKS else f"variable_otfs_{name}"


def graph_of(**blocks):
    """Return a flowgraph with one block of each of these kinds, whose ID is its kind."""
    return validated_graph([(name, kind_of(name), fields) for name, fields in blocks.items()])


def errors_of(block):
    """Return the errors as the block's dialog shows them, without those that come from our
    flowgraphs having no connections and no window."""
    return [
        text
        for text in block.get_error_messages()
        if "Port is not connected." not in text and not text.startswith("Can't generate")
    ]


def check_wording(block):
    shown = [field.name for field in block.params.values() if field.hide != "all"]
    for text in errors_of(block):
        assert any(label in text for label in shown), text
        assert "_companion" not in text
        assert COMPANIONS_OWN.match(text) or not FOREIGN.search(text), text


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.npz").write_bytes(b"")
    np.savez(tmp_path / "other.npz", other=[1])
    (tmp_path / "late.csv").write_text("delay (s),power (dB)\n0,0\n2,-3\n")
    (tmp_path / "loud.csv").write_text("delay (ns),power (dB)\n0,0\n2,400\n")
    (tmp_path / "far.csv").write_text("delay (s),real,imag\n0,1,0\n310,0,1\n")
    yield
    tracebacks = [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR]
    assert not tracebacks


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # the programs warn of unlikely values
# Those displays have no field that could be wrong.
@pytest.mark.parametrize(
    "kind", sorted(BLOCKS.keys() - {f"otfs_{name}_display" for name in ("link", "net", "radar")})
)
def test_a_wrong_field_fails_in_the_dialog_and_in_the_dialogs_words(kind):
    fields = {field["id"]: field for field in BLOCKS[kind]["parameters"]}
    beside = [("grid", "variable_otfs_frame", SMALL_FRAME)] if "frame" in fields else []
    refusals = 0
    for name in sorted(fields.keys() - {"title", *NOT_SETTINGS}):
        needed = {key: text for key, text in NEEDS.get(name, {}).items() if key in fields}
        for text in WRONG_VALUES[fields[name]["dtype"]]:
            graph = validated_graph([("block", kind, needed | {name: text}), *beside])
            block = graph.get_block("block")
            check_wording(block)
            if errors_of(block):
                refusals += 1
            elif kind != "otfs_delay_doppler_display":  # which needs a window
                exec(program_of(graph), program := {"__name__": "program"})
                program["atexit"] = mock.Mock()
                program["program"]()
    assert refusals


PILOT = {"pilot": "zadoff-chu"}
OWN_PILOT = {"pilot": "own", "own_pilot": "otfs.Pilot([1] * 2**16, [1] * 2**16)"}
TWO, BOTH = {"streams": "2"}, {"antennas": "2"}
# The last block is at fault. Its error names the field with this label, and holds these words.
CONFLICTS = [
    ({"frame": {"N": "0"}}, "Doppler bins (N)", "must be 1 or more"),
    ({"frame": {"M": "8", "kind": "cp"}}, "Guard (samples)", "set it to 8 or less"),
    ({"frame": {"M": "4096", "N": "4096"}}, "Guard (samples)", "to 16 or less"),
    ({"frame": {"M": "32", **PILOT}}, "Delay bins (M)", "to 42 or more"),
    ({"frame": {"kind": "zp", "waveform": "ofdm"}}, "Kind", "set Waveform to OTFS"),
    ({"frame": {"N": "12", "waveform": "otsm"}}, "Doppler bins (N)", "to 8 or 16"),
    (
        {"frame": {"waveform": "own", "own_waveform": "otfs.Waveform('mine', abs, abs)"}},
        "Own waveform",
        "'mine' is not unitary",
    ),
    ({"frame": {"waveform": "afdm"}, "detector": {"detector": "'mp'"}}, "Detector", "on AFDM"),
    ({"fading": {"speed_kmh": "-1"}}, "Speed (km/h)", "must be 0 or more"),
    ({"fading": {"profile": "csv"}}, "CSV file", "a file that exists"),
    ({"paths": {"gains": "[1]"}}, "Gains", "Gains has 1 values, Delays (samples) 2"),
    ({"paths": dict.fromkeys(["gains", "delays", "dopplers"], "[]")}, "Gains", "has 0 values"),
    ({"ldpc": {"n": "8500"}}, "Codeword bits", "too high"),
    ({"ldpc": {}, "ldpc_decoder": {"vlen": "5"}}, "LLRs in an item", "Codeword bits to 16900"),
    (
        {"frame": {"guard": "10"}, "channel_emulator": {}},
        "Channel",
        "in the Frame Definition block 'frame', set Guard (samples) to 19 or more",
    ),
    (
        {"fading": {"profile": "etu"}, "channel_emulator": {}},
        "Channel",
        "use a Frame Definition block, and there set Guard (samples) to 38 or more",
    ),
    ({"fading": {}, "paths": {}, "channel_emulator": {}}, "Channel", "could mean fading or paths"),
    ({"fading": {}, "channel_emulator": {"channel": "[fading]"}}, "Channel", "A list in"),
    ({"channel_emulator": {"channel": MEASURED}}, "Channel", "set Delay bins (M) to 64"),
    (
        {
            "frame": {"M": "64", "N": "512", "subcarrier_spacing": "7812.5"},
            "channel_emulator": {"channel": MEASURED},
        },
        "Channel",
        "set Doppler bins (N) to",
    ),
    ({"channel_emulator": {"channel": "'other.npz'"}}, "Channel", "holds no channel"),
    ({"channel_emulator": {"channel": "otfs.Taps([[1], [1]])"}}, "Channel", "ends before"),
    ({"channel_emulator": {"channel": "otfs.Taps([1] * 30)"}}, "Channel", "to 29 or more"),
    ({"fading": {"carrier_hz": "1e30"}, "channel_emulator": {}}, "Channel", "check the units"),
    ({"channel_emulator": {"correlation": "2"}}, "Correlation", "must be 1 or less"),
    ({"paths": {}, "fading_channel": {"fading": "paths"}}, "Channel", "a Fading Definition"),
    ({"fading_channel": {"sample_rate": "1e4"}}, "Sample rate (Hz)", "lower Speed (km/h)"),
    ({"targets": {"gains_db": "[1, 2, 3]"}}, "Ranges (m)", "and Gains (dB) 3"),
    ({"targets": {}, "fading_channel": {"sample_rate": "1e4"}}, "Channel", "a target at 30 m/s"),
    ({"targets": {"carrier_hz": "1e13"}, "channel_emulator": {}}, "Channel", "a target at 30 m/s"),
    ({"random_paths": {}, "fading_channel": {}}, "Channel", "cannot follow a RandomPaths"),
    ({"fading_channel": {"snr_of": "transmitter", "snr_db": "-1e3"}}, "SNR (dB)", "-100 or more"),
    ({"channel_emulator": {"channel": "'late.csv'"}}, "Channel", "From a CSV file"),
    ({"fading": {"doppler_rate_hz_s": "1e8"}, "channel_emulator": {}}, "Channel", "limit is 64"),
    (
        {"fading": {"profile": "csv", "file": "far.csv"}, "channel_emulator": {}},
        "Channel",
        "span 310 s",
    ),
    ({"modulator": {"frame": "3"}}, "Frame", "the ID of a Frame Definition block"),
    ({"estimator": {}}, "Frame", "set Pilot to Zadoff-Chu or Impulse"),
    ({"frame": PILOT, "estimator": {"method": "threshold"}}, "Frame", "set Pilot to Impulse"),
    ({"frame": {"N": "2", **PILOT}, "estimator": {}}, "Frame", "needs 4 to 1024"),
    ({"framer": {}}, "Frame", "set Pilot to Zadoff-Chu"),
    ({"frame": {"guard": "4", **PILOT}, "framer": {}}, "Frame", "Guard (samples) to 8 more"),
    ({"frame": {"M": "2048", "guard": "600", **PILOT}, "framer": {}}, "Frame", "511 or less"),
    ({"frame": {"N": "2", **PILOT}, "frame_sync": {}}, "Frame", "needs 4 or more"),
    ({"frame": {"M": "9000", **PILOT}, "frame_sync": {}}, "Frame", "to 8192 or less"),
    ({"frame": {"pilot_boost_db": "80", **PILOT}, "framer": {}}, "Frame", "Pilot boost (dB) to"),
    ({"frame": PILOT, "framer": {"sample_rate": "1e6"}}, "Sample rate", "or Spacing (Hz)"),
    ({"detector": {"detector": "'mrc'"}}, "Detector", "set Kind to Zero rows (zp)"),
    (
        {"frame": {"waveform": "ofdm", **PILOT}, "detector": {"detector": "'mrc'"}},
        "Detector",
        "set Waveform to OTFS",
    ),
    ({"detector": {"detector": "'turbo'"}}, "Detector", "Expectation propagation"),
    ({"paths": {}, "detector": {"paths": "paths", "antennas": "2"}}, "Fixed channel", "has 2"),
    (
        {"frame": {"M": "4096"}, "lmmse_equalizer": {"threads": "64"}},
        "Threads",
        "must be 32 or fewer",
    ),
    ({"frame": {"streams": "3"}}, "Streams", "must be 2 or less"),
    ({"frame": {**TWO, **OWN_PILOT}}, "Streams", "choose another Pilot"),
    ({"frame": {"M": "50", **TWO, **PILOT}}, "Delay bins (M)", "to 63 or more"),
    *(
        ({"frame": TWO | PILOT, block: {}}, "Antennas", "must be from 2 to 4")
        for block in ("channel_emulator", "frame_sync", "cp_remove", "estimator", "detector")
    ),
    ({"frame": TWO, "prototype_lmmse_equalizer": {}}, "Frame", "use the LMMSE Equalizer"),
    (
        {"frame": TWO, "paths": {}, "lmmse_equalizer": {"paths": "[paths] * 2", **BOTH}},
        "Fixed channel",
        "each antenna's two links",
    ),
    (
        {"frame": TWO, "paths": {}, "channel_emulator": {"channel": "[[paths] * 2] * 3", **BOTH}},
        "Channel",
        "each antenna's two links",
    ),
    (
        {"paths": {}, "channel_emulator": {"channel": "[[[paths] * 2] * 2]", **BOTH}},
        "Channel",
        "set Streams to 2",
    ),
    ({"frame": TWO, "targets": {}, "channel_emulator": BOTH}, "Channel", "two senders"),
    (
        {
            "frame": TWO,
            "paths": {},
            "channel_emulator": {"channel": "[paths] * 9", "tx_correlation": "0.5", **BOTH},
        },
        "Transmit correlation",
        "must be 0 for this Channel",
    ),
    ({"frame": TWO, "fading_channel": {"snr_of": "framer"}}, "Streams", "to 2"),
    ({"targets": {}, "fading_channel": {"streams": "2"}}, "Channel", "two senders"),
    (
        {"transmitter": {"preset": "otfs.Preset(1e6, 64, 64, 19)", "streams": "2"}},
        "Streams",
        "76 delay bins",  # a pilot of 3 * 19 - 1, and 20 rows
    ),
    ({"transmitter": {"modulation": "256qam"}}, "Code", "set Code to LDPC"),
    ({"transmitter": {"fec": "ldpc", "code_rate": "none"}}, "Code rate", "Convolutional"),
    ({"transmitter": {"sample_rate": "1e6"}}, "Sample rate", "a slower Preset"),
    ({"receiver": {"usrp": "absent"}}, "Rate of USRP block", "an enabled USRP block"),
    ({"receiver": {"disable": "dc, hum"}}, "Corrections off", "holds 'hum'"),
    ({"impairments": {"tones_hz": "[1e3] * 17"}}, "Tones (Hz)", "16 tones at most"),
]


@pytest.mark.parametrize(("blocks", "label", "words"), CONFLICTS)
def test_an_error_names_the_field_at_fault_and_the_remedy(blocks, label, words):
    block = graph_of(**blocks).get_block(list(blocks)[-1])
    check_wording(block)
    (text,) = errors_of(block)
    assert label in text and words in text, text


def test_the_rate_of_a_usrp_block_must_hold_the_signal():
    radio = "radio", "uhd_usrp_source", {"samp_rate": "1e6"}
    graph = validated_graph([("block", "otfs_receiver", {"usrp": "radio"}), radio])
    (text,) = errors_of(graph.get_block("block"))
    assert "Rate of USRP block is 1 MS/s, which cannot hold" in text


def test_a_wrong_variable_is_reported_only_in_its_own_dialog():
    graph = graph_of(
        frame={"M": "0", **PILOT},
        framer={},
        estimator={"frame": "frame"},
        prbs_source={"num_bits": "frame.num_symbols"},
    )
    assert errors_of(graph.get_block("frame"))
    assert not errors_of(graph.get_block("framer")) + errors_of(graph.get_block("estimator"))
    assert "correct that first" in errors_of(graph.get_block("prbs_source"))[0]


def test_the_tree_has_the_variables_apart_and_no_two_labels_alike():
    for kind, block in BLOCKS.items():
        assert block["category"].startswith("[OTFS]/")
        assert (block["category"] == "[OTFS]/Variables") == kind.startswith("variable_")
    words = [set(re.findall(r"\w+", block["label"])) for block in BLOCKS.values()]
    assert not [(a, b) for a, b in itertools.permutations(words, 2) if a <= b]
