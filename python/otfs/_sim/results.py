# SPDX-License-Identifier: GPL-3.0-or-later
"""Result files, in JSON or CSV. Each holds every parameter, and is its sweep's checkpoint."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from pathlib import Path
from typing import Any

from .._dsp import checks, spreadsheet
from . import result_csv
from .tally import measure_of

FORMAT, VERSION = "gr-otfs-results", 1
_MAX_BYTES = 1 << 27
_SPREADSHEET_DIGITS = 15

Results = dict[str, Any]


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"cannot tell the format of {path}: end it in .json or .csv")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist: make it first")


def identity(parameters: dict[str, Any]) -> str:
    return "x" + hashlib.sha256(json.dumps(parameters, sort_keys=True).encode()).hexdigest()[:16]


def points_of(parameters: dict[str, Any]) -> list[tuple[Any, ...]]:
    """The key of each point, in a sweep's order."""
    axes = [parameters[f"{name}s"] for name in measure_of(parameters).curve]
    return list(itertools.product(*axes, parameters["snr_db"]))


def _restore(results: Results) -> None:
    """Undoes a spreadsheet's sorting and rounding, and refuses what cannot be undone."""
    parameters, points = results["parameters"], results["points"]
    if identity(parameters) != results["experiment"]:
        raise ValueError(
            "its parameters are not those that it was written with: a spreadsheet may have rounded "
            "one, or a parameter_ column has been changed or removed"
        )
    measure = measure_of(parameters)
    places = {key: place for place, key in enumerate(points_of(parameters))}
    order = [places.pop(measure.key(point), None) for point in points]
    if None in order:
        raise ValueError(
            f"the point {measure.key(points[order.index(None)])} is there twice, "
            "or is not of this sweep"
        )
    points[:] = [point for _, point in sorted(zip(order, points))]
    for point in points:
        tally, chances = measure.recount(point), point[measure.chances]
        size = chances // max(tally.trials, 1)
        if chances != size * tally.trials or not 0 <= tally.failures <= tally.errors <= chances:
            raise ValueError(f"the counts of the point {measure.key(point)} contradict each other")
        for name, value in measure.describe(measure.key(point), tally, size).items():
            kept = point.get(name)
            if not isinstance(kept, float) or kept == float(f"{kept:.{_SPREADSHEET_DIGITS}g}"):
                point[name] = value
    if places:
        results["complete"] = False
        checks.caution(f"{len(places)} of the sweep's points are missing from its file")


def _from_csv(text: str) -> Results | None:
    results = result_csv.from_csv(text, trim=True)
    if results and identity(results["parameters"]) != results["experiment"]:
        return result_csv.from_csv(text, trim=False) or results  # a name may start with a space
    return results


def _parse(data: bytes) -> Results:
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is over the limit of {_MAX_BYTES >> 20} MiB")
    text = spreadsheet.decode(data)
    is_json = text.lstrip().startswith("{")
    results = json.loads(text) if is_json else _from_csv(text)
    if not results or results.get("format") != FORMAT:
        raise ValueError("it has no points in that format; use another name")
    if results["version"] > VERSION:
        raise ValueError(f"it has format version {results['version']}; upgrade gr-otfs")
    if not is_json:
        _restore(results)
    return results


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read a sweep's JSON or CSV file into the dictionary that the sweep returned."""
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        return _parse(data)
    except KeyError as error:
        cause = f"it has no {error}"
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        cause = str(error)
    raise ValueError(f"{path} is not a gr-otfs result file that can be read: {cause}")


def save(results: Results, path: Path) -> None:
    """Replaces the file in one step, so that a kill leaves either the old or the new."""
    is_csv = path.suffix.lower() == ".csv"
    text = (
        result_csv.to_csv(results)
        if is_csv
        else json.dumps(results, indent=2, allow_nan=False) + "\n"
    )
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(text.encode())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
