# SPDX-License-Identifier: GPL-3.0-or-later
"""The 16 bytes that tell the receiver how to read a frame."""

import struct
import zlib
from dataclasses import dataclass

VERSION = 1
SIZE = 16
MODULATIONS = ("qpsk", "16qam", "64qam")
CODE_RATES = ("none", "1/2", "2/3", "3/4")
_NO_START = 0xFFFFFF
_FIELDS = struct.Struct(">BBBBH3s3s")


class HeaderError(ValueError):
    """`counter` names the statistic that counts it."""

    def __init__(self, counter: str) -> None:
        super().__init__(counter)
        self.counter = counter


@dataclass(frozen=True)
class Header:
    modulation: str
    code_rate: str
    number: int  # of the frame, modulo 2^16
    length: int  # bytes of the payload that are used
    start: int | None  # where the first packet that starts in this frame does

    def pack(self) -> bytes:
        start = _NO_START if self.start is None else self.start
        fields = _FIELDS.pack(
            VERSION,
            MODULATIONS.index(self.modulation),
            CODE_RATES.index(self.code_rate),
            0,  # one antenna
            self.number,
            self.length.to_bytes(3, "big"),
            start.to_bytes(3, "big"),
        )
        return fields + zlib.crc32(fields).to_bytes(4, "big")

    @staticmethod
    def unpack(data: bytes) -> "Header":
        fields = data[: _FIELDS.size]
        if len(data) != SIZE or zlib.crc32(fields).to_bytes(4, "big") != data[_FIELDS.size :]:
            raise HeaderError("header_failures")
        version, modulation, code, antennas, number, *lengths = _FIELDS.unpack(fields)
        if (
            version != VERSION
            or modulation >= len(MODULATIONS)
            or code >= len(CODE_RATES)
            or antennas
        ):
            raise HeaderError("unknown_formats")
        length, start = (int.from_bytes(field, "big") for field in lengths)
        if start != _NO_START and start >= length:
            raise HeaderError("bad_lengths")
        first = None if start == _NO_START else start
        return Header(MODULATIONS[modulation], CODE_RATES[code], number, length, first)
