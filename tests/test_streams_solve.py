# SPDX-License-Identifier: GPL-3.0-or-later
"""The joint LMMSE solve of two streams, against double-precision solves."""

from functools import cache

import numpy as np
import pytest
import reference
import scipy.sparse as sparse
import scipy.sparse.linalg
from gnuradio import otfs
from gnuradio.otfs._channel.antennas import antennas_of
from gnuradio.otfs._detection.equalizer import equalize_with_gains, solver_for
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import error, gaussian, qpsk
from support import KINDS
from test_equalize import HARD, tolerance
from test_pilots import random_taps

# Factors on the links, as [receiver][sender]. Where all four links are otherwise one channel, the
# first two of these leave one stream's worth of equations.
MIXTURES = {
    "line of sight": np.outer([0.8, 0.6j], [1, -1j]) / 2**0.5,
    "the same": np.full((2, 2), 0.5),
    "nearly alike": np.array([[0.5, 0.5], [0.5, 0.505]]),
    "orthogonal": np.array([[0.5, 0.5], [0.5, -0.5]]),
    "weak sender": np.array([[0.7, 7e-4], [0.7j, 7e-4]]),
    "weak sender in line": np.array([[7e-4, 0.7], [7e-4j, 0.7j]]),
    "dead sender": np.array([[0, 0.7], [0, 0.7j]]),
    "dead antenna": np.array([[0, 0], [0.7, 0.7j]]),
}


def scaled(link, factor):
    if isinstance(link, otfs.Taps):
        return otfs.Taps(factor * link.values, link.step)
    return otfs.Paths(factor * link.gains, link.delays, link.dopplers)


class System:
    """What the antennas hear of a frame, and the same as one tall system with unit noise."""

    def __init__(self, frame, h, noise_vars, rng, noise_factor=1):
        noise_vars = np.broadcast_to(noise_vars, len(h)).tolist()
        H = sparse.bmat([[reference.channel_matrix(frame, link) for link in row] for row in h])
        self.symbols = qpsk(rng, 2 * frame.num_symbols).reshape(2, -1)
        self.pilots = otfs.modulate(frame, [0 * self.symbols], batch=True).ravel()
        deviations = np.repeat(noise_vars, frame.num_received) ** 0.5
        noise = deviations * gaussian(rng, len(deviations), noise_factor)
        sent = otfs.modulate(frame, [self.symbols], batch=True).ravel()
        r = (H @ sent + noise).astype(np.complex64)
        self.arguments = frame, np.split(r, len(h)), h, noise_vars
        self.antennas = antennas_of(*self.arguments)

        self.is_data = np.arange(H.shape[1]) % frame.M < frame.num_symbols // frame.N
        G = (sparse.diags(1 / deviations) @ H).tocsc()[:, self.is_data]
        self.gram = (G.conj().T @ G).tocsc()
        self.psi = self.gram + sparse.eye(G.shape[1], format="csc")
        self.matched = G.conj().T @ ((r - H @ self.pilots) / deviations)
        self.exact = scipy.sparse.linalg.spsolve(self.psi, self.matched)

    def error(self):
        """The relative error on the data. The other rows must hold each stream's pilot."""
        found = otfs.equalize(*self.arguments)
        assert found.shape == (2, len(self.is_data) // 2)
        others = ~self.is_data
        np.testing.assert_allclose(found.ravel()[others], self.pilots[others], atol=1e-6)
        return error(found.ravel()[self.is_data], self.exact)

    def gains(self):
        diagonal = np.linalg.solve(self.psi.toarray(), self.gram.toarray()).diagonal()
        return diagonal.real.reshape(2, -1).mean(axis=1)


@st.composite
def systems(draw, snrs_db):
    """A small frame of any kind, on links of any mixture, and its SNR in dB."""
    pilot = draw(st.sampled_from([None, "zadoff-chu", "impulse"]))
    kind, guard = draw(st.sampled_from(KINDS)), draw(st.integers(0, 6))
    least = 4 * guard + 3 if pilot else guard + (kind == "zp" or guard == 0)
    M, N = least + draw(st.integers(0, 14)), draw(st.integers(1, 6))
    frame = otfs.Frame(M, N, guard, kind, pilot=pilot, streams=2)
    rng, antennas = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(2, 4))

    def link():
        if rng.random() < 0.3:
            return random_taps(rng, frame, max(7, frame.num_samples / 5))
        return otfs.Paths(
            gaussian(rng, 3, 1 / 3), rng.integers(0, guard + 1, 3), rng.normal(size=3)
        )

    # Each antenna has a level and a noise of its own.
    levels, shared = 10 ** rng.uniform(-3, 3, antennas), draw(st.booleans()) and link()
    factors = np.resize(MIXTURES[draw(st.sampled_from(list(MIXTURES)))], (antennas, 2))
    h = [[scaled(shared or link(), f) for f in row] for row in factors * levels[:, None]]
    snr_db = draw(snrs_db)
    noise_vars = levels**2 * rng.uniform(1, 10, antennas) * 10 ** (-snr_db / 10)
    return System(frame, h, noise_vars, rng), snr_db


