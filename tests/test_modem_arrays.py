# SPDX-License-Identifier: GPL-3.0-or-later
"""transmit(), receive(), make_burst() and find_frames() against the blocks that they pair with."""

import itertools
import tracemalloc
from dataclasses import asdict, replace

import modem_support
import numpy as np
import pmt
import pytest
from gnuradio import otfs
from gnuradio.otfs import _native_blocks
from gnuradio.otfs._blocks.rates import filter_blocks
from gnuradio.otfs._detection.decoders import Slicer
from gnuradio.otfs._detection.detectors import SymbolDetector, resolve
from gnuradio.otfs._detection.frame_receiver import FrameReceiver, KnownChannel
from gnuradio.otfs._estimation import PilotEstimator
from gnuradio.otfs._sync.resampling import Resampling, StreamResampler
from hypothesis import given, settings
from hypothesis import strategies as st
from modem_support import faded, random_packets, with_noise
from reference import gaussian
from support import stream

NARROW = otfs.Preset.named("narrow")
PACKETS = [*random_packets([1, 700, 1589, 4000]), bytes(3000), b"the quick brown fox " * 90]
FRAME = otfs.Frame(128, 32, 14, pilot="zadoff-chu")


def in_pieces(samples, lengths):
    start = 0
    for length in itertools.cycle(lengths):
        if start >= samples.shape[-1]:
            return
        yield samples[..., start : start + length]
        start += length


def data_of(packets):
    return [packet.data for packet in packets]


def assert_same_as_the_block(packets, block, tolerance=1e-4):
    assert data_of(packets) == block.packets
    for packet, facts in zip(packets, block.facts):
        fields = {k: v for k, v in asdict(packet).items() if v is not None and k != "data"}
        assert fields.keys() == facts.keys()
        for key, value in facts.items():
            assert fields[key] == pytest.approx(value, rel=tolerance, abs=tolerance), key


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (("narrow",), {}),
        (("narrow", "16qam", "3/4"), {"fec": "ldpc"}),
        (("slim", "64qam", None), {}),
        (("far",), {"sample_rate": 5e6}),
    ],
)
def test_transmit_sends_what_the_transmitter_does(arguments, options):
    sent = modem_support.transmit(PACKETS, *arguments, **options)
    assert np.array_equal(otfs.transmit(PACKETS, *arguments, **options), sent)
    bursts = list(otfs.transmit(iter(PACKETS), *arguments, **options))
    assert len(bursts) > 1 and np.array_equal(np.concatenate(bursts), sent)


@pytest.mark.parametrize(
    ("fec", "snr_db", "options"),
    [
        ("convolutional", 9, {}),
        ("ldpc", 4, {"detector": "turbo"}),
        ("ldpc", 15, {"detector": "ep", "exact": True, "estimator": "paths"}),
    ],
)
def test_receive_gives_the_receivers_packets_facts_and_counts(fec, snr_db, options):
    air = faded(otfs.transmit(PACKETS, fec=fec), snr_db).astype(np.complex64)
    block, reception = modem_support.receive(air, **options), otfs.receive(air, **options)
    assert_same_as_the_block(list(reception), block)
    assert len(block.packets) >= 3
    assert reception.stats() | {"undelivered": 0} == block.stats


def test_two_antennas_as_rows_as_a_list_and_in_pieces():
    sent = otfs.transmit(PACKETS[:3])
    air = np.array([faded(sent, 12, seed) for seed in (1, 2)], np.complex64)
    block = modem_support.receive(air, antennas=2)
    assert block.packets == PACKETS[:3]
    assert_same_as_the_block(list(otfs.receive(air)), block)
    assert_same_as_the_block(list(otfs.receive(list(air), antennas=2)), block)
    assert_same_as_the_block(list(otfs.receive(in_pieces(air, [5000]))), block)


@settings(max_examples=8)
@given(st.lists(st.sampled_from([0, 1, 37, 4096, 33_333, 10**6]), max_size=4))
def test_the_pieces_lengths_change_nothing(lengths):
    air = faded(otfs.transmit(PACKETS[:3]), 20)
    whole, cut = otfs.receive(air), list(otfs.receive(in_pieces(air, [*lengths, 2000])))
    assert [asdict(packet) for packet in cut] == [asdict(packet) for packet in whole]
    assert data_of(cut) == PACKETS[:3]


@pytest.mark.parametrize("rate", [3e6, 7.68e6, 10e6])
def test_another_sample_rate_is_resampled_as_the_stock_filters_do(rate):
    resampling, noise = Resampling(rate, NARROW), gaussian(np.random.default_rng(0), 30_000)
    stock = stream(noise, *filter_blocks(resampling))[0]
    pieces = in_pieces(noise[None].astype(np.complex64), [1, 2, 7001])
    for design in resampling.filters:
        pieces = map(StreamResampler(design, 1), pieces)
    ours = np.hstack(list(pieces))[0]
    assert 0 <= len(ours) - len(stock) < 50 and abs(ours[: len(stock)] - stock).max() < 1e-4

    air = with_noise(np.pad(otfs.transmit(PACKETS[:3], sample_rate=rate), 3000), 20)
    block = modem_support.receive(air, sample_rate=rate)
    assert block.packets == PACKETS[:3]
    assert_same_as_the_block(list(otfs.receive(air, sample_rate=rate)), block, 1e-2)


def test_a_clean_loopback_idle_air_and_nothing_at_all():
    assert data_of(otfs.receive(otfs.transmit([b"one", "tw\u00f6"]))) == [b"one", b"tw\xc3\xb6"]
    assert data_of(otfs.receive(otfs.transmit(b"alone"))) == [b"alone"]
    assert otfs.transmit([]).shape == (0,)
    for nothing in ([], iter([]), np.zeros(200_000), gaussian(np.random.default_rng(0), 200_000)):
        assert not list(otfs.receive(nothing))


