# SPDX-License-Identifier: GPL-3.0-or-later
"""Result files in JSON that a person or another program has edited."""

import copy
import json
import warnings

import pytest
from gnuradio import otfs
from support import command, command_json

LINE = ["ber", "-M", 32, "-N", 8, "--snr", 5, "--workers", 1, "--estimator", "taps", "--frames"]


@pytest.fixture(scope="module")
def written():
    return command_json(*LINE, 20), command_json(*LINE, 40)


def as_matlab(value):
    """jsonencode(jsondecode()) gives whole numbers no point, a lone item no list, and null []."""
    if isinstance(value, dict):
        return {key: as_matlab(own) for key, own in value.items()}
    if isinstance(value, list):
        lone = len(value) == 1 and not isinstance(value[0], str)
        return as_matlab(value[0]) if lone else [as_matlab(own) for own in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return [] if value is None else value


def with_point(**fields):
    return lambda results: json.dumps(results | {"points": [results["points"][0] | fields]})


HARMLESS = {
    "counts as 20.0": lambda results: json.dumps(json.loads(json.dumps(results), parse_int=float)),
    "MATLAB": lambda results: json.dumps(as_matlab(results)),
    "sorted keys": lambda results: json.dumps(results, sort_keys=True),
    "rates changed": with_point(ber=0.12345678901234566, ber_low=None, fer="high"),
}


@pytest.mark.parametrize("edit", HARMLESS)
def test_a_harmless_edit_loads_and_resumes_as_if_there_were_none(written, tmp_path, edit):
    (file := tmp_path / "r.json").write_text(HARMLESS[edit](written[0]))
    for found, expected in zip(
        (otfs.load_results(file), command_json(*LINE, 40, "--out", file)), written, strict=True
    ):
        # As text, so that 20.0 is not taken for 20.
        assert json.dumps(found, sort_keys=True) == json.dumps(expected, sort_keys=True)


def test_every_field_is_restored_named_or_warned_of_whatever_it_holds(written, tmp_path):
    original, file = written[0], tmp_path / "r.json"
    records = [lambda r: r, lambda r: r["parameters"], lambda r: r["points"][0]]
    outcomes = set()
    for record in records:
        for name in record(original):
            for value in ["gone", "text", None, -1, 2.5, [[]], {}, float("nan"), 10**400]:
                record(edited := copy.deepcopy(original))[name] = value
                if value == "gone":
                    del record(edited)[name]
                file.write_text(json.dumps(edited))
                try:
                    with warnings.catch_warnings(record=True) as caught:
                        warnings.simplefilter("always")
                        found = otfs.load_results(file)
                except ValueError as error:
                    text = str(error).partition("can be read: ")[2]
                    assert name in text, (name, value)
                    outcomes.add("refused")
                    continue
                # An energy is a measurement like any other, which nothing else can contradict.
                assert caught or found == original or name.endswith("_energy"), (name, value)
                outcomes.add("warned" if caught else "restored")
    assert outcomes == {"refused", "warned", "restored"}


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (with_point(frames=20.5), "points[0].frames is 20.5"),
        (with_point(frame_errors=21), "see frame_errors and frames"),
        (with_point(bits=20_000), "20000 bits"),
        (lambda r: json.dumps(r).replace('"frames": 20, "frame_', '"frame_'), ".frames is missing"),
        (
            lambda r: json.dumps(r).replace('"seed": 0', '"seed": 1, "seed": 0'),
            "seed is given twice",
        ),
        (lambda r: json.dumps(r).replace('"seed": 0', '"seed": 1'), "differs in seed"),
        (lambda r: json.dumps(r | {"experiment": "mine"}), "has been edited"),
        (lambda r: json.dumps(r)[:-1], "line 1 column"),
    ],
)
def test_the_command_names_the_cause_and_leaves_the_file_whole(written, tmp_path, edit, cause):
    (file := tmp_path / "r.json").write_text(text := edit(written[0]))
    errors = command(*LINE, 40, "--out", file, status=2).stderr
    assert cause in errors and "Traceback" not in errors and file.read_text() == text


def test_fields_that_a_user_added_are_kept_when_the_sweep_goes_on(written, tmp_path):
    files = [tmp_path / "r.json", tmp_path / "r.csv"]
    files[0].write_text(with_point(**{"=note": "a fade"})(written[0] | {"lab": "B2"}))
    command(*LINE, 40, "--snr", "3,5", "--out", files[0], "--out", files[1])
    assert otfs.load_results(files[0])["lab"] == "B2" and ",'=note," in files[1].read_text()
    for file in files:
        assert [point.get("=note") for point in otfs.load_results(file)["points"]] == [
            None,
            "a fade",
        ]