@settings(max_examples=25)
@given(systems(st.integers(-10, 60)))
def test_the_solve_is_the_dense_one(instruction_set, case):
    system, snr_db = case
    assert system.error() < tolerance(snr_db)


@settings(max_examples=12)
@given(systems(st.integers(-10, 60)))
def test_gains_and_capacity_are_those_of_the_dense_matrix(instruction_set, case):
    system, frame = case[0], case[0].arguments[0]
    exact, solver = system.gains(), solver_for(frame, system.antennas)
    bits = np.linalg.slogdet(system.psi.toarray())[1] / np.log(2) / frame.num_symbols
    assert solver.capacity() == pytest.approx(bits, rel=1e-3, abs=1e-5)
    for gains in solver.gains(), np.array(equalize_with_gains(frame, system.antennas)[1]):
        np.testing.assert_allclose(gains, exact, rtol=0.03, atol=1e-8)
        np.testing.assert_allclose(1 - gains, 1 - exact, rtol=0.03)


@cache
def hard_system(name, mixture, shape, kind, pilot, snr_db, noise_factor=1):
    frame = otfs.Frame(*shape, 20, kind, pilot=pilot, streams=2)
    h = [[scaled(otfs.Paths(*HARD[name]), f) for f in row] for row in MIXTURES[mixture]]
    return System(frame, h, 10 ** (-snr_db / 10), np.random.default_rng(1), noise_factor)


@pytest.mark.parametrize("mixture", MIXTURES)
def test_streams_that_share_one_channel(instruction_set, mixture):
    for kind, snr_db in ("rcp", 20), ("zp", 40), ("rzp", 60):
        system = hard_system("moving nulls", mixture, (151, 3), kind, None, snr_db)
        assert system.error() < tolerance(snr_db), (kind, snr_db)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nulls", "fourfold null", "late start", "slow echoes"])
@pytest.mark.parametrize("mixture", MIXTURES)
def test_hard_channels_on_frames_that_are_long_enough_to_interpolate(name, mixture):
    cases = [((701, 4), "rcp", None), ((421, 3), "cp", None), ((400, 9), "rcp", "zadoff-chu")]
    for case, snr_db in zip(cases * 2, (16, 24, 32, 40, 60, 20)):
        system = hard_system.__wrapped__(name, mixture, *case, snr_db)
        assert system.error() < tolerance(snr_db), (case, snr_db)


def static_gains(frame, h, noise_var):
    """The gains on a cyclic frame with no Doppler, from a 2 by 2 matrix at each frequency."""
    turns = np.fft.fftfreq(frame.M * frame.N)[:, None]
    H = np.array([[np.exp(-2j * np.pi * turns * p.delays) @ p.gains for p in row] for row in h])
    gram = np.einsum("asf,atf->fst", H.conj(), H)
    return np.linalg.solve(gram + noise_var * np.eye(2), gram).mean(axis=0).diagonal().real


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("snr_db", [-20, 5, 25, 60])
def test_the_gains_on_a_long_frame_match_the_closed_form(mixture, snr_db):
    frame, noise_var = otfs.Frame(512, 8, 4, streams=2), 10 ** (-snr_db / 10)
    h = [[scaled(otfs.Paths(*HARD["fourfold null"]), f) for f in row] for row in MIXTURES[mixture]]
    antennas = antennas_of(frame, np.zeros((2, frame.num_received)), h, noise_var)
    gains, exact = solver_for(frame, antennas).gains(), static_gains(frame, h, noise_var)
    np.testing.assert_allclose(gains, exact, rtol=0.02)
    np.testing.assert_allclose(1 - gains, 1 - exact, rtol=0.03)


@pytest.mark.parametrize("down_db", [80, 100, 120, 140, 300])
def test_a_faint_stream_keeps_symbols_of_the_size_that_its_variance_says(down_db):
    frame, paths = otfs.Frame(64, 8, 20, streams=2), otfs.Paths(*HARD["moving nulls"])
    h = [[scaled(paths, 10 ** (-down_db / 20)), paths]] * 2
    system = System(frame, h, 1e-6, np.random.default_rng(1))
    equalized, (gain, _) = equalize_with_gains(frame, system.antennas)
    assert 0 < gain < 1e-7 and np.mean(abs(equalized[: frame.num_symbols]) ** 2) < 1.5 * gain


