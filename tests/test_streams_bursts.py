# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.make_burst() and otfs.find_frames() carry any frame of two streams, with any data."""

from itertools import product

import numpy as np
import pytest
from gnuradio import otfs
from reference import error, gaussian, qpsk
from support import KINDS
from two_stream_support import CABLES, MIXED

TEXT = np.unpackbits(np.frombuffer(b"The quick brown fox jumps over the lazy dog. ", np.uint8))
PILOTS = ["zadoff-chu", "impulse"]
WAVEFORMS = ["otfs", "ofdm", "afdm", "ocdm", "otsm"]


def symbols_of(frame, data):
    count = 2 * frame.num_symbols
    if data == "random":
        return qpsk(np.random.default_rng(0), count).reshape(2, -1)
    return otfs.map_bits(np.resize(TEXT if data == "text" else 0, 2 * count)).reshape(2, -1)


def guarded(frame, symbols):
    return otfs.add_guard(frame, otfs.modulate(frame, symbols))


def error_through(frame, data, gains, rate=None):
    """Send two bursts at 35 dB through these gains, a carrier offset and DC."""
    symbols = symbols_of(frame, data)
    burst = otfs.make_burst(frame, guarded(frame, symbols), rate)
    air = gains @ np.pad(np.tile(burst, 2), [(0, 0), (333, 333)])
    power, n = np.mean(abs(air) ** 2), np.arange(air.shape[1])
    air = air * np.exp(0.07j * n) + 0.1 * power**0.5
    air += gaussian(np.random.default_rng(1), air.size, 2 * power * 10**-3.5).reshape(air.shape)
    errors = []
    for found in otfs.find_frames(frame, air, rate):
        received = otfs.remove_guard(frame, found.samples)
        equalized = otfs.equalize(frame, received, *otfs.estimate(frame, received))
        errors.append(error(otfs.demodulate(frame, equalized), symbols))
    assert len(errors) == 2
    return max(errors)


@pytest.mark.parametrize("pilot", PILOTS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_frame_goes_through(kind, pilot):
    frame = otfs.Frame(96, 16, 12, kind, pilot=pilot, streams=2)
    assert error_through(frame, "random", MIXED) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("waveform", "pilot"), list(product(WAVEFORMS, PILOTS)))
@pytest.mark.parametrize("data", ["random", "text", "zeros"])
def test_every_waveform_carries_any_data(waveform, pilot, data):
    frame = otfs.Frame(128, 32, 12, waveform=waveform, pilot=pilot, streams=2)
    for gains in (MIXED, CABLES):
        assert error_through(frame, data, gains) < 0.1


def test_a_burst_is_resampled_row_by_row():
    frame = otfs.Frame(96, 16, 12, pilot="zadoff-chu", streams=2)
    assert error_through(frame, "random", MIXED, rate=2.5 * frame.sample_rate) < 0.1


def test_each_sender_has_half_of_the_power():
    frame = otfs.Frame(128, 32, 12, pilot="zadoff-chu", streams=2)
    burst = otfs.make_burst(frame, guarded(frame, symbols_of(frame, "random")))
    np.testing.assert_allclose(10 * np.log10(np.mean(abs(burst) ** 2, axis=1)), -14, atol=0.1)


@pytest.mark.parametrize("shape", [(), (3,), (4, 2)])
def test_make_burst_names_the_shape_that_it_needs(shape):
    frame = otfs.Frame(96, 16, 12, pilot="zadoff-chu", streams=2)
    with pytest.raises(ValueError, match=rf"in the shape \(2, {frame.num_samples}\)"):
        otfs.make_burst(frame, np.ones((*shape, frame.num_samples)))
