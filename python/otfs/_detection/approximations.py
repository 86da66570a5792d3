# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet receiver's approximations in the LMMSE solve, and when each is made.

exact=True makes none of them. They are for OTFS frames with a pilot.

1. Negligible taps at the two ends of the window of delays are left out.
2. The quasi-static (frequency-domain) equalizer stands in for the banded solve, where the kernel
   finds it both quicker and within 0.13 dB.
3. On a preset whose exact solve would take more than a core, the quasi-static equalizer is also
   used where it loses more, as long as the frame's coding has SINR to spare.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .. import _native
from .._channel.antennas import Antenna
from .._channel.channel import Taps, adopt_taps, from_links
from .._native import QuasiStatic, SymbolOrder
from .._waveform.frame import Frame
from .equalizer import solver_for
from .problem import Estimate, effective_variance, join_variances

# The taps at each end that together hold less than this share of the noise are negligible. Both
# ends cost 0.17 dB at most, and far less where most of what they hold is the estimate's error.
_NEGLIGIBLE = 0.02
# Multiply-adds a second that one core affords. The exact solve takes 2 (streams * taps)^2 for
# each symbol of each stream.
_AFFORDABLE = 25e9
_SINR_TO_SPARE = 10**0.2  # 2 dB


def without_negligible_taps(antenna: Antenna) -> Antenna:
    """Return the antenna with a shorter span of taps, since the solve costs its square."""
    links = [link for link in antenna.links if isinstance(link, Taps)]
    if len(links) < len(antenna.links) or links[0].values.shape != links[-1].values.shape:
        return antenna
    # The links share the band, so they keep the same delays. Their rows, one below another,
    # have the mean of their powers, and so are held against that share of the noise.
    values = links[0].values if len(links) == 1 else np.vstack([link.values for link in links])
    first, end = _native.significant_delays(values, antenna.noise_var / len(links), _NEGLIGIBLE)
    if end - first == values.shape[1]:
        return antenna
    channel = from_links(_with_delays(link, first, end) for link in links)
    return Antenna(antenna.received, channel, antenna.noise_var)


def _with_delays(taps: Taps, first: int, end: int) -> Taps:
    """Return the taps whose delays are from `first` up to, but not including, `end`."""
    values = taps.values[:, :end].copy()
    values[:, :first] = 0
    return adopt_taps(values, taps.step)


def approximate_estimate(
    frame: Frame, antennas: Sequence[Antenna], quasi_static: QuasiStatic = QuasiStatic.IF_HARMLESS
) -> Estimate:
    """Return the unbiased LMMSE estimate with approximation 2, in a Frame's order.

    With QuasiStatic.ALWAYS it is the quickest estimate that there is, whatever that loses. Two
    streams get a variance for each symbol.
    """
    solved = _solve(frame, antennas, quasi_static, SymbolOrder.DELAY_FASTEST)
    return Estimate(solved.symbols, join_variances(frame, solved.variances.tolist()))


def affordable_estimate(
    frame: Frame, antennas: Sequence[Antenna], needed_sinr: Callable[[Estimate], float]
) -> Estimate:
    """Return the unbiased LMMSE estimate, as [delay][stream][Doppler], with each stream's variance.

    The quasi-static equalizer stands in where it is harmless, and on a costly preset also where it
    leaves SINR to spare.

    Args:
        needed_sinr: is given a trial estimate, and returns the SINR, as a ratio, that its
            coding needs.
    """
    costly = 2 * frame.streams**3 * (frame.guard + 1) ** 2 * frame.sample_rate > _AFFORDABLE
    first_try = QuasiStatic.ALWAYS if costly else QuasiStatic.IF_HARMLESS
    solved = _solve(frame, antennas, first_try, SymbolOrder.DOPPLER_FASTEST)
    trial = _estimate(solved)
    if solved.harmless:
        return trial
    if effective_variance(trial.variance) * needed_sinr(trial) * _SINR_TO_SPARE <= 1:
        return trial
    return _estimate(_solve(frame, antennas, QuasiStatic.IF_HARMLESS, SymbolOrder.DOPPLER_FASTEST))


def _estimate(solved: _native.ApproximateSymbols) -> Estimate:
    """Return the symbols with the variance of one stream, or an array of those of two."""
    variances = solved.variances
    one_stream = len(variances) == 1
    return Estimate(
        solved.symbols, variances.item() if one_stream else variances.astype(np.float32)
    )


def _solve(
    frame: Frame, antennas: Sequence[Antenna], quasi_static: QuasiStatic, order: SymbolOrder
) -> _native.ApproximateSymbols:
    received = [antenna.received for antenna in antennas]
    solver = solver_for(frame, antennas)
    return solver.approximate_symbols(received, quasi_static=quasi_static, order=order)
