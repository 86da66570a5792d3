# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalizer's accuracy, against double-precision solves."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import reference
import scipy.sparse.linalg
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import error, gaussian, qpsk
from support import KINDS, small_links


def tolerance(snr_db):
    return 1e-4 if snr_db <= 40 else 1e-3


def receive(frame, paths, noise_var, rng):
    H = reference.channel_matrix(frame, paths)
    r = H @ qpsk(rng, H.shape[1]) + gaussian(rng, H.shape[0], noise_var)
    return H, r.astype(np.complex64)


def check_dense_formula(equalize, link, snr_db):
    frame, paths, rng = link
    noise_var = 10 ** (-snr_db / 10)
    H, r = receive(frame, paths, noise_var, rng)
    estimate = otfs.demodulate(frame, equalize(frame, r, paths, noise_var))
    assert error(estimate, reference.dense_estimate(frame, H, r, noise_var)) < tolerance(snr_db)


@settings(max_examples=150)
@given(small_links(), st.integers(-10, 60))
def test_the_papers_dense_formula(instruction_set, link, snr_db):
    check_dense_formula(otfs.equalize, link, snr_db)


@given(small_links(), st.integers(-10, 60))
def test_the_prototype_gives_the_dense_formula_too(link, snr_db):
    check_dense_formula(otfs.prototype.equalize, link, snr_db)


HALF = np.sqrt(0.5)
HARD = {
    "one path": ([0.6 + 0.8j], [7], [-2.5]),
    "null": ([HALF, HALF], [0, 1], [0, 0]),
    "nulls": ([HALF, -HALF], [0, 19], [0, 0]),
    "moving nulls": ([HALF, HALF], [0, 20], [0.3, -0.2]),
    "double null": (np.array([1, 2, 1]) / 6**0.5, [0, 3, 6], [0, 0, 0]),
    "fourfold null": (np.array([1, 4, 6, 4, 1]) / 70**0.5, range(5), [0] * 5),
    "comb": (np.ones(21) / 21**0.5, range(21), np.zeros(21)),
    "equal delays": ([HALF, HALF], [4, 4], [1, -1]),
    "late start": ([0.5, 0.7j, -0.5], [11, 12, 20], [-3.3, 0, 7.9]),
    "nulls that come and go": ([0.5, 0.5, HALF], [0, 0, 13], [0, 1, 0]),
    "slow echoes": ([0.6, 0.5j, -0.4, 0.3, 0.3j], [1, 2, 7, 12, 20], [1.7, -1.7, 0.2, 1, -0.9]),
    "twins that cancel": ([1, -0.999, 0.001], [2, 2, 9], [1, 1, 0]),
}


@cache
def hard_case(name, kind, snr_db, scale, matched=True):
    frame = otfs.Frame(251, 27, 20, kind)  # an odd length, so that the segments differ
    gains, delays, dopplers = HARD[name]
    paths = otfs.Paths(np.multiply(gains, scale), delays, dopplers)
    noise_var, rng = scale**2 * 10 ** (-snr_db / 10), np.random.default_rng(1)
    H, r = receive(frame, paths, noise_var if matched else scale**2, rng)
    return (frame, r, paths, noise_var), reference.lmmse(H, r, noise_var)


@pytest.mark.parametrize("name", HARD)
def test_hard_channels(instruction_set, name):
    for kind in KINDS:
        for snr_db in (20, 30, 40, 60):
            arguments, exact = hard_case(name, kind, snr_db, 1)
            assert error(otfs.equalize(*arguments), exact) < tolerance(snr_db), (kind, snr_db)


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("kind", KINDS)
def test_hard_channels_on_a_frame_that_gets_the_widest_vectors(name, kind):
    frame, paths = otfs.Frame(1171, 33, 20, kind), otfs.Paths(*HARD[name])
    H, r = receive(frame, paths, 1e-4, np.random.default_rng(1))
    assert error(otfs.equalize(frame, r, paths, 1e-4), reference.lmmse(H, r, 1e-4)) < 1e-4


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("snr_db", [25, 33, 40, 60])
def test_far_more_noise_than_was_declared(name, snr_db):
    arguments, exact = hard_case(name, "rcp", snr_db, 1, matched=False)
    assert error(otfs.equalize(*arguments), exact) < tolerance(snr_db)


