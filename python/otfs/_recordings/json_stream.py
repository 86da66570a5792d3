# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a large JSON document one value at a time, so that memory does not grow with it."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from .stream import Stream

_MOST_CHARACTERS = 1 << 20  # in one value
_SPACE = re.compile(r"\s*")


class JsonStream:
    """Raises ValueError for what is not JSON."""

    def __init__(self, file: Stream, size: int) -> None:
        start = file.read(min(size, 4))
        self._file, self._left = file, size - len(start)
        self._decode = codecs.getincrementaldecoder(json.detect_encoding(start))().decode
        self._text, self._at = self._decode(start), 0
        self._parse = json.JSONDecoder().raw_decode

    def _peek(self) -> str:
        """The next character that is not space, with room for a whole value behind it."""
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if not self._left or len(self._text) - self._at >= _MOST_CHARACTERS:
                return self._text[self._at : self._at + 1]
            data = self._file.read(min(self._left, _MOST_CHARACTERS))
            self._left = self._left - len(data) if data else 0
            self._text, self._at = self._text[self._at :] + self._decode(data), 0

    def _expect(self, options: str) -> str:
        found = self._peek()
        if not found or found not in options:
            raise ValueError(f"{found or 'the end'!r} stands where one of {options!r} belongs")
        self._at += 1
        return found

    def value(self) -> Any:
        self._peek()
        try:
            value, self._at = self._parse(self._text, self._at)
        except json.JSONDecodeError as error:
            limit = ", or a value is over the limit of 1 MiB" if self._left else ""
            raise ValueError(error.msg + limit) from None
        return value

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        if self._peek() == closing:
            self._expect(closing)
            return
        yield
        while self._expect("," + closing) == ",":
            yield

    def keys(self) -> Iterator[Any]:
        """Of an object. The caller reads each value, with value() or elements()."""
        for _ in self._members("{", "}"):
            key = self.value()
            self._expect(":")
            yield key

    def elements(self) -> Iterator[Any]:
        """Of a list."""
        return (self.value() for _ in self._members("[", "]"))