@pytest.mark.parametrize("mixture", ["line of sight", "dead antenna", "orthogonal"])
@pytest.mark.parametrize("snr_db", [18, 28, 38])
def test_far_more_noise_than_was_declared(mixture, snr_db):
    system = hard_system("late start", mixture, (151, 3), "rcp", None, snr_db, 10 ** (snr_db / 10))
    assert system.error() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [10, 25, 30, 40, 60])
def test_independent_fading_at_full_width(snr_db):
    rng, frame = np.random.default_rng(snr_db), otfs.Frame(512, 8, 20, streams=2)
    fading = otfs.Fading("eva", fractional_doppler=True)
    h = [[scaled(fading.draw(frame, rng), 0.5**0.5) for _ in range(2)] for _ in range(2)]
    assert System(frame, h, 10 ** (-snr_db / 10), rng).error() < tolerance(snr_db)


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("noise_var", [0, 1e-12])
def test_below_the_noise_floor_the_result_explains_what_was_heard(mixture, noise_var):
    frame, r, h, _ = hard_system("late start", mixture, (151, 3), "rcp", None, 120).arguments
    found = otfs.equalize(frame, r, h, noise_var)
    heard = [sum(reference.channel_matrix(frame, c) @ x for c, x in zip(row, found)) for row in h]
    assert error(np.array(heard), np.array(r)) < 1e-3 and np.mean(abs(found) ** 2) < 1.1


@pytest.mark.parametrize("noise_var", [0, 0.1])
def test_dead_channels_give_zeros(noise_var):
    frame, dead = otfs.Frame(8, 8, 2, streams=2), otfs.Paths([0, 0], [0, 2], [0, 1])
    antennas = antennas_of(frame, np.ones((2, 64)), [[dead, dead]] * 2, noise_var)
    equalized, gains = equalize_with_gains(frame, antennas)
    assert not equalized.any() and gains == [0, 0]
    assert solver_for(frame, antennas).capacity() == 0


def test_beside_a_dead_sender_a_stream_is_solved_as_if_it_were_alone():
    system = hard_system("slow echoes", "dead sender", (151, 3), "rcp", None, 20)
    frame, r, h, noise_vars = system.arguments
    alone = otfs.equalize(otfs.Frame(151, 3, 20), r, [row[1] for row in h], noise_vars)
    dead, live = otfs.equalize(*system.arguments)
    assert not dead.any() and error(live, alone) < 1e-4
    assert solver_for(frame, system.antennas).gains()[0] == 0


def test_a_batch_takes_one_channel_or_one_for_each_frame():
    first, second = (
        hard_system("late start", mixture, (151, 3), "rcp", None, 20).arguments
        for mixture in ("orthogonal", "nearly alike")
    )
    frame, samples = first[0], [first[1], second[1]]
    for paths, used in (first[2], [first[2]] * 2), ([first[2], second[2]],) * 2:
        expected = [otfs.equalize(frame, r, h, 0.01) for r, h in zip(samples, used)]
        found = otfs.equalize(frame, samples, paths, 0.01, batch=True)
        np.testing.assert_array_equal(found, expected)


def test_a_sample_that_is_not_finite_is_refused():
    frame, r, h, _ = hard_system("late start", "orthogonal", (151, 3), "rcp", None, 20).arguments
    with pytest.raises(ValueError, match="non-finite samples"):
        otfs.equalize(frame, np.where(np.arange(frame.num_received) == 7, np.nan, r), h, 0.01)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((4096, 128, 160), "67108864 for two streams.*guard=128"), ((2048, 4, 1025), "limit of 1024")],
)
def test_two_streams_reach_the_limits_of_size_sooner(shape, message):
    otfs.Frame(*shape)
    with pytest.raises(ValueError, match=message):
        otfs.Frame(*shape, streams=2)


def test_the_prototype_refuses_two_streams():
    arguments = hard_system("late start", "orthogonal", (151, 3), "rcp", None, 20).arguments
    with pytest.raises(ValueError, match=r"for one stream.*otfs\.equalize"):
        otfs.prototype.equalize(*arguments)
    with pytest.raises(ValueError, match="cannot separate 2 streams"):
        otfs.prototype.lmmse_equalizer(arguments[0])
