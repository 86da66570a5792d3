# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts of two senders, channels from them to a few antennas, and the synchronizer on arrays."""

from collections import Counter
from functools import cache

import numpy as np
from gnuradio import otfs
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._sync.synchronizer import Synchronizer
from reference import gaussian

POWER = 10**-1.1  # of both senders together
SILENCE = 3000  # samples before the first burst, and after the last
MIXED = np.array([[1, 0.6j], [-0.5, 0.9]])  # gains by antenna and sender
CABLES = np.eye(2) * 2**0.5


@cache
def burst(number, preset="narrow", streams=2, short=False, size=100, coding=("qpsk", "1/2")):
    """Returns a packet, and both antennas' samples for it."""
    packet = np.random.default_rng(number).bytes(size)
    sent = otfs.transmit([packet], preset, *coding, fec="ldpc", short_frames=short, streams=streams)
    return packet, sent if streams == 2 else np.array([sent, 0 * sent])


def bursts(count, *args, **options):
    """Returns so many packets, and their bursts end to end between two silences."""
    return in_a_row([burst(number, *args, **options) for number in range(count)])


def in_a_row(sent):
    packets, samples = zip(*sent)
    return list(packets), np.pad(np.hstack(samples), [(0, 0), (SILENCE, SILENCE)])


def faded(sent, seed, preset="narrow", speed_kmh=500, antennas=2, profile="eva"):
    """Returns the senders' samples through independent links, each of unit mean power."""
    fading = otfs.Fading(profile, speed_kmh, fractional_delay=True)
    rate = otfs.Preset.named(preset).sample_rate
    channel = otfs.ContinuousFading(fading, rate, seed, streams=2, antennas=antennas)
    return 2**0.5 * np.atleast_2d(channel.propagate(sent.astype(np.complex64)))


def at_radio(arriving, snr_db, offset=0.011, seed=0):
    """Returns the samples with a carrier offset in cycles a sample, and noise for an SNR at unit
    gain."""
    noise = gaussian(np.random.default_rng(seed), arriving.size, 2 * POWER * 10 ** (-snr_db / 10))
    turning = np.exp(2j * np.pi * offset * np.arange(arriving.shape[1]))
    return (0.3 * (arriving * turning + noise.reshape(arriving.shape))).astype(np.complex64)


def synchronized(samples, preset="narrow"):
    """Returns the frames that the synchronizer finds in each antenna's samples."""
    sync = Synchronizer(burst_of(otfs.Preset.named(preset)), Counter(), antennas=len(samples))
    frames = []
    while samples.size:
        samples = samples[:, sync.push(*samples) :]
        frames += iter(sync.pull, None)
    return frames + list(iter(sync.finish, None))
