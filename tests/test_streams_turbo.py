# SPDX-License-Identifier: GPL-3.0-or-later
"""Turbo equalization across two streams, and the other detectors in the modem's chain."""

import numpy as np
import pytest
import reference
from gnuradio import otfs
from gnuradio.otfs._detection.decoders import CodewordDecoder, TurboDecoder
from gnuradio.otfs._detection.linear import lmmse
from gnuradio.otfs._fec.codewords import Codewords
from gnuradio.otfs._modem.coding import to_frame_order
from gnuradio.otfs._modem.frame_parts import packet_frame_receiver
from gnuradio.otfs._modem.header import checked_coding
from gnuradio.otfs._modem.packets import Packer
from gnuradio.otfs._modem.short_frames import FrameCodecs
from gnuradio.otfs._waveform.frame import layout_of, total_symbols
from streams_detect_support import Reception, links

NARROW = otfs.Preset.named("narrow")


@pytest.mark.parametrize(
    ("waveform", "h", "snr_db"),
    [
        ("otfs", links(), 17),
        ("otfs", links(second=0.1, apart=0.3), 36),
        pytest.param("ocdm", links(), 17, marks=pytest.mark.slow),
        pytest.param("ofdm", links(second=0.1, apart=0.3), 36, marks=pytest.mark.slow),
    ],
)
def test_turbo_decodes_what_lmmse_cannot(waveform, h, snr_db):
    frame = otfs.Frame(128, 16, 3, waveform=waveform, pilot="zadoff-chu", streams=2)
    codewords = Codewords(np.arange(total_symbols(frame)), total_symbols(frame), "16qam", "3/4")
    bits = np.random.default_rng(0).integers(0, 2, codewords.count * codewords.code.k, np.uint8)
    sent = codewords.encode(bits).reshape(2, -1)
    problem = Reception(frame, h, 10 ** (-snr_db / 10), "16qam", sent).problem()
    linear, turbo = lmmse(problem), TurboDecoder(frame, "16qam", codewords, None)
    assert np.count_nonzero(CodewordDecoder(codewords)(linear) != bits) > 100
    assert np.array_equal(turbo(linear, problem.antennas, np.inf), bits)


def is_decoded(detector, modulation, code_rate, snr_db, powers):
    """Return whether the modem's chain reads a frame, sent through EVA at these two powers."""
    codec, rng, packer = FrameCodecs(NARROW).codec(NARROW.N, 2), np.random.default_rng(0), Packer()
    coding = checked_coding(modulation, code_rate, "ldpc", 2)
    section, pilot = codec.payload(coding), layout_of(codec.frame).pilot
    packer.add(rng.bytes(section.size))
    header, data = packer.take(section.size, coding, section.word_size)
    samples = otfs.modulate(codec.frame, to_frame_order(codec.frame, codec.encode(header, data)))
    sent = np.hstack([pilot.phases[0] * pilot.sequences, samples]) * np.sqrt(powers)[:, None]
    fading, bodies = otfs.Fading(fractional_delay=True, fractional_doppler=True), []
    for seeds in (0, 1), (2, 3):
        both = [otfs.ContinuousFading(fading, NARROW.symbol_rate, seed) for seed in seeds]
        clean = sum(link.propagate(stream) for link, stream in zip(both, sent))
        noise = reference.gaussian(rng, len(clean), 10 ** (-snr_db / 10))
        bodies.append((clean + noise).astype(np.complex64))
    payload = packet_frame_receiver(NARROW, detector)(bodies).decoded.payload
    return payload is not None and payload.data == data


@pytest.mark.parametrize(
    "link", [("16qam", "3/4", 17, [0.5, 0.5]), ("16qam", "3/4", 28, [0.99, 0.01])]
)
def test_the_modems_turbo_passes_decode_what_lmmse_cannot(link):
    assert not is_decoded("lmmse", *link)
    assert is_decoded("turbo", *link)


@pytest.mark.parametrize("detector", ["lmmse", "ep", "turbo"])
def test_a_low_rate_survives_a_dead_sender(detector):
    assert is_decoded(detector, "qpsk", "1/3", 8, [1, 0])


def test_ep_cancels_the_strong_stream_in_the_modem():
    assert is_decoded("ep", "16qam", "3/4", 28, [0.99, 0.01])


@pytest.mark.parametrize("order", [1, -1])
def test_the_modem_decodes_the_rows_that_a_users_detector_returns(order):
    def mine(frame, samples, paths, noise_var):
        detection = otfs.detect(frame, samples, paths, noise_var)
        return detection.symbols[::order], detection.noise_var[:, 0]

    assert is_decoded(mine, "qpsk", "1/2", 12, [0.5, 0.5]) == (order == 1)


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["one-tap", "mrc:iterations=3"])
def test_the_baselines_read_two_streams_in_the_modem(detector):
    assert is_decoded(detector, "qpsk", "1/2", 12, [0.5, 0.5])
