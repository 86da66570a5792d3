# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates a burst's time of arrival, as the leading edge of its pilots' power delay profile.

The synchronizer's own start of a frame is that of a window of delays. It leaves room ahead of the
first path, and moves as the echoes fade, so it is no measure of time.
"""

import numpy as np

from .._estimation.measurement import least_squares_taps
from .synchronizer import SyncedFrame

# Averaging so many pilots leaves the noise in the profile a ripple of 1 / sqrt(32), or 18%.
_PILOTS = 32
# A path counts if it has this share of the strongest one's power. That is above the pulse's
# first sidelobe, at -14 dB.
_MIN_PATH = 0.1


def arrival_after_start(synced: SyncedFrame) -> float:
    """Return the samples from synced.sample to where the preamble's first sample arrived.

    That is by the first path within 10 dB of the strongest, on the antenna that receives the
    frame best. It is right to a fraction of a sample for a lone path, and to half a symbol among
    echoes.
    """
    burst, piloted = synced.burst, synced.burst.piloted
    rows = piloted.pilot_rows(synced.piloted_body)[:: max(piloted.num_pilots // _PILOTS, 1)]
    profile = np.sum(abs(least_squares_taps(piloted.frame, rows)) ** 2, axis=0)
    profile = profile.reshape(burst.streams, -1).sum(axis=0)
    profile -= profile.min()  # the noise
    delay = int(np.argmax(profile >= _MIN_PATH * profile.max()))
    while delay + 1 < len(profile) and profile[delay + 1] > profile[delay]:
        delay += 1  # up the pulse's flank, to the path itself
    return synced.timing.first + (delay - burst.body_start) * synced.timing.step
