# SPDX-License-Identifier: GPL-3.0-or-later
"""A limit on the confidence of expectation propagation (EP), where two streams' channels are alike.

EP takes wrong decisions to be independent. But if two symbols have nearly the same response at the
receiver, an error in one hides the opposite error in the other, and each pass then confirms both.
With the responses g_0 and g_1 over the noise's deviation, a single error is seen with the energy
E_s = |g_s|^2, and such a pair only with

    D = E_0 + E_1 - 2 |g_0^H g_1|.

Where D is less than E_s, the LMMSE estimate still holds the evidence that EP has lost. So enough of
it is mixed back in to raise each stream's median variance to

    min(v_ep, 1 / E_s) + 3 (1 / D - 1 / E_s),

but not above the LMMSE's. 1 / E_s is the matched-filter bound, and the last term is what the pair's
bound exceeds that by. The minimum leaves EP's estimate as it is where there is no such excess.
"""

import numpy as np
import scipy.fft

from .._channel.matrix import taps_at
from .._waveform.frame import layout_of
from .problem import TINY, Estimate, Problem, split_variance

# The taps are compared once in each block, and at so many times at least. That resolves shifts of
# 8 Doppler bins either way in a frame of few blocks.
_FEWEST_TIMES = 16
# With 2, the LLRs had up to 0.06 bit less mutual information than the LMMSE estimate's, and with 3
# up to 0.015, on QPSK and 16-QAM at correlations from 0.5 to 0.995. More gives up EP's gain sooner.
_TIMES_THE_EXCESS = 3


def _bounds(problem: Problem) -> tuple[list[float], float]:
    """Return 1 / E_s for each stream, and 1 / D at the shift in delay and Doppler with least D."""
    frame, count = problem.frame, max(problem.frame.N, _FEWEST_TIMES)
    times = (np.arange(count) + 0.5) / count * layout_of(frame).duration
    taps = np.array(
        [
            [taps_at(frame, link, times) / antenna.floored_noise_var**0.5 for link in antenna.links]
            for antenna in problem.antennas
        ],
        complex,
    )
    energies = np.sum(abs(taps) ** 2, axis=(0, 2, 3)) / count
    # The cross-ambiguity function of the two senders' taps is g_0^H g_1 at every shift.
    first, second = scipy.fft.fft(taps, 2 * (frame.guard + 1)).swapaxes(0, 1)
    overlap = abs(scipy.fft.ifft2(np.sum(first.conj() * second, axis=0))).max()
    singles = [1 / float(energy + TINY) for energy in energies]
    return singles, 1 / max(float(energies.sum() - 2 * overlap), TINY)


def tempered(problem: Problem, linear: Estimate, iterated: Estimate) -> Estimate:
    """Return (1 - a) iterated + a linear, where each stream's a, from 0 to 1, is as said above.

    The LMMSE error is EP's plus an independent part, so the mix has the variance
    v_ep + a^2 (v_lmmse - v_ep). Hard decisions have no confidence to limit, and stay as they are.
    """
    frame = problem.frame
    if frame.streams == 1 or problem.hard or iterated is linear:
        return iterated
    (singles, pair), shares = _bounds(problem), []
    variances = (split_variance(frame, each.variance) for each in (linear, iterated))
    for single, before, after in zip(singles, *variances):
        start, end = float(np.median(before)), float(np.median(after))
        least = min(single, end) + _TIMES_THE_EXCESS * (pair - single)
        shares.append(np.clip((least - end) / max(start - end, TINY), 0, 1) ** 0.5)
    if not any(shares):
        return iterated
    share = np.repeat(np.array(shares, np.float32), frame.num_symbols)
    return Estimate(
        iterated.symbols + share * (linear.symbols - iterated.symbols),
        iterated.variance + share**2 * (linear.variance - iterated.variance),
    )
