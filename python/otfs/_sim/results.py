# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading and writing result files, in JSON or CSV.

Each holds every parameter, and is its sweep's checkpoint. A hash of the parameters shows whether
they have been edited, and the rates are worked out again from the counts.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import os
import reprlib
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from .._support import checks, spreadsheet
from .._support.files import named_errors
from . import result_csv, result_fields, result_over
from .measures import MEASURES, ErrorMeasure, measure_of
from .result_fields import checked, field, types_of
from .tally import Measure, PointKey

FORMAT = result_csv.FORMAT
_NEWEST_VERSION = 4
_MAX_BYTES = 1 << 27
_MAX_POINTS = 1 << 20
_ROUNDING = 1e-5  # the relative error of a number that a spreadsheet saves as it shows it
_SPREADSHEET_DIGITS = 15  # the significant digits that a spreadsheet keeps

Results = dict[str, Any]


def check_name(path: Path) -> None:
    """Raise ValueError unless results can be saved under this name."""
    if path.suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"cannot tell the format of {path}: end it in .json or .csv")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist: make it first")


def version_for(parameters: dict[str, Any], points: list[dict[str, Any]]) -> int:
    """Return the oldest version of the format whose readers get this sweep right.

    Version 2 adds the parameter "over", and a point's "distinct_channels". Version 3 adds the
    measure "sensing", and version 4 a second stream.
    """
    cases = result_over.case_parameters(parameters)
    if any((own | dict(case)).get("streams") == 2 for case, own in cases.items()):
        return 4
    if parameters["measure"] == "sensing":
        return 3
    return 2 if "over" in parameters or any("distinct_channels" in p for p in points) else 1


def identity(parameters: dict[str, Any]) -> str:
    """Return the hash of the parameters, which a result file has under "experiment"."""
    return "x" + hashlib.sha256(json.dumps(parameters, sort_keys=True).encode()).hexdigest()[:16]


def _axes(measure: Measure) -> dict[str, str]:
    """Return, for each field of a point's key, the parameter that lists its values."""
    return {name: f"{name}s" for name in measure.curve} | {"snr_db": "snr_db"}


def points_of(parameters: dict[str, Any]) -> list[PointKey]:
    """Return the key of each point, in a sweep's order."""
    measure = measure_of(parameters)
    axes = {name: parameters[axis] for name, axis in _axes(measure).items() if name != "snr_db"}
    axes["case"] = result_over.cases_of(result_over.swept(parameters))
    axes["snr_db"] = parameters["snr_db"]
    return [PointKey(**dict(zip(axes, values))) for values in itertools.product(*axes.values())]


def is_as_written(results: Results) -> bool:
    """Return whether the parameters still give the hash that the sweep stored beside them."""
    return bool(identity(results["parameters"]) == results["experiment"])


def _restore_parameters(results: Results) -> None:
    """Give the parameters their types again, and check those that say what the points are."""
    parameters = field(results, "parameters", dict)
    result_over.restore(parameters)
    types = types_of(parameters.get("measure"))
    if not is_as_written(results):
        parameters.update({k: result_fields.parameter(k, v, types) for k, v in parameters.items()})
    if not is_as_written(results):
        for name, value in parameters.items():
            if name in types and value is not None and not isinstance(value, list):
                checked(value, types[name], f"parameters.{name}")
    if (name := field(parameters, "measure", str, "parameters.")) not in MEASURES:
        raise ValueError(f"parameters.measure is {name!r}, and should be {' or '.join(MEASURES)}")
    measure = measure_of(parameters)
    field(parameters, measure.limit, int, "parameters.")
    if isinstance(measure, ErrorMeasure) and parameters.get("max_errors", "missing") is not None:
        field(parameters, "max_errors", int, "parameters.")
    for axis in _axes(measure).values():
        for index, value in enumerate(field(parameters, axis, list, "parameters.")):
            checked(value, types.get(axis, str), f"parameters.{axis}[{index}]")
    check_size(parameters)


def check_size(parameters: dict[str, Any]) -> None:
    """Raise ValueError if a sweep has more points than a result file may hold."""
    axes = [parameters[axis] for axis in _axes(measure_of(parameters)).values()]
    if math.prod(map(len, [*axes, *result_over.swept(parameters).values()])) > _MAX_POINTS:
        raise ValueError(f"the parameters make more than the limit of {_MAX_POINTS} points")


def _listed_value(value: Any, values: list[Any]) -> Any:
    """Return the one of a sweep's values that a point's stands for, although a spreadsheet may have
    rounded it. If there is none, return the point's own."""
    if value in values or type(value) not in (int, float) or not abs(value) < sys.float_info.max:
        return value
    numbers = [own for own in values if isinstance(own, (int, float))]
    nearest = min(numbers, key=lambda own: abs(own - value), default=value)
    return nearest if math.isclose(nearest, value, rel_tol=_ROUNDING) else value


def _restore_case(point: dict[str, Any], axes: result_over.Axes, place: str) -> None:
    """Check a point's value of each swept setting, and give it the type that the sweep has."""
    for name, values in axes.items():
        if name not in point:
            raise ValueError(f"{place}.{name} is missing")
        value = None if point[name] == [] else _listed_value(point[name], values)
        if value not in values:
            raise ValueError(
                f"{place}.{name} is {reprlib.repr(value)}, which is not of this sweep: see "
                "parameters.over_values"
            )
        point[name] = values[values.index(value)]


