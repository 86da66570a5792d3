# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that mixes a recording's signal down to zero frequency."""

from .. import _native_blocks
from .._blocks.results import Batch
from .._recordings.mixing import Downconverter, Offsets


class Tuner(_native_blocks.Stage):
    """Mixes one antenna's stream down by the offset that `offsets` gives for each sample."""

    def __init__(self, offsets: Offsets) -> None:
        mix = Downconverter(offsets)
        super().__init__("otfs_tuner", lambda samples: Batch(mix(samples.ravel())))
