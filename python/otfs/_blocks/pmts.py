# SPDX-License-Identifier: GPL-3.0-or-later
"""Converts dictionaries and protocol data units (PDUs) to and from GNU Radio's PMTs."""

from typing import Any

import pmt
from numpy.typing import NDArray

from .. import _native_blocks
from .._channel.response import Response


def to_dict(base: Any = pmt.PMT_NIL, /, **values: Any) -> Any:
    """Return a dictionary of numbers, text, arrays and times, added to `base`, which must have
    none of their keys."""
    return _native_blocks.extend_dict(base, values)


def from_dict(dictionary: Any) -> dict[str, Any]:
    """Return the values in a PMT dictionary that to_dict() has made."""
    return _native_blocks.dict_from_pmt(dictionary)


def field(dictionary: Any, key: str) -> Any:
    """Return the PMT under a key of a PMT dictionary, or PMT_NIL."""
    return pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL)


def number(dictionary: Any, key: str) -> float:
    """Return the real number under a key of a PMT dictionary."""
    return pmt.to_double(field(dictionary, key))


def to_pdu(data: NDArray[Any] | bytes, base: Any = pmt.PMT_NIL, /, **metadata: Any) -> Any:
    """Return a PDU of the data, whose metadata is as to_dict() would make it."""
    return _native_blocks.make_pdu(data, base, metadata)


def sequence(message: Any) -> int:
    """Return the sequence number of a packet from the receiver."""
    return pmt.to_long(field(pmt.car(message), "sequence"))


def pdu_data(message: Any) -> NDArray[Any]:
    """Return a copy of the data of a PDU, or of a bare vector, as a flat array."""
    return _native_blocks.vector_from_pmt(message)


def packet_of(message: Any) -> bytes:
    """Return the bytes of a PDU, of a bare vector of bytes, or of a text in UTF-8. Raise
    ValueError for any other message."""
    data = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_symbol(data):
        return pmt.symbol_to_string(data).encode()
    if not pmt.is_u8vector(data):
        raise ValueError(
            "a message is dropped: send a PDU whose data is a vector of bytes, or a text"
        )
    return pdu_data(data).tobytes()


def metadata_field(message: Any, key: Any) -> Any | None:
    """Return the value of a PMT key in a PDU's metadata, or None if the message has no such key."""
    entry = pmt.assq(key, pmt.car(message)) if pmt.is_pair(message) else pmt.PMT_F
    return pmt.cdr(entry) if pmt.is_pair(entry) else None


def read_response(message: Any) -> Response:
    """Return the delay-Doppler response in a message from the receiver's port "response"."""
    axes = pmt.car(message)
    power = pdu_data(message).reshape(-1, int(number(axes, "delays")))
    return Response(power, number(axes, "delay_step_s"), number(axes, "doppler_step_hz"))
