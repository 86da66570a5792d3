# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables in text, as spreadsheets save them: in any encoding, and with any separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

Row = tuple[int, list[str]]  # with its line number


def decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a spreadsheet's own format: save it as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif 0 in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:  # the legacy code pages agree on all we read, the micro sign too
            text = data.decode("latin-1")
    return re.sub("[\ufeff\u200b\x1a]", "", text)


def with_ascii_minus(text: str) -> str:
    return re.sub("[\u2212\u2013]", "-", text)


def readings(text: str, trim: bool = True) -> Iterator[tuple[str, list[Row]]]:
    """Yield each likely separator, with the rows that it gives and that are not blank."""
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=trim
        )
        try:
            rows = [
                (reader.line_num, [cell.strip() if trim else cell for cell in cells])
                for cells in reader
            ]
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num}: {error}") from None
        yield delimiter, [row for row in rows if any(row[1])]
