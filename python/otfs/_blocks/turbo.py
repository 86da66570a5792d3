# SPDX-License-Identifier: GPL-3.0-or-later
"""Turbo passes in the receiver's last stage, which finds out whether any are needed."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pmt

from .. import _native
from .._dsp.antennas import Antenna
from .._dsp.checks import Samples
from .._modem.equalization import Grid, GridTurbo
from .._modem.header import Coding
from .._modem.preset import Preset
from .._modem.reader import Retry
from . import pmts
from .pace import DEADLINE_TAG
from .tags import channel_from_pmt, channel_to_pmt

TURBO_TAG = "otfs_turbo"


def turbo_tag(antennas: Sequence[Antenna], exact: bool) -> Any:
    """What the equalizer was given."""
    heard = (
        pmt.cons(channel_to_pmt(a.channel, a.noise_var), _native.vector_to_pmt(a.received))
        for a in antennas
    )
    return pmt.cons(pmt.from_bool(bool(exact)), pmt.make_tuple(*heard))


class TurboPasses:
    def __init__(self, preset: Preset) -> None:
        self._preset = preset

    @cached_property
    def _turbo(self) -> GridTurbo:
        return GridTurbo(self._preset)

    def retry_for(self, tags: "_native._Tags", counts: Counter[str]) -> Retry | None:
        """For the frame that has these tags, and its own counts."""
        if TURBO_TAG not in tags:
            return None
        deadline = pmt.to_double(tags[DEADLINE_TAG]) if DEADLINE_TAG in tags else math.inf

        def in_time() -> bool:
            counts["frames_hurried"] += (late := time.monotonic() > deadline)
            return not late

        def next_pass() -> bool:
            counts["turbo_passes"] += (allowed := in_time())
            return allowed

        def retry(grid: Grid, coding: Coding, header: Samples | None) -> bytes | None:
            if not in_time():
                return None
            exact, heard = pmt.to_bool(pmt.car(tags[TURBO_TAG])), pmt.cdr(tags[TURBO_TAG])
            pairs = (pmt.tuple_ref(heard, i) for i in range(pmt.length(heard)))
            antennas = [
                Antenna(pmts.pdu_data(pair), *channel_from_pmt(pmt.car(pair))) for pair in pairs
            ]
            return self._turbo(grid, coding, header, antennas, exact, next_pass)

        return retry