def test_samples_that_are_not_finite_are_counted_and_said():
    air = np.pad(otfs.transmit([b"x"]), 500)
    air[[5, 9000]] = np.nan, np.inf
    with pytest.warns(UserWarning, match="2 samples were NaN or infinite"):
        assert data_of(reception := otfs.receive(air)) == [b"x"]
    assert reception.stats()["bad_samples"] == 2


def test_an_endless_stream_is_read_lazily_in_flat_memory():
    taken = itertools.count()
    endless = (next(taken).to_bytes(1500, "big") for _ in itertools.count())
    packets = otfs.receive(otfs.transmit(endless))
    tracemalloc.start()
    try:
        held = []
        for count in (40, 160):
            last = list(itertools.islice(packets, count))[-1]
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert int.from_bytes(last.data, "big") == last.sequence == 199 and next(taken) < 210
    assert held[1] - held[0] < 2 * 8 * NARROW.frame_samples  # of the 150 frames that have passed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otfs.transmit([b"x", b""]), "packet 1 has 0 bytes"),
        (lambda: otfs.transmit([bytes(65536)]), "use 1 to 65535"),
        (lambda: otfs.transmit([7]), "packet 0 is of type int"),
        (lambda: otfs.transmit(7), "give bytes"),
        (lambda: otfs.transmit(iter([]), modulation="256qam"), "need LDPC"),
        (lambda: otfs.transmit([b"x"], "wide", sample_rate=3e6), "cannot hold"),
        (lambda: otfs.receive("air.cf32"), "samples is of type str"),
        (lambda: otfs.receive(np.zeros((100, 2))), "a row for each antenna"),
        (lambda: otfs.receive(np.zeros(100), antennas=2), "do not match 2 antennas"),
        (lambda: otfs.receive([np.zeros(9), np.zeros(9)]), "antennas=2 or antennas=1"),
        (lambda: otfs.receive([np.zeros(9), np.zeros(8)], antennas=2), "give all as many"),
        (lambda: list(otfs.receive(iter([np.zeros((2, 9)), np.zeros(9)]))), "do not match 2"),
        (lambda: list(otfs.receive(iter([b"raw bytes"]))), "give an array of complex samples"),
        (lambda: otfs.receive(iter([]), detector="best"), "unknown detector"),
        (lambda: otfs.receive(iter([]), disable="ac"), "unknown disable"),
        (lambda: otfs.find_frames(otfs.Frame(), []), "no pilot"),
        (lambda: otfs.make_burst(FRAME, np.zeros(5)), "wrong length"),
        (lambda: otfs.make_burst(FRAME, np.full(FRAME.num_samples, np.nan)), "non-finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("frame", "rate"), [(FRAME, None), (replace(FRAME, pilot="impulse", kind="cp"), 5e6)]
)
def test_make_burst_and_find_frames_are_the_framer_and_the_frame_sync(frame, rate):
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, 2 * frame.num_symbols), np.zeros(2 * frame.num_symbols, int)]
    frames = [otfs.add_guard(frame, otfs.modulate(frame, otfs.map_bits(own))) for own in bits]
    sent = np.concatenate([otfs.make_burst(frame, samples, rate) for samples in frames])
    assert np.array_equal(sent, stream(np.concatenate(frames), otfs.framer(frame, rate))[0])

    air = np.pad(sent, 2000) * np.exp(0.03j * np.arange(len(sent) + 4000))
    air += gaussian(rng, len(air), 1e-6)
    samples, tags = stream(air, otfs.frame_sync(frame, rate))
    found = list(otfs.find_frames(frame, in_pieces(air, [999]), rate))
    assert abs(np.concatenate([own.samples for own in found]) - samples).max() < 1e-3
    for own, (_, _, tag), sent_bits in zip(found, tags, bits, strict=True):
        for key, value in pmt.to_python(tag).items():
            assert getattr(own, key) == pytest.approx(value, rel=1e-3, abs=1e-2), key
        received = otfs.remove_guard(frame, own.samples)
        assert (
            otfs.detect(frame, received, *otfs.estimate(frame, received)).bits == sent_bits
        ).all()


def test_each_part_of_a_frame_receiver_can_be_replaced():
    rng, paths = np.random.default_rng(0), otfs.Paths([0.8, 0.6j], [0, 3], [1, -2])
    bits = rng.integers(0, 2, 2 * FRAME.num_symbols)
    received = otfs.channel_matrix(FRAME, paths) @ otfs.modulate(FRAME, otfs.map_bits(bits))
    received = (received + gaussian(rng, len(received), 1e-3)).astype(np.complex64)
    detector = SymbolDetector(FRAME, "qpsk", resolve("lmmse", FRAME))
    receiver = FrameReceiver(PilotEstimator(FRAME, "taps"), detector, Slicer("qpsk"))
    assert (receiver([received]).decoded == bits).all()

    upside_down = KnownChannel([otfs.Paths(-paths.gains, paths.delays, paths.dopplers)], [1e-3])
    assert (replace(receiver, estimator=upside_down)([received]).decoded != bits).mean() > 0.9
    negated = replace(receiver, detector=lambda a: (e := detector(a))._replace(symbols=-e.symbols))
    assert (negated([received]).decoded != bits).all()
    assert (
        replace(receiver, decoder=lambda e, *_: len(e.symbols))([received]).decoded == len(bits) / 2
    )


def test_the_tag_keys_are_those_of_the_blocks():
    assert (_native_blocks.CHANNEL_TAG, _native_blocks.FAULT_TAG) == (
        otfs.CHANNEL_TAG,
        otfs.FAULT_TAG,
    )
