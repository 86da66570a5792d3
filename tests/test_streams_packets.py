# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet modem with two streams, on arrays."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from gnuradio import otfs
from modem_support import random_packets
from reference import gaussian
from two_stream_support import MIXED

NARROW = otfs.Preset.named("narrow")
PACKETS = [b"Text, and then zeros. " * 60, bytes(1500), *random_packets([1500, 1])]


def with_noise(received, snr_db):
    """The SNR is that of both senders together, in the symbol-rate bandwidth."""
    variance = 2 * np.mean(abs(received) ** 2) * 10 ** (-snr_db / 10)
    padded = np.pad(received, [(0, 0), (777, 99)])
    noise = gaussian(np.random.default_rng(0), padded.size, variance).reshape(padded.shape)
    return (padded + noise) * np.exp(0.05j * np.arange(padded.shape[1]))


def faded(sent, snr_db, preset=NARROW, antennas=2, seed=0):
    fading = otfs.Fading("eva", fractional_delay=True)
    channel = otfs.ContinuousFading(fading, preset.sample_rate, seed, streams=2, antennas=antennas)
    return with_noise(channel.propagate(np.pad(sent, [(0, 0), (0, 99)])), snr_db)


def data_of(packets):
    return [packet.data for packet in packets]


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_the_receiver_learns_the_streams_from_the_air(antennas):
    packets = list(otfs.receive(faded(otfs.transmit(PACKETS, streams=2), 12, antennas=antennas)))
    assert data_of(packets) == PACKETS
    assert {(packet.streams, packet.fec) for packet in packets} == {(2, "ldpc")}
    assert packets[0].snr_db == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    ("coding", "fec", "snr_db"),
    [
        (("qpsk", "1/2"), "convolutional", 15),
        (("64qam", "3/4"), "convolutional", 35),
        (("16qam", "none"), "convolutional", 35),
        (("256qam", "5/6"), "ldpc", 40),
        (("256qam", "5/6"), "ldpc", 200),
    ],
)
def test_each_kind_of_coding_crosses_a_still_channel(coding, fec, snr_db):
    sent = otfs.transmit(PACKETS, "narrow", *coding, fec=fec, streams=2)
    assert data_of(otfs.receive(with_noise(MIXED @ sent, snr_db))) == PACKETS


@pytest.mark.parametrize("exact", [False, True])
def test_each_streams_sinr_is_that_of_the_joint_lmmse(exact):
    h, snr = MIXED * [1, 0.4], 100
    (packet,) = otfs.receive(with_noise(h @ otfs.transmit(b"x", streams=2), 20), exact=exact)
    noise_var = np.sum(abs(h) ** 2) / 2 / snr
    errors = np.linalg.inv(h.conj().T @ h / noise_var + np.eye(2)).diagonal().real
    assert packet.stream_sinr_db == pytest.approx(10 * np.log10(1 / errors - 1), abs=0.7)
    assert packet.stream_sinr_db.min() < packet.sinr_db < packet.stream_sinr_db.max()


@pytest.mark.parametrize("detector", ["lmmse", "turbo"])
@pytest.mark.parametrize("dead", [0, 1])
def test_the_strongest_code_outlives_a_dead_sender(dead, detector):
    """Half of each codeword is then erased, and the rest is a code of rate 2/3."""
    sent = otfs.transmit(PACKETS, "narrow", "qpsk", "1/3", streams=2)
    sent[dead] = 0
    assert data_of(otfs.receive(with_noise(MIXED @ sent, 15), detector=detector)) == PACKETS


def test_one_antenna_counts_and_skips_two_streams():
    one, two = otfs.transmit(b"one"), otfs.transmit(b"two", streams=2)
    stream = np.concatenate([one, MIXED[0] @ two, MIXED[0] @ two, one])
    packets = otfs.receive(with_noise(stream[None], 20)[0], estimator=otfs.estimate)
    assert data_of(packets) == [b"one", b"one"]
    counts = packets.stats()
    assert (counts["frames"], counts["unknown_formats"], counts["header_failures"]) == (4, 2, 0)


def test_own_parts_are_given_both_streams_and_all_antennas():
    shapes = []

    def estimator(frame, samples):
        shapes.append((frame.streams, len(samples)))
        return otfs.estimate(frame, samples)

    def detector(frame, samples, paths, noise_var):
        shapes.append((len(paths[0]), len(paths)))
        return otfs.detect(frame, samples, paths, noise_var).symbols

    received = faded(otfs.transmit(b"own", streams=2), 15, antennas=3)
    assert data_of(otfs.receive(received, detector=detector, estimator=estimator)) == [b"own"]
    assert shapes == [(2, 3), (2, 3)]


def test_turbo_gains_over_lmmse():
    packets = random_packets([1500] * 18)
    received = faded(otfs.transmit(packets, "narrow", "16qam", "3/4", streams=2), 17)
    assert data_of(otfs.receive(received, detector="turbo")) == packets
    assert len(list(otfs.receive(received))) < len(packets) / 2


def test_wide_carries_nearly_twice_the_bytes_at_the_same_power():
    def first_frame(streams):
        """Returns the first frame's samples, and the bytes that were taken to fill it."""
        taken = itertools.count()
        packets = (bytes(30) for _ in taken)
        return next(otfs.transmit(packets, "wide", fec="ldpc", streams=streams)), 30 * next(taken)

    (one, bytes_in_one), (two, bytes_in_two) = first_frame(1), first_frame(2)
    assert bytes_in_two / two.shape[1] > 1.85 * bytes_in_one / len(one)
    assert np.sum(np.mean(abs(two) ** 2, axis=1)) == pytest.approx(np.mean(abs(one) ** 2), rel=0.01)
    assert abs(two).max() < 1


@pytest.mark.parametrize(
    "numbers", [(40, 64, 11), pytest.param((4096, 128, 255), marks=pytest.mark.slow)]
)
def test_a_preset_too_small_or_too_large_for_two_streams_still_has_one(numbers):
    preset = otfs.Preset(1e6, *numbers)
    assert data_of(otfs.receive(np.pad(otfs.transmit(b"x", preset), 999), preset)) == [b"x"]
    with pytest.raises(ValueError, match="two streams: use streams=1"):
        otfs.transmit(b"x", preset, streams=2)


def test_no_packets_give_no_samples_for_each_antenna():
    assert otfs.transmit([], streams=2).shape == (2, 0)


def test_a_recording_of_two_streams_decodes():
    """Two antennas of a 2 by 2 fading channel. Each packet is its frame's format, three times."""
    data = np.fromfile(Path(__file__).parent / "data/air-v1-two-streams.sigmf-data", np.int8)
    samples = (data.astype(np.float32).view(np.complex64) / 128).reshape(-1, 2).T
    packets = list(otfs.receive(samples, "slim"))
    sent = [
        (192, 2, "ldpc"),
        (16, 1, "ldpc"),
        (16, 2, "ldpc"),
        (16, 2, "convolutional"),
        (16, 1, "convolutional"),
    ]
    assert [(packet.blocks, packet.streams, packet.fec) for packet in packets] == sent
    assert data_of(packets) == ["{} {} {}\n".format(*each).encode() * 3 for each in sent]
