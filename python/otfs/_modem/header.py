# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame header: the 16 bytes that tell the receiver how to read a frame.

docs/air-format.md specifies its fields. The last four bytes are a CRC-32 of the others.
"""

import struct
import zlib
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from .._fec.codewords import LDPC_RATES
from .._support import checks
from .._waveform.constellation import constellation
from .._waveform.frame import MAX_STREAMS, stream_count

VERSION = 1
SIZE = 16  # bytes
MODULATIONS = ("qpsk", "16qam", "64qam", "256qam")
FECS = ("convolutional", "ldpc")
_RATES = {"convolutional": ("none", "1/2", "2/3", "3/4"), "ldpc": LDPC_RATES}
CODE_RATES = ("none", *LDPC_RATES)
# Each code's gap in dB from Shannon's limit to where a packet is seldom lost, in white noise.
_GAPS_DB = {"ldpc": 2.5, "convolutional": 6, "none": 10}
_NO_START = 0xFFFFFF  # in the field `start`, if no packet starts in the frame
# Version, modulation, code, antennas, frame number, length and start.
_FIELDS = struct.Struct(">BBBBH3s3s")


class Coding(NamedTuple):
    """The modulation and coding scheme of a payload, and the streams in which it is sent."""

    modulation: str
    code_rate: str
    fec: str = "convolutional"
    streams: int = 1

    @property
    def needed_sinr(self) -> float:
        """The SINR that it needs, as a ratio: Shannon's 2^bits - 1, times its code's gap."""
        uncoded = self.code_rate == "none"
        bits = constellation(self.modulation).bits * (1 if uncoded else Fraction(self.code_rate))
        return (2 ** float(bits) - 1) * 10 ** (_GAPS_DB["none" if uncoded else self.fec] / 10)

    def __str__(self) -> str:
        text = f"{self.modulation.upper()} {self.code_rate}"
        text += " LDPC" if self.fec == "ldpc" else ""
        return f"{text}, {self.streams} streams" if self.streams > 1 else text


# The header's bytes 1 to 3, for each coding that may be sent.
_NUMBERS = {
    Coding(modulation, rate, fec, streams): (index, 16 * family + number, streams - 1)
    for streams in range(1, MAX_STREAMS + 1)
    for family, fec in enumerate(FECS)
    for number, rate in enumerate(_RATES[fec])
    for index, modulation in enumerate(MODULATIONS)
    if fec == "ldpc" or modulation != "256qam"
}
_CODINGS = {numbers: coding for coding, numbers in _NUMBERS.items()}


def checked_coding(modulation: str, code_rate: str | None, fec: str, streams: int = 1) -> Coding:
    """Return a user's choice as a Coding, or raise ValueError if the air format lacks it."""
    coding = Coding(
        checks.choice("modulation", modulation, MODULATIONS),
        checks.choice("code_rate", "none" if code_rate is None else code_rate, CODE_RATES),
        checks.choice("fec", fec, FECS),
    )
    if coding.fec == "ldpc" and coding not in _NUMBERS:
        raise ValueError(f"fec 'ldpc' needs a code_rate: use one of {', '.join(LDPC_RATES)}")
    if coding not in _NUMBERS:
        raise ValueError(
            f"modulation and code_rate {coding} need LDPC: use fec='ldpc' (--fec ldpc)"
        )
    return coding._replace(streams=stream_count(streams))


class HeaderError(ValueError):
    """A header that cannot be used. `counter` names the receiver's counter for the reason."""

    def __init__(self, counter: str) -> None:
        super().__init__(counter)
        self.counter = counter


@dataclass(frozen=True)
class Header:
    """The fields of a frame header."""

    coding: Coding
    number: int  # of the frame, modulo 2^16
    length: int  # bytes of the payload that are used
    start: int | None  # byte of the first packet that starts here; None under LDPC, or if none does

    def pack(self) -> bytes:
        """Return the header's SIZE bytes."""
        start = _NO_START if self.start is None else self.start
        fields = _FIELDS.pack(
            VERSION,
            *_NUMBERS[self.coding],
            self.number,
            self.length.to_bytes(3, "big"),
            start.to_bytes(3, "big"),
        )
        return fields + zlib.crc32(fields).to_bytes(4, "big")

    @staticmethod
    def unpack(data: bytes) -> "Header":
        """Return the header in these bytes, or raise HeaderError."""
        fields = data[: _FIELDS.size]
        if len(data) != SIZE or zlib.crc32(fields).to_bytes(4, "big") != data[_FIELDS.size :]:
            raise HeaderError("header_failures")
        version, modulation, code, antennas, number, *three_bytes = _FIELDS.unpack(fields)
        if version != VERSION or (modulation, code, antennas) not in _CODINGS:
            raise HeaderError("unknown_formats")
        length, start = (int.from_bytes(field, "big") for field in three_bytes)
        if start != _NO_START and start >= length:
            raise HeaderError("bad_lengths")
        first = None if start == _NO_START else start
        return Header(_CODINGS[modulation, code, antennas], number, length, first)
