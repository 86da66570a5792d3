# SPDX-License-Identifier: GPL-3.0-or-later
"""A reader of power-delay profiles in CSV files, as spreadsheets and np.savetxt() save them.

The header is found by its words, and tells the separator and the columns' units. Whatever may be
data is read, refused or named in a warning. Only words are passed over in silence.
"""

import os
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from .._support import checks, spreadsheet
from .._support.spreadsheet import Reading, Row
from .profiles import Profile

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
_SPREADSHEET_ERROR = re.compile(r"#(n/a|div/0!|value!|ref!|name\?|num!|null!|spill!|calc!)")
_SPACED_HEADING = re.compile(r"[^\s#(\[]+(?:\s*[(\[][^)\]]*[)\]])?")  # such as "delay (ns)"


class _Table(NamedTuple):
    """A file's rows, split at the header."""

    delimiter: str
    above: list[Row]
    header: Row
    below: list[Row]


class _Candidate(NamedTuple):
    """A row that may be the header."""

    rank: tuple[bool, bool, int]  # the highest wins: has a unit, has no # in front, comes last
    reading: Reading
    row_index: int
    headings: list[str]


class _Path(NamedTuple):
    delay_ns: float
    power_db: float


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """Return the profile in columns headed like "delay (ns)", "power (dB)" and optionally "LOS"."""
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        return parse_profile(data, os.fspath(path))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def parse_profile(data: bytes, name: str = "the profile") -> Profile:
    """Return the profile in a file's bytes. Warnings call the file `name`."""
    if len(data) > _MAX_BYTES:
        raise ValueError("the file is over the limit of 1 MiB: give one row for each path")
    text = unicodedata.normalize("NFKC", spreadsheet.decode(data)).lower()
    table = _find_table(spreadsheet.with_ascii_minus(text))
    line, header = table.header
    delay, power = _column(header, line, "delay|tau"), _column(header, line, "power|gain")
    scale = _NANOSECONDS[_delay_unit(header[delay], line)]
    if not _has(header[power], "db[mc]?"):
        raise ValueError(f"line {line}: {header[power]!r} has no unit: head it 'power (dB)'")
    _check_quotes(table.below, table.delimiter)
    has_labels = 0 not in (delay, power)  # the first column may then name the paths
    rows, remarks = _without_comments(table.above, _split_at_spaces(table.below), has_labels)
    if not rows:
        raise ValueError(f"line {line}: no rows follow the header: give one for each path")

    rows = [_padded(row, header) for row in rows]
    numbers = [row.cells[column] for row in rows for column in (delay, power)]
    mark = _decimal_mark(numbers, table.delimiter)
    paths = [
        _Path(
            delay_ns=float(_number(row.cells[delay], row.line, mark) * scale),
            power_db=float(_number(row.cells[power], row.line, mark)),
        )
        for row in rows
    ]
    for row, path in zip(rows, paths):
        if path.delay_ns < 0:
            raise ValueError(
                f"line {row.line}: the delay {row.cells[delay]} is negative: use 0 or more"
            )
    direct = _line_of_sight(header, rows)
    if direct is not None:  # a Profile has that path first
        paths.insert(0, paths.pop(direct))
    profile = Profile(
        [path.delay_ns for path in paths],
        [path.power_db for path in paths],
        line_of_sight=direct is not None,
    )
    used = {delay, power, *_line_of_sight_columns(header)}
    if unused := [
        repr(heading)
        for column, heading in enumerate(header)
        if column not in used and any(row.cells[column] for row in rows)
    ]:
        remarks.append(f"only delay, power and LOS are used, and not {', '.join(unused[:20])}")
    for remark in remarks:
        checks.caution(f"{name}: {remark}")
    return profile


def _padded(row: Row, header: list[str]) -> Row:
    """Return the row with a cell for each heading. A value under no heading is refused."""
    headed = zip(row.cells, header)
    if any(row.cells[len(header) :]) or any(cell for cell, heading in headed if not heading):
        raise ValueError(
            f"line {row.line}: it has values under no heading: if they come from decimal "
            "commas, separate the columns with semicolons"
        )
    return Row(row.line, row.cells + [""] * (len(header) - len(row.cells)))