@pytest.mark.parametrize("scale", [1e-6, 1e6, 1e-25, 1e25])
@pytest.mark.parametrize("name", ["nulls", "late start"])
def test_the_scale_of_the_gains_does_not_matter(name, scale):
    arguments, exact = hard_case(name, "rcp", 40, scale)
    assert error(otfs.equalize(*arguments), exact) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "N", "snr_db"),
    [("eva", 128, 20), ("eva", 128, 40), ("eva", 32, 60), ("etu", 32, 30), ("vehb", 16, 20)],
)
def test_fading_at_full_width(profile, N, snr_db):
    rng, frame = np.random.default_rng(snr_db), otfs.Frame(512, N, 154)
    paths = otfs.Fading(profile, fractional_doppler=True).draw(frame, rng)
    noise_var = 10 ** (-snr_db / 10)
    H, r = receive(frame, paths, noise_var, rng)
    exact = reference.lmmse(H, r, noise_var)
    assert error(otfs.equalize(frame, r, paths, noise_var), exact) < tolerance(snr_db)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("speed_kmh", [0, 750, 3000])
def test_every_kind_of_frame_with_long_blocks(instruction_set, kind, speed_kmh):
    rng, frame = np.random.default_rng(5), otfs.Frame(600, 9, 23, kind)
    paths = otfs.Fading("eva", speed_kmh, fractional_doppler=True).draw(frame, rng)
    H, r = receive(frame, paths, 1e-3, rng)
    assert error(otfs.equalize(frame, r, paths, 1e-3), reference.lmmse(H, r, 1e-3)) < 1e-4


@pytest.mark.parametrize("snr_db", [20, 40, 60])
def test_static_nulls_at_the_papers_size_match_the_closed_form(snr_db):
    frame, rng, noise_var = otfs.Frame(), np.random.default_rng(2), 10 ** (-snr_db / 10)
    paths = otfs.Paths([HALF, HALF], [0, 19], [0, 0])
    _, r = receive(frame, paths, noise_var, rng)
    response = HALF * (1 + np.exp(-2j * np.pi * 19 * np.fft.fftfreq(len(r))))
    exact = np.fft.ifft(np.fft.fft(r) * response.conj() / (abs(response) ** 2 + noise_var))
    assert error(otfs.equalize(frame, r, paths, noise_var), exact) < tolerance(snr_db)


@pytest.mark.parametrize("equalize", [otfs.equalize, otfs.prototype.equalize])
@pytest.mark.parametrize("noise_var", [0, 1e-8, 1e-30])
@pytest.mark.parametrize("name", ["one path", "null", "nulls", "late start"])
def test_the_noise_floor_gives_right_decisions(equalize, name, noise_var):
    frame, paths = otfs.Frame(128, 32, 20), otfs.Paths(*HARD[name])
    symbols = qpsk(np.random.default_rng(3), frame.num_symbols)
    r = reference.channel_matrix(frame, paths) @ otfs.modulate(frame, symbols)
    estimate = otfs.demodulate(frame, equalize(frame, r, paths, noise_var))
    np.testing.assert_array_equal(estimate.view(np.float32) > 0, symbols.view(float) > 0)


def test_a_dead_channel_gives_zeros():
    z = otfs.equalize(otfs.Frame(8, 8, 2), np.ones(64), otfs.Paths([0, 0], [0, 2], [0, 1]), 0)
    np.testing.assert_array_equal(z, 0)


