# SPDX-License-Identifier: GPL-3.0-or-later
"""A power-delay profile from a CSV file, as spreadsheets save them."""

import os
import re
import unicodedata
from decimal import Decimal

from . import spreadsheet
from .profiles import Profile
from .spreadsheet import Row

_MAX_BYTES = 1 << 20
_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
_UNIT_NAMES = {
    "ns": r"ns|nsecs?|nanoseconds?",
    "us": r"[uμ]s|[uμ]secs?|microseconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "s": r"s|secs?|seconds?",
}
_YES, _NO = {"1", "yes", "y", "true", "x", "los"}, {"", "0", "no", "n", "false", "nlos"}
_NUMBER = re.compile(r"[-+]?(\d{1,30}[.,]?\d{0,30}|[.,]\d{1,30})(e[-+]?\d{1,3})?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """Read columns headed like "delay (ns)" and "power (dB)", and optionally "LOS"."""
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        return parse_profile(data)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def parse_profile(data: bytes) -> Profile:
    if len(data) > _MAX_BYTES:
        raise ValueError("the file is over the limit of 1 MiB: give one row for each path")
    text = unicodedata.normalize("NFKC", spreadsheet.decode(data)).lower()
    delimiter, (line, header), rows = _find_table(spreadsheet.with_ascii_minus(text))
    delay, power = _column(header, line, "delay|tau"), _column(header, line, "power|gain")
    scale = _NANOSECONDS[_delay_unit(header[delay], line)]
    if not _has(header[power], "db[mc]?"):
        raise ValueError(f"line {line}: {header[power]!r} has no unit: head it 'power (dB)'")
    if not rows:
        raise ValueError(f"line {line}: no rows follow the header: give one for each path")

    for number, cells in rows:
        if any(cells[len(header) :]) or any(c for c, name in zip(cells, header) if not name):
            raise ValueError(
                f"line {number}: it has values under no heading: if they come from decimal "
                "commas, separate the columns with semicolons"
            )
        cells += [""] * (len(header) - len(cells))
    mark = _decimal_mark([(n, cells[c]) for n, cells in rows for c in (delay, power)], delimiter)
    paths = [
        (float(_number(cells[delay], n, mark) * scale), float(_number(cells[power], n, mark)))
        for n, cells in rows
    ]
    for (number, cells), (value, _) in zip(rows, paths):
        if value < 0:
            raise ValueError(f"line {number}: the delay {cells[delay]} is negative: use 0 or more")
    direct = _line_of_sight(header, rows)
    paths.insert(0, paths.pop(direct or 0))
    return Profile([p[0] for p in paths], [p[1] for p in paths], direct is not None)


def _has(cell: str, word: str) -> bool:
    return re.search(rf"(?<![^\W_])({word})(?![^\W_])", cell) is not None


def _find_table(text: str) -> tuple[str, Row, list[Row]]:
    """A title may look like a header too, so the header is the last row that does."""
    found = []
    for delimiter, rows in spreadsheet.readings(text):
        for index, (line, cells) in enumerate(rows):
            delays = {i for i, cell in enumerate(cells) if re.search("delay|tau", cell)}
            powers = {i for i, cell in enumerate(cells) if re.search("power|gain", cell)}
            if delays and powers and len(delays | powers) > 1:
                found.append((line, delimiter, rows, index))
    if not found:
        raise ValueError("line 1: no header follows: start with a row like 'delay (ns),power (dB)'")
    _, delimiter, rows, index = max(found, key=lambda candidate: candidate[0])
    for line, cells in rows[:index]:
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > 1:
            raise ValueError(f"line {line}: these numbers come before a header: keep one table")
    return delimiter, rows[index], rows[index + 1 :]


def _column(header: list[str], line: int, names: str) -> int:
    found = [i for i, cell in enumerate(header) if re.search(names, cell)]
    if len(found) > 1:
        first, second = (header[i] for i in found[:2])
        raise ValueError(f"line {line}: {first!r} and {second!r} could both be meant: keep one")
    return found[0]


def _delay_unit(heading: str, line: int) -> str:
    rest = re.sub("delays?|tau", " ", heading)
    units = [unit for unit, names in _UNIT_NAMES.items() if _has(rest, names)]
    if len(units) != 1:
        raise ValueError(
            f"line {line}: {heading!r} has no clear unit: head it 'delay (ns)' or 'delay (us)'"
        )
    return units[0]


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """1,730 and 1.730 may be thousands. They count as decimals only if other numbers agree."""
    for _, cell in cells:
        if _NUMBER.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell):
            for mark in ".,":
                if mark in cell:
                    return mark
    return "." if delimiter == "," else ""


def _number(cell: str, line: int, mark: str) -> Decimal:
    if not _NUMBER.fullmatch(cell):
        raise ValueError(f"line {line}: {cell!r} is not a number: give a delay and a power")
    if any(other in cell for other in ".," if other != mark):
        raise ValueError(
            f"line {line}: {cell!r} is ambiguous: use one decimal mark throughout, and no "
            "thousands separators"
        )
    return Decimal(cell.replace(",", "."))


def _line_of_sight(header: list[str], rows: list[Row]) -> int | None:
    """The index of the row that a column of that name marks."""
    marked = None
    for column in (i for i, cell in enumerate(header) if _has(cell, "los|line.of.sight")):
        for index, (line, cells) in enumerate(rows):
            if cells[column] not in _YES | _NO or (cells[column] in _YES and marked is not None):
                raise ValueError(
                    f"line {line}: {cells[column]!r} under {header[column]!r} is not usable: "
                    "mark one path with yes, and leave the others empty"
                )
            if cells[column] in _YES:
                marked = index
    return marked