def _has(cell: str, word: str) -> bool:
    """Return whether the pattern `word` occurs in the cell with no letter or digit beside it."""
    return re.search(rf"(?<![^\W_])({word})(?![^\W_])", cell) is not None


def _count_numbers(cells: list[str]) -> int:
    """Return how many numbers are in the cells that hold nothing else, but for a leading #."""
    split_cells = [cell.lstrip("#").split() for cell in cells]
    return sum(len(words) for words in split_cells if all(map(_NUMBER.fullmatch, words)))


def _find_table(text: str) -> _Table:
    """Return the table in the text, with whichever separator reveals its header.

    A title or a comment may look like a header too. The header is the last such row, with a
    preference for one that has units, and then for one with no # in front.
    """
    readings = list(spreadsheet.readings(text))
    candidates = [header for reading in readings for header in _header_candidates(reading)]
    if not candidates:  # np.savetxt() separates with spaces unless it is told otherwise
        lines = enumerate(re.split("\r\n?|\n", text), 1)
        rows = [Row(number, [line.strip()]) for number, line in lines if line.strip()]
        candidates = _header_candidates(Reading(" ", rows))
    if not candidates:
        raise ValueError("line 1: no header follows: start with a row like 'delay (ns),power (dB)'")
    best = max(candidates, key=lambda candidate: candidate.rank)
    rows, index = best.reading.rows, best.row_index
    for line, cells in rows[:index]:
        if _count_numbers(cells) > 1 and not cells[0].startswith("#"):
            raise ValueError(f"line {line}: these numbers come before a header: keep one table")
    header = Row(rows[index].line, best.headings)
    return _Table(best.reading.delimiter, rows[:index], header, rows[index + 1 :])


def _header_candidates(reading: Reading) -> list[_Candidate]:
    """Return each row that names a delay and a power in different cells."""
    delimiter, candidates = reading.delimiter, []
    for index, (line, cells) in enumerate(reading.rows):
        headings = _SPACED_HEADING.findall(cells[0][:1000]) if delimiter == " " else cells
        delays = {i for i, cell in enumerate(headings) if re.search("delay|tau", cell)}
        powers = {i for i, cell in enumerate(headings) if re.search("power|gain", cell)}
        if delays and powers and len(delays | powers) > 1:
            has_unit = any(_delay_units(headings[i]) for i in delays)
            if has_unit or delimiter != " ":
                rank = has_unit, not cells[0].startswith("#"), line
                candidates.append(_Candidate(rank, reading, index, headings))
    return candidates


def _is_comment(cells: list[str], has_labels: bool) -> bool:
    """Return whether a row is a comment. A spreadsheet's error or a label like #2 starts none."""
    first, others = cells[0], cells[1:]
    if not first.startswith("#") or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    only_words = not _count_numbers(others) and not any(cell.startswith("#") for cell in others)
    commented_delay = not has_labels and _count_numbers([first]) > 0
    return only_words or commented_delay or re.match(r"#+\s", first) is not None


def _without_comments(
    above: list[Row], below: list[Row], has_labels: bool
) -> tuple[list[Row], list[str]]:
    """Return the paths' rows, and remarks on the rows whose # may have been meant otherwise."""
    rows = [row for row in below if not _is_comment(row.cells, has_labels)]
    comments = [row for row in above if row.cells[0].startswith("#")]
    comments += [row for row in below if _is_comment(row.cells, has_labels)]
    remarks = []
    if skipped := [line for line, cells in comments if _count_numbers(cells)]:
        remarks.append(f"the numbers after # are left out as comments, on {_lines(skipped)}")
    hashed = [line for line, cells in rows if cells[0].startswith("#")]
    if hashed and any(_NUMBER.fullmatch(cells[0]) for _, cells in rows):
        remarks.append(
            f"# is read as part of a path's label on {_lines(hashed)}: for a comment, put a space "
            "after it"
        )
    return rows, remarks


