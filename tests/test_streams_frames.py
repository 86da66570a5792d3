# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of two streams on arrays: their samples, their pilots, and the channel that those show."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import error

PILOTS = ["zadoff-chu", "impulse"]
LINKS = [
    otfs.Paths([0.5, 0.4j], delays=[0, 6], dopplers=[1, -2]),
    otfs.Paths([-0.3j, 0.6], delays=[0, 5], dopplers=[3, 0]),
]


def symbols_for(frame, seed=0):
    bits = np.random.default_rng(seed).integers(0, 2, 2 * frame.streams * frame.num_symbols)
    return otfs.map_bits(bits).reshape(frame.streams, -1)


def plain_matrix(frame, link):
    """One link's H, from the frame of one stream and no pilot that has the same samples."""
    return otfs.channel_matrix(replace(frame, streams=1, pilot=None), link)


def received_by_one_antenna(frame, links, noise_var):
    sent = otfs.modulate(frame, symbols_for(frame))
    noise = np.random.default_rng(1).standard_normal(2 * frame.num_received).view(complex)
    clean = sum(plain_matrix(frame, link) @ row for link, row in zip(links, sent))
    return clean + (noise_var / 2) ** 0.5 * noise


def nmse_db(frame, estimated, links):
    """The error of both links, over the power of both."""
    true = [plain_matrix(frame, link).toarray() for link in links]
    found = [plain_matrix(frame, link).toarray() for link in estimated]
    return 20 * np.log10(error(np.array(found), np.array(true)))


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm", "ocdm", "otsm"])
@pytest.mark.parametrize("kind", ["rcp", "rzp", "cp"])
def test_each_stream_is_modulated_as_one_alone(kind, waveform):
    frame = otfs.Frame(16, 4, 3, kind, waveform, streams=2)
    symbols, alone = symbols_for(frame), replace(frame, streams=1)
    sent = otfs.modulate(frame, symbols)
    assert error(sent, np.array([otfs.modulate(alone, row) for row in symbols])) < 1e-6
    assert np.array_equal(sent, otfs.modulate(frame, symbols.ravel()))
    assert error(otfs.modulate(frame, [symbols] * 3, batch=True), np.array([sent] * 3)) < 1e-6
    assert otfs.add_guard(frame, sent).shape == (2, frame.num_samples)
    assert error(otfs.demodulate(frame, sent), symbols) < 1e-6


@settings(max_examples=30)
@given(st.sampled_from(PILOTS), st.sampled_from(["rcp", "cp", "zp"]), st.integers(0, 12))
def test_the_pilots_echoes_are_orthogonal_over_senders_and_delays(pilot, kind, guard):
    frame = otfs.Frame(64, 4, guard, kind, pilot=pilot, streams=2)
    sent = otfs.modulate(frame, np.zeros((2, frame.num_symbols)))
    assert error(otfs.to_grid(frame, sent), frame.pilot_grid) < 1e-6
    rows = frame.num_symbols // frame.N + guard + np.arange(2 * guard + 2)  # that no data reach
    echoes = np.array([stream[rows - delay] for stream in sent for delay in range(guard + 1)])
    gram = echoes @ echoes.conj().T
    assert error(gram, gram[0, 0] * np.eye(len(gram))) < 1e-5


@pytest.mark.parametrize(
    ("pilot", "method"),
    [(pilot, method) for pilot in PILOTS for method in ("taps", "paths")]
    + [("impulse", "threshold"), ("impulse", "threshold:fractional=1")],
)
@pytest.mark.parametrize("second", [LINKS[1], LINKS[0], otfs.Paths([0], [0], [0])])
def test_the_estimators_tell_the_senders_apart(pilot, method, second):
    """They find both links, also where the second is like the first, or dead."""
    frame, links = otfs.Frame(48, 32, 6, pilot=pilot, streams=2), [LINKS[0], second]
    channel, noise_var = otfs.estimate(frame, received_by_one_antenna(frame, links, 0.01), method)
    assert nmse_db(frame, channel, links) < -22
    assert 0.007 < noise_var < 0.02


def test_two_streams_follow_the_doppler_that_one_does():
    """A quarter of a cycle a block is a preset's limit. Pilots that took turns would alias it."""
    frame = otfs.Frame(64, 32, 4, pilot="zadoff-chu", streams=2)
    links = [otfs.Paths([0.5, 0.5], [0, 3], [8, -8]), otfs.Paths([0.5j, 0.5], [0, 3], [-8, 8])]
    channel, _ = otfs.estimate(frame, received_by_one_antenna(frame, links, 1e-4))
    assert nmse_db(frame, channel, links) < -25


def test_an_own_estimator_is_given_all_antennas_and_its_faults_are_named():
    frame = otfs.Frame(48, 16, 6, streams=2)
    samples, given_to_it = [np.full(frame.num_received, value) for value in (1, 2, 3)], []

    def oracle(frame, samples):
        given_to_it.append([row[0] for row in samples])
        return [LINKS] * 3, 0.1

    assert otfs.estimate(frame, samples, oracle) == ([LINKS] * 3, [0.1] * 3)
    assert given_to_it == [[1, 2, 3]]
    with pytest.raises(ValueError, match=r"oracle.*channels for 3 antennas, and was given 2"):
        otfs.estimate(frame, samples[:2], oracle)
    with pytest.raises(ValueError, match=r"paths\[receiver\]\[sender\]"):
        otfs.estimate(frame, samples[:2], lambda *_: (LINKS, 0.1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: otfs.Frame(streams=3), "streams"),
        (lambda: otfs.Frame(streams=0), "streams"),
        (lambda: otfs.Frame(20, 4, 6, pilot="zadoff-chu", streams=2), "use M=21 or more"),
        (
            lambda: otfs.Frame(
                4, 4, 1, pilot=otfs.Pilot(np.ones(16), np.ones(16, bool)), streams=2
            ),
            "cannot tell two streams apart",
        ),
        (lambda: otfs.modulate(otfs.Frame(4, 4, 1, streams=2), np.ones(16)), r"shape \(2, 16\)"),
        (lambda: otfs.modulate(otfs.Frame(4, 4, 1, streams=2), np.ones((4, 16))), "2 streams"),
        (lambda: otfs.transmit(b"x", streams=3), "streams"),
        (lambda: otfs.transmit(b"x", otfs.Preset(1e6, 40, 64, 11), streams=2), "no room"),
    ],
)
def test_what_cannot_have_two_streams_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
