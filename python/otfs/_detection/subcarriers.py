# SPDX-License-Identifier: GPL-3.0-or-later
"""The exact error of the LMMSE estimate on each OFDM subcarrier.

That is the diagonal of F^H Phi^-1 F, where Phi is I plus each antenna's H^H H / noise_var. Each
block is cut into a separator and an interior T, as in the equalizer. For a subcarrier f of one,

    f^H Phi^-1 f = |L^-1 f_T|^2 + v^H S^-1 v,    v = f_S - E^H L^-1 f_T,

with T = L L^H, E = L^-1 B, and S the Schur complement on all the separators. Two streams'
samples are interleaved, which makes Phi one band again, with blocks and separators twice as long.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._channel.antennas import Antenna
from .._channel.matrix import data_matrix, reached_delays
from .._waveform.frame import Frame, layout_of, total_symbols

_MAX_SUBCARRIERS = 4096  # a block is handled as a dense matrix, of 268 MB at this size


def _near_inverse(matrix: Any) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """Return a function that gives the rows and columns `indices` of a matrix's inverse.

    The matrix is sparse and Hermitian. The result is right only within its pattern of non-zeros.
    """
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place, banded = np.argsort(order), matrix[order][:, order].tocoo()
    size = max(16, np.max(banded.row - banded.col))
    count = len(order) // size + 2

    # Blocks of that size make it tridiagonal. Each row of blocks holds the diagonal one and the
    # next; they become first the factors, and then the same blocks of the inverse.
    rows = np.zeros((count * size, 2 * size), complex)
    rows[np.arange(len(rows)), np.arange(len(rows)) % size] = 1
    offset = banded.col - banded.row // size * size
    rows[banded.row[offset >= 0], offset[offset >= 0]] = banded.data[offset >= 0]
    diagonal, upper_blocks = np.split(rows.reshape(count, size, 2 * size), 2, axis=2)
    for i in range(count - 1):
        diagonal[i] = np.linalg.inv(diagonal[i])
        step = diagonal[i] @ upper_blocks[i]
        diagonal[i + 1] -= upper_blocks[i].conj().T @ step
        upper_blocks[i] = step
    for i in reversed(range(count - 1)):
        inverse_upper = -upper_blocks[i] @ diagonal[i + 1]
        diagonal[i] -= inverse_upper @ upper_blocks[i].conj().T
        upper_blocks[i] = inverse_upper

    def part(indices: NDArray[Any]) -> NDArray[Any]:
        i, j = place[indices, None], place[None, indices]
        upper = rows[np.minimum(i, j), np.maximum(i, j) - np.minimum(i, j) // size * size]
        return np.where(i <= j, upper, upper.conj())

    return part


def _whiten(T: NDArray[Any], span: int, columns: NDArray[Any]) -> None:
    """Replace `columns` by L^-1 columns, for T = L L^H with a half-width of `span`. T is destroyed.

    It works by blocks, which is quicker than LAPACK's banded solve, as that goes by rows.
    """
    size = max(span, 24)
    for start in range(0, len(T), size):
        here, below = slice(start, start + size), slice(start + size, start + size + span)
        inverse = np.linalg.inv(np.linalg.cholesky(T[here, here]))
        columns[here] = inverse @ columns[here]
        coupling = T[below, here] @ inverse.conj().T
        T[below, below] -= coupling @ coupling.conj().T
        columns[below] -= coupling @ columns[here]


def _interleaved_matrix(frame: Frame, antenna: Antenna) -> Any:
    """Return an antenna's sparse H, whose columns take each data sample of all streams in turn."""
    links = [data_matrix(frame, link) for link in antenna.links]
    if len(links) == 1:
        return links[0]
    in_turn = np.arange(total_symbols(frame)).reshape(len(links), -1).T.ravel()
    return scipy.sparse.hstack(links, format="csr")[:, in_turn]


def subcarrier_errors(frame: Frame, antennas: Sequence[Antenna]) -> NDArray[np.float64]:
    """Return the mean squared error of each symbol's biased estimate, which is 1 minus its gain."""
    rows, streams, N = layout_of(frame).data_rows, frame.streams, frame.N
    if (M := streams * rows) > _MAX_SUBCARRIERS:
        raise ValueError(
            f"M={rows} is over the limit of {_MAX_SUBCARRIERS // streams} for OFDM's subcarrier "
            f"variances{' with two streams' * (streams > 1)}: use a smaller M, the 'one-tap' "
            "detector, or equalize()"
        )
    phi = scipy.sparse.identity(M * N, format="csr")
    for antenna in antennas:
        H = _interleaved_matrix(frame, antenna)
        phi = (phi + H.conj().T @ H / antenna.noise_var).tocsr()
    delays = (np.concatenate([reached_delays(link) for link in a.links]) for a in antennas)
    delay_span = max(int(np.ptp(reached)) for reached in delays)
    cut, span = min(streams * max(delay_span, 1), M), streams * (delay_span + 1) - 1
    basis = np.fft.ifft(np.eye(rows), norm="ortho")
    if streams > 1:
        basis = np.kron(basis, np.eye(streams))
    separators = np.flatnonzero(np.arange(M * N) % M < cut)
    to_separators = phi[:, separators]

    errors, blocks = np.zeros((N, M)), []
    for n in range(N):
        inside = slice(n * M + cut, (n + 1) * M)
        touched = np.arange(n * cut, (n + 1) * cut)
        if frame.kind != "cp" and not frame.pilot and N > 1 and cut < M:
            touched = np.arange(n * cut, (n + 2) * cut) % (N * cut)
        v = np.pad(basis[:cut], [(0, len(touched) - cut), (0, 0)])
        update = np.zeros((len(touched), len(touched)), complex)
        if cut < M:
            both = np.hstack([to_separators[inside][:, touched].toarray(), basis[cut:]])
            _whiten(phi[inside, inside].toarray(), span, both)
            E, w = both[:, : len(touched)], both[:, len(touched) :]
            errors[n] = np.einsum("ij,ij->j", w.real, w.real) + np.einsum(
                "ij,ij->j", w.imag, w.imag
            )
            v, update = v - E.conj().T @ w, E.conj().T @ E
        blocks.append((touched, v, update))

    # Gathered as triplets, whose zeros stay in the pattern.
    C = to_separators[separators].tocoo()
    triplets = [(C.data, C.row, C.col)]
    triplets += [(-u.ravel(), t.repeat(len(t)), np.tile(t, len(t))) for t, _, u in blocks]
    values, row, column = map(np.concatenate, zip(*triplets))
    inverse = _near_inverse(scipy.sparse.csr_matrix((values, (row, column))))
    for n, (touched, v, _) in enumerate(blocks):
        errors[n] += np.sum(v.conj() * (inverse(touched) @ v), axis=0).real
    return errors.reshape(-1, streams).T.reshape(-1)
