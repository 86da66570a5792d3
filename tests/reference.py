# SPDX-License-Identifier: GPL-3.0-or-later
"""The conventions, written out in double precision with none of the package's own code."""

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg


def error(value, exact):
    return np.linalg.norm(value - exact) / np.linalg.norm(exact)


def gaussian(rng, count, variance=1.0):
    return rng.normal(scale=np.sqrt(variance / 2), size=2 * count).view(complex)


def qpsk(rng, count):
    return rng.choice([-1.0, 1.0], 2 * count).view(complex) / np.sqrt(2)


def modulation_matrix(frame):
    """The paper's A, with only the columns of data symbols."""
    M, N = frame.M, frame.N
    rows = data_rows(frame)
    if frame.waveform == "ofdm":
        return np.kron(np.eye(N), np.eye(M, rows) @ scipy.linalg.dft(rows, "sqrtn").conj())
    return np.kron(scipy.linalg.dft(N, "sqrtn").conj(), np.eye(M, rows))


def data_rows(frame):
    zeros = frame.guard * (frame.kind == "zp" and frame.pilot != "impulse")
    return frame.M - zeros - (2 * frame.guard + 1) * bool(frame.pilot)


def data_mask(frame):
    """All but the zeros of a zp frame."""
    return np.arange(frame.M * frame.N) % frame.M < frame.M - frame.guard * (frame.kind == "zp")


def guard_matrices(frame):
    """What adds the guards, what removes them, and the index of the sample n = 0."""
    M, N, guard = frame.M, frame.N, frame.guard
    if frame.kind == "zp":
        return sparse.diags(data_mask(frame) * 1.0), sparse.eye(M * N), 0
    if frame.kind == "rzp":
        return sparse.eye(M * N + guard, M * N), sparse.eye(M * N + guard), 0
    size, count = (M * N, 1) if frame.kind == "rcp" else (M, N)
    add = sparse.eye(size, format="csr")[np.arange(-guard, size) % size]
    remove = sparse.eye(size, size + guard, guard)
    return sparse.block_diag([add] * count), sparse.block_diag([remove] * count), guard


def interpolated(taps, times):
    """Each run of three steps is the cubic through its four rows."""
    count, result = len(taps.values), []
    for steps in times / taps.step:
        rows = np.arange(min(count, 4)) + max(0, min(int(steps // 3) * 3, count - 4))
        result.append(np.linalg.solve(np.vander(rows - steps), taps.values[rows])[-1])
    return np.array(result)


def stream_matrix(frame, paths, length, origin):
    """The channel on `length` sent samples, for whole delays."""
    n = np.arange(length) - origin
    if hasattr(paths, "step"):
        taps = enumerate(interpolated(paths, n).T)
        return sum(sparse.diags(g) @ sparse.eye(length, k=-delay) for delay, g in taps)
    return sum(
        sparse.diags(h * np.exp(2j * np.pi * k * (n - delay) / (frame.M * frame.N)))
        @ sparse.eye(length, k=-int(delay))
        for h, delay, k in zip(paths.gains, paths.delays, paths.dopplers)
    )


def channel_matrix(frame, paths):
    add, remove, origin = guard_matrices(frame)
    return (remove @ stream_matrix(frame, paths, add.shape[0], origin) @ add).tocsc()


def lmmse(H, r, noise_var):
    """r_ce, by sparse LU."""
    psi = H @ H.conj().T + noise_var * sparse.eye(H.shape[0])
    return H.conj().T @ scipy.sparse.linalg.spsolve(psi.tocsc(), np.asarray(r, complex))


def dense_estimate(frame, H, r, noise_var):
    """The paper's direct formula for the symbols."""
    G = H @ modulation_matrix(frame)
    return G.conj().T @ np.linalg.solve(G @ G.conj().T + noise_var * np.eye(len(G)), r)
