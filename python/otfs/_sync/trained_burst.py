# SPDX-License-Identifier: GPL-3.0-or-later
"""The format of a burst whose frame has a user's own pilot, in its version 1:

    rising chirp | falling chirp | opening training | gap | body | closing training

The synchronizer can assume nothing of such a pilot: it may be anywhere on the grid, and lie under
the data. So the burst brings known symbols of its own. Each training is the same short frame, with
Zadoff-Chu pilots and known data. With the chirps, the opening one is a whole burst of the usual
format, which every step of the synchronizer can measure. Lengths and positions are in symbols.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _native
from .._support import checks
from .._support.checks import Samples
from .._waveform.constellation import map_bits
from .._waveform.frame import Frame, layout_of
from .._waveform.known_bits import known_bits
from .._waveform.modulation import add_guard, modulate
from .burst import Burst

_TRAINING_BLOCKS = 16
# A training lasts about this share of the frame, or more. At 10 dB it then gives the carrier offset
# to a tenth of a cycle in a frame, which is close enough to count the cycles between the two.
_TRAINING_SHARE = 1 / 16


@dataclass(frozen=True)
class TrainedBurst(Burst):
    """Describes the bursts of a frame with an otfs.Pilot. Ask `piloted` about pilots."""

    def _check_blocks(self) -> None:
        """Accept any number of blocks, since the trainings have the pilots that are needed."""

    @property
    def piloted(self) -> Burst:
        """Return the burst that is made of the chirps and the opening training."""
        return self._opening

    @cached_property
    def _opening(self) -> Burst:
        frame = self.frame
        wanted = int(_TRAINING_SHARE * self.layout.size) // _TRAINING_BLOCKS
        # A block has a pilot of 2 L - 1 symbols, and data at least as long as the pilot's echo.
        M = max(min(wanted, frame.M), 3 * self.taps)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a low spacing, which the user did not choose
            spacing = frame.sample_rate / M
            return Burst(
                Frame(M, _TRAINING_BLOCKS, frame.guard, "rcp", "otfs", spacing, "zadoff-chu")
            )

    @cached_property
    def training(self) -> Samples:
        """Return the symbols of each training."""
        frame = self.piloted.frame
        data = map_bits(known_bits("training", 2 * frame.num_symbols))
        return add_guard(frame, modulate(frame, data))

    @cached_property
    def chirp_length(self) -> int:
        """Return K, the length of each chirp."""
        return self.piloted.chirp_length

    @cached_property
    def closing_delay(self) -> int:
        """Return the distance from the opening training to the closing one."""
        return self.body_start + self.body_length - self.piloted.body_start

    @property
    def closing_length(self) -> int:
        """Return the length of the closing training."""
        return len(self.training)

    def kernel(self) -> _native.Burst:
        """Return the format of `piloted`, as the steps in lib/core/sync take it."""
        return self.piloted.kernel()

    def symbols(self, samples: Samples, stream: int = 0) -> Samples:
        """Return the symbols of the burst for one frame's num_samples."""
        return np.concatenate([super().symbols(samples, stream), self.training])


def burst_for(frame: Frame) -> Burst:
    """Return the format of the framer's bursts for a frame."""
    own_pilot = layout_of(checks.instance("frame", frame, Frame)).own_pilot
    return TrainedBurst(frame) if own_pilot else Burst(frame)
