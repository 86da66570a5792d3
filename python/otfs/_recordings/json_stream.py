# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a large JSON document one value at a time, so that memory does not grow with it."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from .stream import Stream

_MAX_CHARACTERS = 1 << 20  # in one value
_SPACE = re.compile(r"\s*")


class JsonStream:
    """A reader of the JSON document in the next `size` bytes of a stream.

    Its methods raise ValueError for what is not JSON.
    """

    def __init__(self, file: Stream, size: int) -> None:
        start = file.read(min(size, 4))
        self._file, self._unread = file, size - len(start)
        self._decode = codecs.getincrementaldecoder(json.detect_encoding(start))().decode
        self._text, self._position = self._decode(start), 0
        self._parse = json.JSONDecoder().raw_decode

    def _peek(self) -> str:
        """Return the next character that is not space, and read far enough for a whole value."""
        while True:
            if space := _SPACE.match(self._text, self._position):
                self._position = space.end()
            if not self._unread or len(self._text) - self._position >= _MAX_CHARACTERS:
                return self._text[self._position : self._position + 1]
            data = self._file.read(min(self._unread, _MAX_CHARACTERS))
            self._unread = self._unread - len(data) if data else 0
            self._text, self._position = self._text[self._position :] + self._decode(data), 0

    def _expect(self, options: str) -> str:
        """Consume and return the next character, which must be one of `options`."""
        character = self._peek()
        if not character or character not in options:
            raise ValueError(f"{character or 'the end'!r} stands where one of {options!r} belongs")
        self._position += 1
        return character

    def value(self) -> Any:
        """Consume and return the next value, whole."""
        self._peek()
        try:
            value, self._position = self._parse(self._text, self._position)
        except json.JSONDecodeError as error:
            limit = ", or a value is over the limit of 1 MiB" if self._unread else ""
            raise ValueError(error.msg + limit) from None
        return value

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        """Consume brackets and commas, and yield wherever the caller is to read a member."""
        self._expect(opening)
        if self._peek() == closing:
            self._expect(closing)
            return
        yield
        while self._expect("," + closing) == ",":
            yield

    def keys(self) -> Iterator[Any]:
        """Yield the keys of the next object. The caller reads each one's value, with value() or
        elements()."""
        for _ in self._members("{", "}"):
            key = self.value()
            self._expect(":")
            yield key

    def elements(self) -> Iterator[Any]:
        """Return an iterator over the elements of the next list."""
        return (self.value() for _ in self._members("[", "]"))
