# SPDX-License-Identifier: GPL-3.0-or-later
"""A power-delay profile from a CSV file, as spreadsheets and np.savetxt() save them.

Whatever may be data is read, refused or named in a warning. Only words are passed over in silence.
"""

import os
import re
import unicodedata
from decimal import Decimal

from .._support import checks, spreadsheet
from .._support.spreadsheet import Row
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


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """Read columns headed like "delay (ns)" and "power (dB)", and optionally "LOS"."""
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
    delimiter, above, (line, header), below = _find_table(spreadsheet.with_ascii_minus(text))
    delay, power = _column(header, line, "delay|tau"), _column(header, line, "power|gain")
    scale = _NANOSECONDS[_delay_unit(header[delay], line)]
    if not _has(header[power], "db[mc]?"):
        raise ValueError(f"line {line}: {header[power]!r} has no unit: head it 'power (dB)'")
    _check_quotes(below, delimiter)
    has_labels = 0 not in (delay, power)
    rows, remarks = _without_comments(above, _split_at_spaces(below), has_labels)
    if not rows:
        raise ValueError(f"line {line}: no rows follow the header: give one for each path")

    for number, cells in rows:
        if any(cells[len(header) :]) or any(c for c, head in zip(cells, header) if not head):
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
    profile = Profile([p[0] for p in paths], [p[1] for p in paths], direct is not None)
    used = {delay, power, *_line_of_sight_columns(header)}
    if unused := [
        repr(heading)
        for column, heading in enumerate(header)
        if column not in used and any(cells[column] for _, cells in rows)
    ]:
        remarks.append(f"only delay, power and LOS are used, and not {', '.join(unused[:20])}")
    for remark in remarks:
        checks.caution(f"{name}: {remark}")
    return profile


def _has(cell: str, word: str) -> bool:
    return re.search(rf"(?<![^\W_])({word})(?![^\W_])", cell) is not None


def _count_numbers(cells: list[str]) -> int:
    """Return how many numbers are in the cells that hold nothing else, but for a leading #."""
    words = [cell.lstrip("#").split() for cell in cells]
    return sum(len(own) for own in words if all(map(_NUMBER.fullmatch, own)))


def _find_table(text: str) -> tuple[str, list[Row], Row, list[Row]]:
    """Return the separator, the rows above the header, the header, and the rows below it.

    A title or a comment may look like a header too. The header is the last such row, with a
    preference for one that has units, and then for one with no # in front.
    """
    readings = list(spreadsheet.readings(text))
    found = [header for reading in readings for header in _headers(*reading)]
    if not found:  # np.savetxt() separates with spaces unless it is told otherwise
        lines = enumerate(re.split("\r\n?|\n", text), 1)
        rows = [(number, [line.strip()]) for number, line in lines if line.strip()]
        found = _headers(" ", rows)
    if not found:
        raise ValueError("line 1: no header follows: start with a row like 'delay (ns),power (dB)'")
    _, delimiter, rows, index, header = max(found, key=lambda candidate: candidate[0])
    for line, cells in rows[:index]:
        if _count_numbers(cells) > 1 and not cells[0].startswith("#"):
            raise ValueError(f"line {line}: these numbers come before a header: keep one table")
    return delimiter, rows[:index], (rows[index][0], header), rows[index + 1 :]


def _headers(
    delimiter: str, rows: list[Row]
) -> list[tuple[tuple[bool, bool, int], str, list[Row], int, list[str]]]:
    """Return each row that may be the header: its rank, the table, its index and its headings."""
    found = []
    for index, (line, cells) in enumerate(rows):
        headings = _SPACED_HEADING.findall(cells[0][:1000]) if delimiter == " " else cells
        delays = {i for i, cell in enumerate(headings) if re.search("delay|tau", cell)}
        powers = {i for i, cell in enumerate(headings) if re.search("power|gain", cell)}
        if delays and powers and len(delays | powers) > 1:
            has_unit = any(_delay_units(headings[i]) for i in delays)
            if has_unit or delimiter != " ":
                rank = has_unit, not cells[0].startswith("#"), line
                found.append((rank, delimiter, rows, index, headings))
    return found


def _is_comment(cells: list[str], has_labels: bool) -> bool:
    """Tell a comment from a row that starts with a spreadsheet's error, or a label like #2."""
    first, rest = cells[0], cells[1:]
    if not first.startswith("#") or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    only_words = not _count_numbers(rest) and not any(cell.startswith("#") for cell in rest)
    delay_taken_out = not has_labels and _count_numbers([first]) > 0
    return only_words or delay_taken_out or re.match(r"#+\s", first) is not None


def _without_comments(
    above: list[Row], below: list[Row], has_labels: bool
) -> tuple[list[Row], list[str]]:
    """Return the paths' rows, and remarks on the rows whose # may have been meant otherwise."""
    rows = [row for row in below if not _is_comment(row[1], has_labels)]
    comments = [row for row in above if row[1][0].startswith("#")]
    comments += [row for row in below if _is_comment(row[1], has_labels)]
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
    listed = ", ".join(map(str, numbers[:10])) + ", ..." * (len(numbers) > 10)
    return f"line {listed}" if len(numbers) == 1 else f"lines {listed}"


def _check_quotes(rows: list[Row], delimiter: str) -> None:
    """A quote that is never closed takes the rows after it into its cell."""
    for last_line, cells in rows:
        inside = [line for cell in cells for line in cell.splitlines()[1:]]
        if any(_count_numbers(line.split(delimiter)) > 1 for line in inside):
            raise ValueError(
                f"line {last_line}: this row is inside a quote that an earlier line opens: close "
                "or remove that quote"
            )


def _split_at_spaces(rows: list[Row]) -> list[Row]:
    """np.savetxt() puts spaces between the numbers, whatever its header has between the names."""
    if any(len(cells) > 1 and not cells[0].startswith("#") for _, cells in rows):
        return rows
    return [
        (line, cells if len(cells) > 1 else re.findall(r"(?:#+\s+)?\S+", cells[0]))
        for line, cells in rows
    ]


def _column(header: list[str], line: int, names: str) -> int:
    found = [i for i, cell in enumerate(header) if re.search(names, cell)]
    if len(found) > 1:
        first, second = (header[i] for i in found[:2])
        raise ValueError(f"line {line}: {first!r} and {second!r} could both be meant: keep one")
    return found[0]


def _delay_units(heading: str) -> list[str]:
    rest = re.sub("delays?|tau", " ", heading)
    return [unit for unit, names in _UNIT_NAMES.items() if _has(rest, names)]


def _delay_unit(heading: str, line: int) -> str:
    if len(units := _delay_units(heading)) != 1:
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


def _line_of_sight_columns(header: list[str]) -> list[int]:
    return [i for i, cell in enumerate(header) if _has(cell, "los|line.of.sight")]


def _line_of_sight(header: list[str], rows: list[Row]) -> int | None:
    """The index of the row that a column of that name marks."""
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
