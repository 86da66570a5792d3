# SPDX-License-Identifier: GPL-3.0-or-later
"""The outage bound: the errors that no code can avoid, if the sender does not know the channel."""

import math
from collections.abc import Sequence

import scipy.special

from .._channel.antennas import Antenna
from .._detection.equalizer import solver_for
from .._detection.pilot_removal import has_empty_cells
from .._waveform.frame import Frame


def least_errors(frame: Frame, antennas: Sequence[Antenna], bits: int) -> int:
    """Return the fewest errors that any code can have in a frame that carries so many bits.

    That is 0 if the frame's capacity C = log2 det(I + H^H H / noise_var) holds them. If not, the
    frame is in outage, and by Shannon's rate-distortion bound their error rate p has the binary
    entropy h(p) = 1 - C / bits. With two streams, H has the columns of both senders, and `bits` are
    those of both.
    """
    from scipy.optimize import brentq  # slow to load

    if has_empty_cells(frame):
        raise ValueError(
            "the capacity is not worked out for a pilot whose data_mask leaves cells empty: use "
            "the detector 'bound', or a frame with no pilot"
        )
    # capacity() is in bits a symbol period, summed over the streams.
    shortfall = 1 - solver_for(frame, antennas).capacity() * frame.num_symbols / bits
    if shortfall <= 0:
        return 0

    def excess(p: float) -> float:
        return float(scipy.special.entr([p, 1 - p]).sum()) / math.log(2) - min(shortfall, 1 - 1e-12)

    return max(1, round(bits * brentq(excess, 0, 0.5)))
