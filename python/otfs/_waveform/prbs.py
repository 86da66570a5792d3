# SPDX-License-Identifier: GPL-3.0-or-later
"""A test sequence, and a count of the errors in a copy of it that may have gaps."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from .constellation import Bits

# b[n + 20] is the sum of b[n] and of b[n + k] for these k, modulo 2: a maximal-length sequence.
# With fewer terms it would have stretches of nearly all zeros, which a lost frame could pass for.
DEGREE, TERMS = 20, (6, 7, 8, 10, 11, 13, 16, 17, 19)
_OPENING = 1, 1, 1, 0, 0, 0, 1, 0, 1, 0, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0
PERIOD = 2**DEGREE - 1

# At the wrong place in the sequence, 128 +- 8 of 256 bits are wrong. 77 is 6.4 deviations below.
_WINDOW, _MOST_WRONG = 256, 77
_REMEMBERED = 8 * _WINDOW  # bits that are counted again when a gap shows late


@cache
def _sequence() -> Bits:
    import scipy.signal

    return scipy.signal.max_len_seq(DEGREE, _OPENING, taps=TERMS)[0].view(np.uint8)


def _states(bits: Bits) -> NDArray[np.intp]:
    """Each run of DEGREE bits as a number."""
    return np.convolve(bits, 2.0 ** np.arange(DEGREE), "valid").astype(np.intp)


@cache
def _places() -> NDArray[np.int32]:
    """Where each state comes in the sequence. All zeros never does."""
    places = np.zeros(PERIOD + 1, np.int32)
    places[_states(expected(0, PERIOD + DEGREE - 1))] = np.arange(PERIOD)
    return places


def expected(place: int, count: int) -> Bits:
    head = _sequence()[place % PERIOD :][:count]
    if len(head) == count:
        return head
    return np.concatenate([head, np.resize(_sequence(), count - len(head))])


def _likeliest_place(bits: Bits) -> int:
    """Of the first bit. Each run without an error votes for the same one."""
    states = _states(bits)
    places, votes = np.unique(_places()[states] - np.arange(len(states)), return_counts=True)
    return int(places[np.argmax(votes)])


class ErrorCount:
    """Starts at the start of the sequence, and moves wherever another place fits clearly better."""

    def __init__(self) -> None:
        self.bits = self.errors = self.gaps = 0
        self._recent: Bits = np.empty(0, np.uint8)
        self._place = 0  # of the first of those

    def add(self, new: Bits) -> Bits:
        """Returns which of them are wrong."""
        bits, old = np.concatenate([self._recent, new]), len(self._recent)
        place, start = self._place, 0  # bits[start:] are compared from expected(place + start) on
        wrong = bits ^ expected(place, len(bits))
        counted = int(np.count_nonzero(wrong[:old]))
        # The windows end with the bits, so that the newest are tried.
        first = max(old - _WINDOW, 0)
        first += (len(bits) - first) % _WINDOW
        suspects = wrong[first:].reshape(-1, _WINDOW).sum(axis=1) > _MOST_WRONG
        window = first + _WINDOW * int(np.argmax(suspects)) if suspects.any() else len(bits)
        for end in range(window + _WINDOW, len(bits) + 1, _WINDOW):
            if np.count_nonzero(wrong[end - _WINDOW : end]) <= _MOST_WRONG:
                continue
            tried = bits[end - _WINDOW : end]
            other = _likeliest_place(tried)
            misfits = np.count_nonzero(tried ^ expected(other, _WINDOW))
            if 2 * misfits > np.count_nonzero(wrong[end - _WINDOW : end]) or misfits > _MOST_WRONG:
                continue
            # The gap is where changing over leaves the fewest errors.
            place, start = other - (end - _WINDOW), max(start, end - _REMEMBERED)
            moved = bits[start:] ^ expected(place + start, len(bits) - start)
            excess = np.cumsum(wrong[start:end].astype(int) - moved[: end - start])
            kept = int(np.argmin(np.append(0, excess)))
            start += kept
            wrong[start:] = moved[kept:]
            self.gaps += self.bits + start > old  # coming in late is no gap
        self.bits += len(new)
        self.errors += int(np.count_nonzero(wrong)) - counted
        start = max(start, len(bits) - _REMEMBERED)
        self._recent, self._place = bits[start:].copy(), (place + start) % PERIOD
        return wrong[old:]
