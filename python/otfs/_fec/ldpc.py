# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code of 5G NR."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _native
from .._support import checks
from .._waveform.constellation import Bits

MAX_MESSAGE_BITS = 8448
# A true LLR carries at most 0.245 of its magnitude in bits. So those of a word that can be decoded
# have a mean magnitude of 4 times the rate or more, and about twice that where it decodes well.
_LEAST_MEAN, _USUAL_MEAN = 4, 8
_STRONG = 50.0  # the decoder takes any LLR of half this for certain


@dataclass(frozen=True)
class Ldpc:
    """5G NR's code (3GPP TS 38.212), with no CRC and no bit interleaver.

    Its methods take one word, several in a row, or an array with a word in each row.

    Args:
        k: message bits, from 12 to 8,448.
        n: bits in a word, for a rate k / n from 1/3 to 0.92.
    """

    k: int = MAX_MESSAGE_BITS
    n: int = 2 * MAX_MESSAGE_BITS

    def __post_init__(self) -> None:
        k, n = (checks.whole(name, vars(self)[name], 1, 2**31 - 1) for name in "kn")
        self.__dict__.update(k=k, n=n)
        self._kernel  # noqa: B018 (it refuses a code that does not exist)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ldpc, (self.k, self.n)

    @cached_property
    def _kernel(self) -> _native.Ldpc:
        return _native.Ldpc(self.k, self.n)

    def encode(self, bits: ArrayLike) -> Bits:
        """Return n bits for each k."""
        values = _words(
            "bits", bits, self.k, float if np.asarray(bits).dtype != np.uint8 else np.uint8
        )
        if not ((values == 0) | (values == 1)).all():
            raise ValueError(
                "bits holds values other than 0 and 1: unpack bytes with np.unpackbits()"
            )
        words = self._kernel.encode(values.astype(np.uint8, copy=False))
        return words if values.ndim == 2 else words.ravel()

    def decode(self, llrs: ArrayLike) -> Bits:
        """Return k bits for each n LLRs, log(P(1) / P(0)). A failed word gives its best guess.

        NaN counts as zero, and infinity as 23: enough other bits can overrule it. A word that
        fails with LLRs far too weak or too strong to be true ones is scaled, and tried again.
        """
        return self.decode_checked(llrs)[0]

    def decode_checked(self, llrs: ArrayLike) -> tuple[Bits, NDArray[np.bool_]]:
        """Return what decode() does, and for each word whether all its parity checks hold.

        A word of zeros or NaN has failed, and its bits are zeros.
        """
        values = _words("llrs", llrs, self.n, np.float32)
        bits, holds, _ = self._kernel.decode(values)
        for index in () if holds.all() else np.flatnonzero(~holds):
            if (scaled := self._rescaled(values.reshape(-1, self.n)[index])) is not None:
                bits[index : index + 1], holds[index : index + 1], _ = self._kernel.decode(scaled)
        return bits if values.ndim == 2 else bits.ravel(), holds

    def _check_items(self, vlen: int) -> int:
        """Of this many LLRs, which must make whole words."""
        if self.n % (vlen := checks.whole("vlen", vlen, 1)):
            raise ValueError(
                f"n={self.n} is not a multiple of vlen={vlen}: use n={self.n + -self.n % vlen}"
            )
        return vlen

    def _rescaled(self, llrs: NDArray[np.float32]) -> NDArray[np.float32] | None:
        """None for a word whose LLRs may be true ones."""
        rate, sizes = self.k / self.n, abs(llrs.astype(float))
        if not len(finite := sizes[(sizes > 0) & (sizes < np.inf)]):
            return None
        if np.nansum(sizes) < _LEAST_MEAN * self.k and finite.mean() < _USUAL_MEAN * rate:
            scale = _USUAL_MEAN * rate / finite.mean()
        elif (weak := np.quantile(finite, 0.25)) > _STRONG:
            scale = _LEAST_MEAN * rate / weak
        else:
            return None
        return (llrs.astype(float) * scale).astype(np.float32)


def _words(name: str, values: Any, length: int, dtype: DTypeLike) -> NDArray[Any]:
    if isinstance(values, np.ndarray) and values.dtype == dtype and values.shape == (length,):
        return values
    rows = np.ndim(values) == 2 and np.shape(values)[1] == length
    with np.errstate(over="ignore"):
        array = checks.sequence(name, np.ravel(values) if rows else values, dtype)
    if len(array) % length or not (rows or len(array)):
        raise ValueError(f"wrong length: {len(array)} {name}; give {length}, or a multiple of it")
    return array.reshape(-1, length) if rows else array