def _lines(numbers: list[int]) -> str:
    """Return "line 3" or "lines 3, 5" for a message, with ten numbers at most."""
    listed = ", ".join(map(str, numbers[:10]))
    if len(numbers) > 10:
        listed += ", ..."
    return f"line {listed}" if len(numbers) == 1 else f"lines {listed}"


def _check_quotes(rows: list[Row], delimiter: str) -> None:
    """Refuse a quote that is never closed, which takes the rows after it into its cell."""
    for last_line, cells in rows:
        inside = [line for cell in cells for line in cell.splitlines()[1:]]
        if any(_count_numbers(line.split(delimiter)) > 1 for line in inside):
            raise ValueError(
                f"line {last_line}: this row is inside a quote that an earlier line opens: close "
                "or remove that quote"
            )


def _split_at_spaces(rows: list[Row]) -> list[Row]:
    """Return the rows split at their spaces, if the separator has split none of them.

    np.savetxt() puts spaces between the numbers, whatever its header has between the names.
    """
    if any(len(cells) > 1 and not cells[0].startswith("#") for _, cells in rows):
        return rows
    return [
        Row(line, cells if len(cells) > 1 else re.findall(r"(?:#+\s+)?\S+", cells[0]))
        for line, cells in rows
    ]


def _column(header: list[str], line: int, names: str) -> int:
    """Return the index of the one heading that matches the pattern `names`."""
    columns = [i for i, cell in enumerate(header) if re.search(names, cell)]
    if len(columns) > 1:
        first, second = (header[i] for i in columns[:2])
        raise ValueError(f"line {line}: {first!r} and {second!r} could both be meant: keep one")
    return columns[0]


def _delay_units(heading: str) -> list[str]:
    """Return each unit of time that a heading names."""
    remainder = re.sub("delays?|tau", " ", heading)
    return [unit for unit, names in _UNIT_NAMES.items() if _has(remainder, names)]


def _delay_unit(heading: str, line: int) -> str:
    """Return the one unit of time that a heading must name."""
    if len(units := _delay_units(heading)) != 1:
        raise ValueError(
            f"line {line}: {heading!r} has no clear unit: head it 'delay (ns)' or 'delay (us)'"
        )
    return units[0]


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """Return the numbers' decimal mark, or "" if it cannot be told.

    1,730 and 1.730 may be thousands. They count as decimals only if other numbers agree.
    """
    for cell in cells:
        if _NUMBER.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell):
            for mark in ".,":
                if mark in cell:
                    return mark
    return "." if delimiter == "," else ""


def _number(cell: str, line: int, mark: str) -> Decimal:
    """Return a cell's exact value. Any point or comma in it must be the decimal mark."""
    if not _NUMBER.fullmatch(cell):
        raise ValueError(f"line {line}: {cell!r} is not a number: give a delay and a power")
    if any(other in cell for other in ".," if other != mark):
        raise ValueError(
            f"line {line}: {cell!r} is ambiguous: use one decimal mark throughout, and no "
            "thousands separators"
        )
    return Decimal(cell.replace(",", "."))


def _line_of_sight_columns(header: list[str]) -> list[int]:
    return [i for i, cell in enumerate(header) if _has(cell, "los|line.of.sight")]


def _line_of_sight(header: list[str], rows: list[Row]) -> int | None:
    """Return the index of the row that a line-of-sight column marks, or None."""
    marked = None
    for column in _line_of_sight_columns(header):
        for index, (line, cells) in enumerate(rows):
            if cells[column] not in _YES | _NO or (cells[column] in _YES and marked is not None):
                raise ValueError(
                    f"line {line}: {cells[column]!r} under {header[column]!r} is not usable: "
                    "mark one path with yes, and leave the others empty"
                )
            if cells[column] in _YES:
                marked = index
    return marked
