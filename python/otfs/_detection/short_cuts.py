# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver's short cuts in the LMMSE solve, and when each is taken.

exact=True takes none of them. They are for OTFS frames with a pilot.

1. Negligible taps at the two ends of the window of delays are left out.
2. The quasi-static (frequency-domain) equalizer stands in for the banded solve, where the kernel
   finds it both quicker and within 0.1 dB.
3. On a preset whose exact solve would take more than a core, the quasi-static equalizer is also
   used where it loses more, as long as the frame's coding has SINR to spare.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .. import _native
from .._channel.antennas import Antenna
from .._channel.channel import Taps
from .._support.checks import Samples
from .._waveform.frame import Frame
from .equalizer import solver_for
from .problem import Estimate

# The taps at each end that together hold less than this share of the noise are negligible. Both
# ends cost 0.17 dB at most, and far less where most of what they hold is the estimate's error.
_NEGLIGIBLE = 0.02
# Multiply-adds a second that one core affords. The exact solve takes 2 taps^2 for each symbol.
_AFFORDABLE = 25e9
_SINR_TO_SPARE = 10**0.2  # 2 dB


class _Solved(NamedTuple):
    estimate: Estimate
    harmless: bool  # whether it is within 0.1 dB of the exact solve


def without_negligible_taps(antenna: Antenna) -> Antenna:
    """Return the antenna with a shorter span of taps, since the solve costs its square."""
    channel = antenna.channel
    if not isinstance(channel, Taps):
        return antenna
    first, end = _native.significant_delays(channel.values, antenna.noise_var, _NEGLIGIBLE)
    if end - first == channel.values.shape[1]:
        return antenna
    values = channel.values[:, :end].copy()
    values[:, :first] = 0
    return Antenna(antenna.received, Taps._adopt(values, channel.step), antenna.noise_var)


def approximate_estimate(frame: Frame, antennas: Sequence[Antenna]) -> Estimate:
    """Return the unbiased LMMSE estimate to within 0.1 dB, in a Frame's order."""
    return _solve(frame, antennas, always_quasi_static=False, doppler_fastest=False).estimate


def quasi_static_estimate(frame: Frame, antennas: Sequence[Antenna]) -> Estimate:
    """Return the quickest estimate that there is, whatever it loses, in a Frame's order."""
    return _solve(frame, antennas, always_quasi_static=True, doppler_fastest=False).estimate


def affordable_estimate(
    frame: Frame, antennas: Sequence[Antenna], needed_sinr: Callable[[Samples], float]
) -> Estimate:
    """Return the estimate of short cuts 2 and 3, with the Doppler index fastest.

    Args:
        needed_sinr: returns the SINR, as a ratio, that a frame of these symbols needs to decode.
    """
    costly = 2 * (frame.guard + 1) ** 2 * frame.sample_rate > _AFFORDABLE
    estimate, harmless = _solve(frame, antennas, always_quasi_static=costly, doppler_fastest=True)
    if harmless or estimate.variance * needed_sinr(estimate.symbols) * _SINR_TO_SPARE <= 1:
        return estimate
    return _solve(frame, antennas, always_quasi_static=False, doppler_fastest=True).estimate


def _solve(
    frame: Frame, antennas: Sequence[Antenna], *, always_quasi_static: bool, doppler_fastest: bool
) -> _Solved:
    received = [antenna.received for antenna in antennas]
    uses, orders = _native.QuasiStatic, _native.SymbolOrder
    result = solver_for(frame, antennas).approximate_symbols(
        received,
        quasi_static=uses.ALWAYS if always_quasi_static else uses.IF_HARMLESS,
        order=orders.DOPPLER_FASTEST if doppler_fastest else orders.DELAY_FASTEST,
    )
    return _Solved(Estimate(result.symbols, result.variance), result.harmless)
