# SPDX-License-Identifier: GPL-3.0-or-later
"""Result files that have been through a spreadsheet."""

import csv
import io
import re
from pathlib import Path

import pytest
from gnuradio import otfs
from support import command_json

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module", params=["ber", "per"])
def sweep(request, tmp_path_factory):
    """The results, and the rows of their file."""
    file = tmp_path_factory.mktemp("sweep") / "r.csv"
    options = {
        "ber": "--M 32 --N 8 --frames 7 --snr -2.5,10 --waveform otfs,ofdm --fractional-doppler",
        "per": "--preset 1M,64,32,9 --speed 50 --packet-bytes 20 --packets 100 --snr 2.5,30",
    }
    results = command_json(
        request.param, *options[request.param].split(), "--workers", 1, "--out", file
    )
    return results, list(csv.reader(file.read_text().splitlines()))


def as_excel(cell, digits=15):
    if cell in ("true", "false"):
        return cell.upper()
    return f"{float(cell):.{digits}G}" if re.fullmatch(r"-?\d+\.\d+(e-\d+)?", cell) else cell


def in_german(cell):
    cell = {"TRUE": "WAHR", "FALSE": "FALSCH"}.get(cell := as_excel(cell), cell)
    return cell.replace(".", ",") if re.fullmatch(r"[-\d.E+]+", cell) else cell


def each(change):
    return lambda rows: [[change(cell) for cell in row] for row in rows]


def load(folder, rows, delimiter=",", encoding="utf-8"):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    (folder / "r.csv").write_bytes(text.getvalue().encode(encoding))
    return otfs.load_results(folder / "r.csv")


@pytest.mark.parametrize(
    ("change", "delimiter", "encoding"),
    [
        (each(as_excel), ",", "utf-8-sig"),
        (each(lambda cell: as_excel(cell, 6)), ",", "cp1252"),
        (each(as_excel), "\t", "utf-16"),
        (each(in_german), ";", "cp1252"),
        (list, ";", "utf-8"),
        (lambda rows: [*rows[:2], [], *rows[2:], [""] * len(rows[0]), []], ",", "utf-8"),
        (lambda rows: [["My sweep"], *([*row, "", ""] for row in rows)], ",", "utf-8"),
        (lambda rows: [rows[0], *rows[:0:-1]], ",", "utf-8"),
        (lambda rows: [rows[1], rows[0], *rows[2:], ["# by hand", "twice"]], ",", "utf-8"),
    ],
    ids=[
        "Excel",
        "6 digits",
        "UTF-16",
        "German",
        "semicolons",
        "blank rows",
        "title",
        "sorted",
        "header sorted",
    ],
)
def test_it_loads_the_same(sweep, tmp_path, change, delimiter, encoding):
    results, rows = sweep
    # As text, so that 0 is not taken for 0.0 or False.
    assert repr(load(tmp_path, change(rows), delimiter, encoding)) == repr(results)


def with_cell(name, value, rows_changed=slice(1, None)):
    def change(rows):
        rows = [list(row) for row in rows]
        for row in rows[rows_changed]:
            row[rows[0].index(name)] = value
        return rows

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: [*rows, ["Total", "", "", "0.3", "17"]], r"line \d is not a point"),
        (lambda rows: [*rows, rows[1]], "twice"),
        (lambda rows: rows[:1], "no points"),
        (lambda rows: [*rows[:-1], rows[-1][:-3]], "differs from the first point"),
        (with_cell("parameter_seed", "5", slice(2, 3)), "line 3 differs .* in parameter_seed"),
        (with_cell("parameter_seed", "1.23457E+11"), "lost its digits"),
        (with_cell("parameter_carrier_hz", "4,000,000,000"), "under .* (thousands|plain|mark)"),
        (with_cell("parameter_speed_kmh", "51"), "parameters are not those"),
        (lambda rows: [*rows[:-1], ["#N/A", *rows[-1][1:]]], "#N/A.* not of this sweep"),
        (lambda rows: [*rows, ["#total", "", "", "0.3", "17"]], r"line \d is not a point"),
        (with_cell("snr_db", ""), r"points\[0\].snr_db is None"),
        (with_cell("complete", "maybe"), "neither true nor false"),
    ],
)
def test_or_it_names_the_cause(sweep, tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, change(sweep[1]))


@pytest.mark.parametrize("sweep", ["per"], indirect=True)
def test_a_code_rate_is_kept_from_becoming_a_date(sweep, tmp_path):
    results, rows = sweep
    assert "'1/2" in rows[1]
    assert load(tmp_path, with_cell("parameter_code_rate", "1/2")(rows)) == results
    with pytest.raises(ValueError, match="taken for a date"):
        load(tmp_path, with_cell("parameter_code_rate", "02-Jan")(rows))


def test_missing_rows_make_it_incomplete(sweep, tmp_path):
    with pytest.warns(UserWarning, match="1 of the sweep's points"):
        assert not load(tmp_path, sweep[1][:-1])["complete"]


def test_cells_under_no_heading_are_named(sweep, tmp_path):
    results, rows = sweep
    with pytest.warns(UserWarning, match="under no heading, first on line 2"):
        assert load(tmp_path, [rows[0], [*rows[1], "17"], *rows[2:]]) == results


def test_both_released_files_load_alike():
    assert otfs.load_results(DATA / "results-v1.csv") == otfs.load_results(DATA / "results-v1.json")


def test_a_name_keeps_its_spaces(tmp_path):
    (tmp_path / " a .csv").write_text("delay (ns),power (dB)\n0,0\n")
    fading = otfs.Fading(tmp_path / " a .csv", 0)
    results = otfs.ber(3, otfs.Frame(8, 8, 0), fading, frames=1, out=tmp_path / "r.csv")
    assert otfs.load_results(tmp_path / "r.csv") == results
