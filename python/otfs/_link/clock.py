# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a receiver's samples lag behind its radio, by the host's own clock.

A timed burst must be booked ahead of the radio's present time. The samples only show an earlier
one, and much earlier after the host has been busy. The least difference that has been seen between
the host's clock and the samples' is that of a stream with no backlog; any more is lag.
"""

import math

_DRIFT = 500e-6  # by which the radio's clock may run slower than the host's
_MOST_LAG_SECONDS = 1.0  # no driver holds more, so the stream must have stood still


class LagMeter:
    """Compares the times of the samples with the times at which they are handled."""

    def __init__(self) -> None:
        self._least_difference, self._last = math.inf, 0.0

    def lag(self, sample_time: float, host_time: float) -> float:
        """Return the seconds by which the sample of this time is handled later than it could be.

        That also updates the least difference. After a lag of a second it starts again from zero.
        """
        difference = host_time - sample_time
        least = min(self._least_difference + _DRIFT * (host_time - self._last), difference)
        self._least_difference = least if difference - least < _MOST_LAG_SECONDS else difference
        self._last = host_time
        return difference - self._least_difference
