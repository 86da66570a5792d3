# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's symbols from its blocks and their estimated channel, on the C++ LMMSE kernel."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .. import _native
from .._detect.ep import refine
from .._detect.problem import Estimate
from .._dsp import checks
from .._dsp.checks import Samples
from .._dsp.constellation import Variance, constellation
from . import air
from .coding import Codec
from .estimator import Channel
from .header import HeaderError
from .preset import Preset

DETECTORS = ("lmmse", "ep")
# The taps at each end of the window that together hold less than this share of the noise are left
# out, since the solve costs the square of their span. Both ends cost 0.17 dB at most.
_NEGLIGIBLE = 0.02


def _rough_gain(channel: Channel) -> float:
    """The LMMSE gain as if each block were static, which saves a second factorisation."""
    taps = channel.cubics[:: 1 + len(channel.cubics) // 48, :, 0]
    power = abs(scipy.fft.fft(taps, 2 << taps.shape[1].bit_length())) ** 2
    return float(np.mean(power / (power + channel.noise_var)))


class Equalizer:
    def __init__(self, preset: Preset, detector: str, exact: bool) -> None:
        self._preset, self._exact = preset, exact
        self._iterate = checks.choice("detector", detector, DETECTORS) == "ep"
        self._solver, self._codec = _native.BlockSolver(), Codec(preset)

    def _span(self, channel: Channel) -> range:
        if self._exact:
            return range(self._preset.taps)
        powers = np.mean(abs(channel.cubics[..., 0]) ** 2, axis=0)
        allowed = _NEGLIGIBLE * min(channel.noise_var, float(powers.sum()))
        first, fewer = (int(np.searchsorted(np.cumsum(p), allowed)) for p in (powers, powers[::-1]))
        return range(first, len(powers) - fewer)

    def __call__(self, blocks: Samples, channel: Channel) -> Samples:
        """The grid's unbiased symbols."""
        preset, span = self._preset, self._span(channel)
        taps = np.ascontiguousarray(channel.cubics[:, span.start : span.stop])

        def solve(received: Samples, noise_var: float) -> Estimate:
            spread = 2 * channel.doppler
            self._solver.set_channel(preset._reach, preset._rows, span, taps, spread, noise_var)
            rough = not self._iterate and not self._exact
            gain = max(_rough_gain(channel) if rough else self._solver.gain(), 1e-12)
            symbols = air.gather(self._solver.equalize(received)[:, : preset._rows])
            parts = symbols.view(np.float32)
            parts /= np.float32(gain)
            return symbols, (1 - gain) / gain

        def transmit(symbols: Samples) -> Samples:
            sent = np.pad(air.spread(preset, symbols), [(0, 0), (0, preset.taps - 1)])
            stream = np.concatenate([np.zeros(span[-1], np.complex64), sent.ravel()])
            return _native.convolve_cubics(stream, span, taps).reshape(blocks.shape)

        first = solve(blocks, channel.noise_var)
        if not self._iterate:
            return first[0]
        try:
            header = self._codec.decode_header(first[0])
        except HeaderError:
            return first[0]
        known, points = self._codec.encode_header(header), constellation(header.modulation)

        def posterior(symbols: Samples, variance: Variance) -> tuple[Samples, NDArray[Any]]:
            mean, spread = points.posterior(symbols, variance)
            mean[: len(known)], spread[: len(known)] = known, 0
            return mean, spread

        return refine(first, blocks, channel.noise_var, solve, transmit, posterior, points.spacing)[
            0
        ]
