# SPDX-License-Identifier: GPL-3.0-or-later
"""Result files, in JSON or CSV. Each holds every parameter, and is its sweep's checkpoint."""

import csv
import io
import json
import os
from pathlib import Path
from typing import Any

FORMAT, VERSION = "gr-otfs-results", 1
_HEAD = ("format", "version", "experiment", "complete")
_PARAMETER = "parameter_"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'", '"')

Results = dict[str, Any]


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"cannot tell the format of {path}: end it in .json or .csv")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist: make it first")


def _to_cell(value: Any) -> str:
    """Text gets an apostrophe where a spreadsheet, or _from_cell(), would take it for more."""
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    return "'" + value if value.startswith(_FORMULA_STARTS) or _from_cell(value) != value else value


def _from_cell(cell: str) -> Any:
    if cell.startswith("'"):
        return cell[1:]
    try:
        return json.loads(cell) if cell else None
    except ValueError:
        return cell


def _to_csv(results: Results) -> str:
    shared = {key: results[key] for key in _HEAD}
    shared |= {_PARAMETER + key: value for key, value in results["parameters"].items()}
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(results["points"][0] | shared)
    writer.writerows(map(_to_cell, (point | shared).values()) for point in results["points"])
    return text.getvalue()


def _from_csv(text: str) -> Results:
    header, *lines = csv.reader(io.StringIO(text, newline=""))
    rows = [dict(zip(header, map(_from_cell, cells), strict=True)) for cells in lines]
    named = [key for key in header if key.startswith(_PARAMETER)]
    return {key: rows[0][key] for key in _HEAD} | {
        "parameters": {key.removeprefix(_PARAMETER): rows[0][key] for key in named},
        "points": [{k: v for k, v in row.items() if k not in (*_HEAD, *named)} for row in rows],
    }


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read a sweep's JSON or CSV file into the dictionary that the sweep returned."""
    try:
        text = Path(path).read_bytes().decode("utf-8-sig")
        results = json.loads(text) if text.lstrip().startswith("{") else _from_csv(text)
        known = results["format"] == FORMAT and results["version"] >= 1
    except (ValueError, LookupError, TypeError, csv.Error):
        known = False
    if not known:
        raise ValueError(f"{path} is not a gr-otfs result file: use another name")
    if results["version"] > VERSION:
        raise ValueError(f"{path} has format version {results['version']}: upgrade gr-otfs")
    return results


def save(results: Results, path: Path) -> None:
    """Replaces the file in one step, so that a kill leaves either the old or the new."""
    is_csv = path.suffix.lower() == ".csv"
    text = _to_csv(results) if is_csv else json.dumps(results, indent=2, allow_nan=False) + "\n"
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(text.encode())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
