# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables in text, as spreadsheets save them: in any encoding, and with any separator.

The encoding is told from the first bytes. The separator is not guessed here: the caller is given a
reading for each candidate, and keeps the one in which it finds its header.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

_WORKBOOK_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # ZIP (.xlsx, .ods) and OLE (.xls)
_INVISIBLE = "[\ufeff\u200b\x1a]"  # byte-order mark, zero-width space, and DOS's end of file


class Row(NamedTuple):
    """One row of a table."""

    line: int  # counted from 1; the last line, if a quoted cell spans several
    cells: list[str]


class Reading(NamedTuple):
    """A text as a table, on the assumption of one separator."""

    delimiter: str
    rows: list[Row]  # without the blank ones


def decode(data: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise ValueError("this is a spreadsheet's own format: save it as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif 0 in data[:2]:  # UTF-16 with no byte-order mark
        text = data.decode("utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:  # the legacy code pages agree on all we read, the micro sign too
            text = data.decode("latin-1")
    return re.sub(_INVISIBLE, "", text)


def with_ascii_minus(text: str) -> str:
    """Return the text with a hyphen in place of each Unicode minus sign and en dash."""
    return re.sub("[\u2212\u2013]", "-", text)


def readings(text: str, trim: bool = True) -> Iterator[Reading]:
    """Yield a reading for each likely separator. `trim` strips the space around each cell."""
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=trim
        )
        try:
            rows = [
                Row(reader.line_num, [cell.strip() if trim else cell for cell in cells])
                for cells in reader
            ]
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num}: {error}") from None
        yield Reading(delimiter, [row for row in rows if any(row.cells)])
