# SPDX-License-Identifier: GPL-3.0-or-later
"""A sender's file: a page of JSON that describes it, and then its ring of bursts.

The file is NAME.TOKEN.ring. It gets that name only once it is complete.
"""

import json
import math
import mmap
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .folder import lock

# A receiver that falls further behind has an overflow.
MAX_LAG_SECONDS = 0.4
# A receiver never renders further than this past its last look into the folder, and a sender is
# silent for as long after making its file. So each is heard from its first sample.
DISCOVERY_SECONDS = 0.05

_VERSION = 2  # of this file's layout, and of lib/core/virtual/burst_ring.h
_PAGE = 4096  # bytes
_RING_SECONDS = 0.5  # MAX_LAG_SECONDS, what is queued, and the eighth that may be being written
_LARGEST_RING = 1 << 22  # samples, which take 16 MiB for each stream


@dataclass(frozen=True)
class Description:
    """What a receiver must know of a sender, and never changes."""

    epoch: int  # the time of its tick 0, in seconds of CLOCK_MONOTONIC
    sample_rate: float  # ticks a second
    symbol_rate: float  # of its signal, for the SNR
    node: str | None
    options: dict[str, Any]  # of its address
    streams: int  # one for each of its antennas

    @property
    def capacity(self) -> int:
        """The samples of each stream that its ring holds."""
        return min(1 << math.ceil(math.log2(_RING_SECONDS * self.sample_rate)), _LARGEST_RING)

    @property
    def grace_seconds(self) -> float:
        """How late the rest of a burst may come, and still follow with no gap. Receivers wait for
        it, so that a busy machine delays a frame, and does not tear it."""
        return min(0.15, self.capacity / self.sample_rate / 3)


class RingFile(NamedTuple):
    """A sender's file, mapped into memory."""

    path: Path
    description: Description
    ring: _native.BurstRing


def _ring_in(descriptor: int, description: Description) -> _native.BurstRing:
    """Return the ring in an open file. Its mapping keeps the file open, with any lock."""
    memory = np.frombuffer(mmap.mmap(descriptor, 0), np.uint8, offset=_PAGE)
    return _native.BurstRing(memory, description.streams)


def create(folder: Path, name: str, description: Description, frequency: float) -> RingFile:
    """Return a new, locked file for a sender. Raises OSError if there is no room for it."""
    draft = folder / f"{name}.{os.urandom(8).hex()}.new"
    size = _PAGE + _native.BurstRing.bytes_for(description.capacity, description.streams)
    descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        lock(descriptor)
        # Take the memory now: a mapped page that cannot be had later would be a SIGBUS.
        os.posix_fallocate(descriptor, 0, size)
        text = json.dumps({"version": _VERSION, **asdict(description)})
        os.write(descriptor, text.encode().ljust(_PAGE))
        ring = _ring_in(descriptor, description)
        ring.frequency = frequency
        return RingFile(draft.rename(draft.with_suffix(".ring")), description, ring)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(
            f"a virtual radio cannot have {size / 2**20:.0f} MiB in {folder} ({error.strerror}): "
            "stop another sender, or enlarge that file system, as with Docker's --shm-size"
        ) from None
    finally:
        os.close(descriptor)


def names_in(folder: Path, name: str) -> set[str]:
    """Return the file names of the senders that are on the air of this name."""
    return {n for n in os.listdir(folder) if n.startswith(f"{name}.") and n.endswith(".ring")}


def attach(path: Path) -> RingFile:
    """Return a sender's file. Raises ValueError if this version of gr-otfs has not written it."""
    with path.open("r+b") as file:
        try:
            fields = json.loads(file.read(_PAGE))
            if fields.pop("version") == _VERSION:
                description = Description(**fields)
                return RingFile(path, description, _ring_in(file.fileno(), description))
        except (ValueError, TypeError, LookupError, AttributeError):
            pass
    raise ValueError(f"{path} is not of this version of gr-otfs: run the same one at both ends")
