# SPDX-License-Identifier: GPL-3.0-or-later
"""The LMMSE solve for data that fill only some cells of the grid, by conjugate gradients.

With G = H A / sqrt(noise_var) on the data's cells alone, and the antennas one below another, the
estimate d solves

    (I + G^H G) d = G^H r / sqrt(noise_var).

Leaving cells out destroys the band that this matrix has in the time domain. But the banded solve
for the full grid is nearly its inverse, since the two differ only where data meet an empty cell.
So that solve is the preconditioner.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from .. import _native
from .._channel.antennas import Antenna
from .._channel.channel import mean_power
from .._channel.matrix import data_matrix, reached_delays
from .._support.checks import Samples
from .._waveform.frame import Frame, layout_of, without_pilot
from .._waveform.modulation import demodulate_rows, modulate_data
from .pilot_removal import data_cells

Vector = NDArray[np.complex128]

# The steps end once what is left to correct is this share of the estimate's own squared error,
EXACT = 1e-8
# or once a step is lost in single precision, as a share of the estimate's norm.
_LEAST_STEP = 1e-7
_MAX_STEPS = 500
_MAX_ENTRIES = 1 << 24  # of the sparse H, which takes about 100 bytes for each while it is built
# The preconditioner is the small difference of two single-precision vectors, of the relative size
# of the noise variance. It assumes at least this much noise, over the channel's power.
_LEAST_NOISE = 1e-5


class MaskedSolver:
    """Solves for the data of a frame with a user's pilot, through these antennas' channels.

    Its vectors of samples are whitened: each antenna's over its noise's deviation, end to end.
    """

    def __init__(self, frame: Frame, antennas: Sequence[Antenna]) -> None:
        links = [antenna.links[0] for antenna in antennas]  # such a frame has one stream
        taps = sum(len(reached_delays(link)) for link in links)
        if layout_of(frame).size * taps > _MAX_ENTRIES:
            raise ValueError(
                f"M={frame.M} by N={frame.N} with {taps} taps is too large for a pilot that leaves "
                f"cells empty: keep their product to {_MAX_ENTRIES:,} or less"
            )
        self._frame, self._is_data = frame, data_cells(frame)
        plain, noise_vars = without_pilot(frame), [a.floored_noise_var for a in antennas]
        self._deviations = np.sqrt(noise_vars)[:, None]
        whitened = [data_matrix(plain, link) / v**0.5 for link, v in zip(links, noise_vars)]
        self._H = scipy.sparse.vstack(whitened, format="csr")
        self._adjoint_H = self._H.conj().T
        self._full_solver = _native.Solver()
        self._full_solver.set_channels(
            plain,
            [a.channel for a in antennas],
            [max(a.noise_var, _LEAST_NOISE * mean_power(a.channel)) for a in antennas],
        )

    def whiten(self, received: Sequence[Samples]) -> Vector:
        """Return the whitened vector of each antenna's samples, which hold no pilot."""
        if not np.isfinite(received).all():
            raise ValueError("non-finite samples: the frame holds NaN or infinity")
        return (np.array(received, complex) / self._deviations).ravel()

    def echo(self, symbols: NDArray[Any]) -> Vector:
        """Return G d for the data symbols d. For several rows of them it returns a column each."""
        frame, rows = self._frame, layout_of(self._frame).data_rows
        samples = modulate_data(frame, symbols).reshape(-1, frame.N, frame.M)[..., :rows]
        return self._H @ samples.reshape(*symbols.shape[:-1], -1).T

    def solve(self, samples: Vector, tolerance: float = EXACT) -> Vector:
        """Return the biased estimate of the data symbols in whitened samples."""
        symbols = self._solve_full_grid(samples)
        unexplained = samples - self.echo(symbols)
        direction = last_preconditioned = np.zeros_like(symbols)
        last_excess = 1.0
        for _ in range(_MAX_STEPS):
            residual = self._matched(unexplained) - symbols
            preconditioned = self._precondition(residual)
            # Measured by I + G^H G, the estimate's own squared error is 1 for each symbol, and the
            # distance to the solution is at most this.
            excess = float(np.vdot(residual, preconditioned).real)
            if abs(excess) <= tolerance * len(symbols):
                break
            # Polak and Ribiere's form, which bears the rounding in the preconditioner.
            kept = (
                np.sum(residual.conj() * (preconditioned - last_preconditioned)).real / last_excess
            )
            direction = preconditioned + max(kept, 0) * direction
            last_preconditioned, last_excess = preconditioned, excess
            echo = self.echo(direction)
            curvature = np.vdot(echo, echo).real + np.vdot(direction, direction).real
            step = np.vdot(direction, residual) / curvature
            symbols += step * direction
            unexplained -= step * echo
            if np.linalg.norm(step * direction) <= _LEAST_STEP * np.linalg.norm(symbols):
                break
        return symbols

    def _matched(self, samples: Vector) -> Vector:
        """Return G^H r."""
        frame = self._frame
        blocks = np.zeros((frame.N, frame.M), np.complex64)
        blocks[:, : layout_of(frame).data_rows] = (self._adjoint_H @ samples).reshape(frame.N, -1)
        return self._data_in(blocks)

    def _solve_full_grid(self, samples: Vector) -> Vector:
        """Return the data's cells of the banded solve, which takes every cell for a data cell."""
        received = samples.reshape(len(self._deviations), -1) * self._deviations
        return self._data_in(self._full_solver.equalize(list(received.astype(np.complex64))))

    def _precondition(self, residual: Vector) -> Vector:
        """Return (I + F^H F)^-1 v = v - (I + F^H F)^-1 F^H F v, F being G on the full grid."""
        return residual - self._solve_full_grid(self.echo(residual))

    def _data_in(self, samples: Samples) -> Vector:
        """Return the data's cells of A^H s."""
        return demodulate_rows(self._frame, samples).ravel()[self._is_data].astype(complex)
