# SPDX-License-Identifier: GPL-3.0-or-later
"""A pseudorandom binary sequence (PRBS), and a bit error counter that follows it across gaps.

The sequence is the maximal-length output of a 20-bit linear-feedback shift register. Any 20
correct bits are the register's state and so tell their position, which lets the counter
resynchronize after frames have been lost.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from .constellation import Bits

# b[n + 20] is the sum of b[n] and of b[n + k] for these k, modulo 2. With fewer terms the sequence
# would have stretches of nearly all zeros, which a lost frame could pass for.
DEGREE, TERMS = 20, (6, 7, 8, 10, 11, 13, 16, 17, 19)
_FIRST_BITS = 1, 1, 1, 0, 0, 0, 1, 0, 1, 0, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0
PERIOD = 2**DEGREE - 1

# Synchronization is tested in windows. At a wrong position, 128 +- 8 of their 256 bits are errors,
# and 77 is 6.4 standard deviations below that.
_WINDOW, _MAX_ERRORS = 256, 77
_HISTORY = 8 * _WINDOW  # bits that are counted again when a gap shows late


@cache
def _sequence() -> Bits:
    """Return one period of the sequence."""
    import scipy.signal

    return scipy.signal.max_len_seq(DEGREE, _FIRST_BITS, taps=TERMS)[0].view(np.uint8)


def _states(bits: Bits) -> NDArray[np.intp]:
    """Return each run of DEGREE consecutive bits as a number."""
    return np.convolve(bits, 2.0 ** np.arange(DEGREE), "valid").astype(np.intp)


@cache
def _positions() -> NDArray[np.int32]:
    """Return the position of each state in the sequence. The state of all zeros never occurs."""
    positions = np.zeros(PERIOD + 1, np.int32)
    positions[_states(expected(0, PERIOD + DEGREE - 1))] = np.arange(PERIOD)
    return positions


def expected(position: int, count: int) -> Bits:
    """Return `count` bits of the periodic sequence from `position` on. Do not write to them."""
    head = _sequence()[position % PERIOD :][:count]
    if len(head) == count:
        return head
    return np.concatenate([head, np.resize(_sequence(), count - len(head))])


def _likeliest_position(bits: Bits) -> int:
    """Return the position of the first bit, by a vote in which all error-free states agree."""
    states = _states(bits)
    starts, votes = np.unique(_positions()[states] - np.arange(len(states)), return_counts=True)
    return int(starts[np.argmax(votes)])


class ErrorCount:
    """A running count of `bits`, of the `errors` among them, and of `gaps` in the sequence.

    The comparison begins at the start of the sequence, and moves wherever another position fits
    clearly better.
    """

    def __init__(self) -> None:
        self.bits = self.errors = self.gaps = 0
        self._history: Bits = np.empty(0, np.uint8)
        self._position = 0  # of the first bit of the history

    def add(self, new: Bits) -> Bits:
        """Count the next received bits, and return an array with a 1 for each that is wrong."""
        bits, num_old = np.concatenate([self._history, new]), len(self._history)
        # bits[start:] are compared with the sequence from position + start on.
        position, start = self._position, 0
        wrong = bits ^ expected(position, len(bits))
        already_counted = int(np.count_nonzero(wrong[:num_old]))
        # The windows are aligned to the end of the bits, so that the newest are tested.
        first = max(num_old - _WINDOW, 0)
        first += (len(bits) - first) % _WINDOW
        suspects = wrong[first:].reshape(-1, _WINDOW).sum(axis=1) > _MAX_ERRORS
        first_suspect = first + _WINDOW * int(np.argmax(suspects)) if suspects.any() else len(bits)
        for end in range(first_suspect + _WINDOW, len(bits) + 1, _WINDOW):
            window = slice(end - _WINDOW, end)
            errors_here = np.count_nonzero(wrong[window])
            if errors_here <= _MAX_ERRORS:
                continue
            candidate = _likeliest_position(bits[window])
            errors_there = np.count_nonzero(bits[window] ^ expected(candidate, _WINDOW))
            if 2 * errors_there > errors_here or errors_there > _MAX_ERRORS:
                continue
            # The gap is where changing over leaves the fewest errors.
            position, start = candidate - window.start, max(start, end - _HISTORY)
            wrong_there = bits[start:] ^ expected(position + start, len(bits) - start)
            excess = np.cumsum(wrong[start:end].astype(int) - wrong_there[: end - start])
            before_gap = int(np.argmin(np.append(0, excess)))
            start += before_gap
            wrong[start:] = wrong_there[before_gap:]
            if self.bits + start > num_old:  # joining the sequence late is no gap
                self.gaps += 1
        self.bits += len(new)
        self.errors += int(np.count_nonzero(wrong)) - already_counted
        start = max(start, len(bits) - _HISTORY)
        self._history, self._position = bits[start:].copy(), (position + start) % PERIOD
        return wrong[num_old:]