def _restore_point(
    point: dict[str, Any], measure: Measure, parameters: dict[str, Any], place: str
) -> None:
    """Check a point's counts, and work out again the rates that are rounded or out of date.

    `parameters` are its sweep's, and `place` is its name in a message.
    """
    types, limit = types_of(parameters["measure"]), parameters[measure.limit]
    for name in (*measure.curve, "snr_db", *measure.columns):
        point[name] = field(point, name, types.get(name, str), f"{place}.")
    tally, chances = measure.recount(point), point[measure.chances]
    trials, size = measure.counts[0], chances // max(tally.trials, 1)
    for consistent, names in (
        (chances == size * tally.trials and chances >= tally.trials, (measure.chances, trials)),
        (point[measure.limit] <= limit, (measure.limit, f"parameters.{measure.limit}")),
        *measure.conditions(tally, size),
    ):
        if not consistent:
            raise ValueError(
                f"the counts of {place}, {measure.key(point)}, contradict each other: see "
                + " and ".join(names)
            )
    if point.get("distinct_channels") is None:  # a table has a cell for it in every row
        point.pop("distinct_channels", None)
    elif field(point, "distinct_channels", int, f"{place}.") < 2:
        raise ValueError(f"{place}.distinct_channels should be 2 or more")
    distinct = int(point.get("distinct_channels", 0)) or None
    for name, value in measure.describe(measure.key(point), tally, size, distinct).items():
        # Another SciPy may differ in an interval's last digits, so one with all its digits stays.
        kept = point.get(name)
        if not (
            isinstance(kept, float)
            and isinstance(value, float)
            and kept != float(f"{kept:.{_SPREADSHEET_DIGITS}g}")
            and math.isclose(kept, value, rel_tol=1e-6)
        ):
            point[name] = value


def _restore_points(results: Results) -> None:
    """Undo another program's sorting and rounding, and refuse what cannot be undone."""
    if isinstance(results.get("points"), dict):  # MATLAB's list of one
        results["points"] = [results["points"]]
    parameters, points = results["parameters"], field(results, "points", list)
    measure = measure_of(parameters)
    places = {key: place for place, key in enumerate(points_of(parameters))}
    order = []
    for index, point in enumerate(points):
        place = f"points[{index}]"
        _restore_case(checked(point, dict, place), result_over.swept(parameters), place)
        if "snr_db" in point:
            point["snr_db"] = _listed_value(point["snr_db"], parameters["snr_db"])
        _restore_point(point, measure, parameters, place)
        for name, axis in _axes(measure).items():
            if measure.key(point) not in places and point[name] not in parameters[axis]:
                raise ValueError(
                    f"{place}.{name} is {point[name]!r}, which is not of this sweep: see "
                    f"parameters.{axis}"
                )
        if (key := measure.key(point)) not in places:
            raise ValueError(f"{place}, {key}, is there twice")
        order.append(places.pop(key))
    points[:] = [point for _, point in sorted(zip(order, points))]
    if places:
        results["complete"] = False
        checks.caution(f"{len(places)} of the sweep's points are missing from its file")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object, or refuse one that has a key twice: json would keep only the last."""
    if len(record := dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"{name} is given twice in one object: keep one")
    return record


def _from_csv(text: str) -> Results | None:
    """Return the results in a table, with its cells trimmed unless that spoils the hash."""
    results = result_csv.from_csv(text, trim=True)
    if results and not is_as_written(results):
        return result_csv.from_csv(text, trim=False) or results  # a name may start with a space
    return results


def _parse(data: bytes) -> Results:
    """Return the results in a file's bytes, checked, or raise a ValueError that says why not."""
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is over the limit of {_MAX_BYTES >> 20} MiB")
    text = spreadsheet.decode(data)
    is_json = text.lstrip().startswith("{")
    results = json.loads(text, object_pairs_hook=_without_repeats) if is_json else _from_csv(text)
    if not results:
        raise ValueError(
            "it neither starts with {, as its JSON does, nor has its CSV's header; use another name"
        )
    if results.get("format") != FORMAT:
        raise ValueError(f"its format is not {FORMAT!r}; use another name")
    results["version"] = field(results, "version", int)
    if results["version"] > _NEWEST_VERSION:
        raise ValueError(f"it has format version {results['version']}; upgrade gr-otfs")
    results["complete"] = field(results, "complete", bool)
    field(results, "experiment", str)
    _restore_parameters(results)
    if not is_json and not is_as_written(results):
        raise ValueError(
            "its parameters are not those that it was written with: a spreadsheet may have rounded "
            "one, or a parameter_ column has been changed or removed"
        )
    _restore_points(results)
    return results


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read a sweep's JSON or CSV file into the dictionary that the sweep returned.

    Rates are worked out again from the counts. A field that is missing or unusable is named in a
    ValueError.
    """
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        results = _parse(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a gr-otfs result file that can be read: {error}") from None
    if not is_as_written(results):
        checks.caution(
            f"{path}: its parameters or its experiment have been edited, so the parameters may not "
            "be those of its points"
        )
    return results


def save(results: Results, path: Path) -> None:
    """Write the results as the path's ending says. The file is replaced in one step, so that a kill
    leaves either the old or the new."""
    is_csv = path.suffix.lower() == ".csv"
    text = (
        result_csv.to_csv(results)
        if is_csv
        else json.dumps(results, indent=2, allow_nan=False) + "\n"
    )
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with named_errors(path):
            partial.write_bytes(text.encode())
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
