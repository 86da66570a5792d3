# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a SigMF collection: recordings that were made together become the channels of one."""

import json
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np

from .._support import checks
from . import formats
from .recording import Recording
from .sigmf import Folder, open_pair
from .stream import CHUNK_BYTES, Stream

ENDING = ".sigmf-collection"
_MAX_STREAMS = 64


def _stream_names(stream: Stream) -> list[str]:
    """Return the base names in core:streams, whose entries are objects or [name, hash] pairs."""
    try:
        if len(text := stream.read(CHUNK_BYTES + 1)) > CHUNK_BYTES:
            raise ValueError("it is over the limit of 1 MiB")
        entries = json.loads(text)["collection"]["core:streams"]
        names = [entry[0] if isinstance(entry, list) else entry["name"] for entry in entries]
        if not 1 <= len(names) <= _MAX_STREAMS:
            raise ValueError(f"it has {len(names)} streams, and not 1 to {_MAX_STREAMS}")
        return [name.removesuffix(".sigmf-meta") for name in names]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(
            f"{stream.name} is not a SigMF collection that can be read ({type(error).__name__}: "
            f"{error}): mend its core:streams, or name one of its recordings"
        ) from None


def _interleaved(parts: list[Recording]) -> Iterator[bytes]:
    """Yield all channels of all parts, interleaved, as cf32. A part that ends early goes on as
    zeros, so that no sample of the others is lost."""
    sources = [part.pieces() for part in parts]
    buffered = [np.empty((0, part.channels), np.complex64) for part in parts]
    while True:
        for index, (part, source) in enumerate(zip(parts, sources)):
            while not len(buffered[index]) and (data := next(source, None)) is not None:
                buffered[index] = part.format.decode(data).reshape(-1, part.channels)
                if not data:
                    yield b""
        if not (count := min((len(rows) for rows in buffered if len(rows)), default=0)):
            break
        columns = [
            rows[:count] if len(rows) else np.zeros((count, rows.shape[1]), rows.dtype)
            for rows in buffered
        ]
        buffered = [rows[count:] for rows in buffered]
        yield np.hstack(columns).tobytes()
    longest = max(part.samples_read for part in parts)
    for part in parts:
        if part.samples_read < longest:
            checks.caution(
                f"{part.name} ends after {part.samples_read} of the collection's {longest} "
                "samples: zeros stand for the rest"
            )
    if any(part.truncated for part in parts):
        raise EOFError


def open_collection(folder: Folder, name: str) -> Recording:
    """Return the recordings that the collection `name` lists, as one with all their channels."""
    index = folder(name)
    names = _stream_names(index)
    here = PurePosixPath(name).parent
    parts = [open_pair(folder, f"{here / base}.sigmf-meta") for base in names]
    first = parts[0]
    if len(parts) == 1:
        return first
    if any((part.rate, part.centres) != (first.rate, first.centres) for part in parts):
        raise ValueError(
            f"the recordings of {index.name} differ in their sample rate or centre, so they are "
            f"not antennas of one receiver: name one of {', '.join(names)}"
        )
    return Recording(
        index.name,
        _interleaved(parts),
        formats.named("cf32"),
        first.rate,
        centres=first.centres,
        may_retune=first.may_retune,
        preset=first.preset,
        channels=sum(part.channels for part in parts),
    )