def near_the_memory_limit(noise_var):
    frame, rng = otfs.Frame(4096, 128, 160), np.random.default_rng(4)
    paths = otfs.Fading().draw(frame, rng)
    H, r = receive(frame, paths, noise_var, rng)
    return H, H.conj().T, r, otfs.equalize(frame, r, paths, noise_var)


@pytest.mark.slow
def test_a_frame_near_the_memory_limit_is_factored():
    H, adjoint, r, z = near_the_memory_limit(5e-4)
    assert error(adjoint @ (H @ z) + 5e-4 * z, adjoint @ r) < 1e-5


@pytest.mark.slow
def test_a_frame_near_the_memory_limit_is_solved_by_iteration():
    H, _, r, z = near_the_memory_limit(0.01)
    exact = scipy.sparse.linalg.lsqr(H, r.astype(complex), damp=0.1, atol=1e-8, btol=1e-8)[0]
    assert error(z, exact) < 1e-4


def test_the_callers_denormals_survive():
    otfs.equalize(*hard_case("nulls", "rcp", 20, 1)[0])
    assert np.float32(1e-38) * np.float32(0.01) > 0


def test_threads_do_not_share_a_solver():
    cases = [hard_case(name, "rcp", 20, 1) for name in HARD] * 4
    with ThreadPoolExecutor(4) as pool:
        errors = pool.map(lambda case: error(otfs.equalize(*case[0]), case[1]), cases)
    assert max(errors) < 1e-4


@pytest.mark.parametrize("snr_db", [5, 20, 30])
@pytest.mark.parametrize("kind", ["rcp", "rzp"])
@pytest.mark.parametrize(
    "channel",
    [([0.8, 0.5j, 0.3], [3, 150, 301], [1.3, -0.4, 5]), ([HALF, HALF], [0, 290], [0, 0.1])],
    ids=["echoes", "nulls"],
)
def test_few_paths_far_apart(instruction_set, channel, kind, snr_db):
    arguments, exact = far_apart(*map(tuple, channel), kind, snr_db)
    assert error(otfs.equalize(*arguments), exact) < 1e-4


@st.composite
def far_echoes(draw):
    """The range of conjugate gradients: one cyclic block, few paths, and up to 30.4 dB."""
    rng, guard = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(150, 400))
    frame = otfs.Frame(
        draw(st.integers(guard, 700)), 3, guard, draw(st.sampled_from(["rzp", "rcp"]))
    )
    delays = [3, guard, *draw(st.lists(st.integers(0, guard), max_size=3))]
    gains = gaussian(rng, len(delays)) * rng.random(len(delays)) ** draw(st.integers(0, 2))
    dopplers = rng.uniform(-1, 1, len(delays)) * draw(st.sampled_from([5, 0.1, 0]))
    paths = otfs.Paths(gains / np.linalg.norm(gains), delays, dopplers)
    return (
        frame,
        paths,
        10 ** (-(30.4 - draw(st.sampled_from([3, 3, 25])) * rng.random()) / 10),
        rng,
    )


@pytest.mark.slow
@settings(max_examples=150)
@given(far_echoes(), st.sampled_from([1, 0, 1000]))
def test_iteration_stops_with_a_margin(instruction_set, link, noise_factor):
    frame, paths, noise_var, rng = link
    H, r = receive(frame, paths, noise_factor * noise_var, rng)
    exact = scipy.sparse.linalg.lsqr(
        H, r.astype(complex), noise_var**0.5, 1e-10, 1e-10, iter_lim=9999
    )
    assert error(otfs.equalize(frame, r, paths, noise_var), exact[0]) < 7e-5


@cache
def far_apart(gains, delays, dopplers, kind, snr_db):
    frame, paths = otfs.Frame(333, 9, 301, kind), otfs.Paths(gains, delays, dopplers)
    noise_var = 10 ** (-snr_db / 10)
    H, r = receive(frame, paths, noise_var, np.random.default_rng(6))
    return (frame, r, paths, noise_var), reference.lmmse(H, r, noise_var)
