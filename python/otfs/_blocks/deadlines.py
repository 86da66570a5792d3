# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells whether a stream is live, and gives each frame of a live one a deadline.

A live receiver must keep up, so it gives up turbo passes on a frame that is late. Any other may
take its time.
"""

import math
import time
from collections.abc import Callable

import pmt

from .._sync.burst import Burst
from .results import Tag, TagValues

DEADLINE_TAG = "otfs_deadline"
# The buffer after the synchronizer holds many frames. One that has spent the time of
# this many in it gets no more turbo passes.
_MAX_FRAMES_LATE = 4
_MAX_FRAMES_EARLY = 3  # more than a source's own buffer and the threads' start account for
# Blocks' names: gr-uhd's, gr-soapy's and gr-iio's sources; and those that make samples on demand.
PACED = ("throttle", "usrp_source", "source", "fmcomms2_source", "otfs_sim_source")
_ON_DEMAND = (
    "file_source",
    "file_meta_source",
    "wavfile_source",
    "vector_source",
    "null_source",
    "sig_source",
    "noise_source",
    "fastnoise_source",
    "glfsr_source",
    "random_uniform_source",
    "otfs_packet_encoder",
)


def deadline_of(tags: TagValues) -> float:
    """Return the time of time.monotonic() after which a frame gets no more turbo passes."""
    return pmt.to_double(tags[DEADLINE_TAG]) if DEADLINE_TAG in tags else math.inf


class Pace:
    """Decides whether a synchronizer's input is live.

    With `live` None, it goes by the blocks upstream. If it does not know them, the stream is live
    until it has come faster than the air could bring it.
    """

    upstream: Callable[[], list[tuple[str, bool]]]  # each block's name, and whether it is a source

    def __init__(self, burst: Burst, live: bool | None) -> None:
        self._frame_seconds, self._rate = burst.frame_samples / burst.sample_rate, burst.sample_rate
        self._live = None if live is None else bool(live)
        self._air_time: float | None = None  # when the samples so far would have arrived

    def _by_name(self) -> bool | None:
        """Return whether the names of the blocks upstream show a live stream, or None if unsure."""
        blocks = self.upstream()
        if any(name in PACED for name, _ in blocks):
            return True
        sources = [name for name, is_source in blocks if is_source]
        return False if all(name.startswith(_ON_DEMAND) for name in sources) else None

    def count(self, samples: int) -> None:
        """Note that so many more samples have arrived."""
        if self._live is None and self._air_time is None:
            self._live, self._air_time = self._by_name(), time.monotonic()
        if self._live is None and self._air_time is not None:
            self._air_time += samples / self._rate
            if self._air_time > time.monotonic() + _MAX_FRAMES_EARLY * self._frame_seconds:
                self._live = False

    def tags(self) -> list[Tag]:
        """Return the deadline tag for a frame that has just been found, unless it needs none."""
        deadline = time.monotonic() + _MAX_FRAMES_LATE * self._frame_seconds
        return [] if self._live is False else [Tag(0, DEADLINE_TAG, pmt.from_double(deadline))]
