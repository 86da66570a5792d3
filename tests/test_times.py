# SPDX-License-Identifier: GPL-3.0-or-later
"""When a packet is sent, by tx_time, and when and where it arrived, by rx_time and `sample`."""

import json
from fractions import Fraction
from functools import cache

import numpy as np
import pmt
import pytest
import scipy.signal
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks.rates import filter_blocks
from gnuradio.otfs._sync.resampling import Resampling
from modem_support import random_packets, receive, transmit, until, with_noise
from reference import qpsk
from support import command, offsets, stream, tag, wait

PRESET = otfs.Preset(1e6, 64, 32, 15)
RATE, FRAME = PRESET.sample_rate, PRESET.frame_samples
EPOCH = 1_800_000_000  # a double resolves only half a sample here


def stamp(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def timed(data, time):
    metadata = pmt.dict_add(pmt.make_dict(), pmt.intern("other"), pmt.PMT_T)
    if time is not None:
        metadata = pmt.dict_add(metadata, pmt.intern("tx_time"), time)
    return pmt.cons(metadata, pmt.init_u8vector(len(data), list(data)))


def bursts_of(tx, count, source=None):
    """Return the samples of each of so many bursts, with the tx_time on its first sample."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(*[source] * bool(source), tx, sink)
    graph.start()
    try:
        until(lambda: sum(str(own.key) == "tx_eob" for own in sink.tags()) == count)
    finally:
        graph.stop()
        wait(graph)
    tags = [(own.offset, str(own.key), own.value) for own in sink.tags()]
    starts, ends = offsets(tags, "tx_sob"), offsets(tags, "tx_eob")
    times = {at: pmt.to_python(value) for at, key, value in tags if key == "tx_time"}
    assert starts == [0, *(end + 1 for end in ends[:-1])] and set(times) <= set(starts)
    samples = np.array(sink.data())
    return [(times.get(start), samples[start : end + 1]) for start, end in zip(starts, ends)]


def packets_in(burst, **options):
    return receive(with_noise(np.pad(burst, 999), 30), PRESET, **options).packets


@pytest.mark.parametrize(("rate", "fec"), [(None, "ldpc"), (3.1e6, "convolutional")])
def test_a_timed_packet_is_a_burst_of_its_own_among_queued_ones(rate, fec):
    tx = otfs.transmitter(PRESET, sample_rate=rate, fec=fec)
    packets = random_packets([20, 300, 400, 10, 20, 30])
    times = [None, None, stamp(EPOCH, 0.25), stamp(EPOCH + 1, 0.5), None, None]
    for packet, time in zip(packets, times):
        tx._encoder._post(pmt.intern("pdus"), timed(packet, time))
    got = [(time, packets_in(burst, sample_rate=rate)) for time, burst in bursts_of(tx, 4)]
    assert got == [
        (None, packets[:2]),
        ((EPOCH, 0.25), packets[2:3]),
        ((EPOCH + 1, 0.5), packets[3:4]),
        (None, packets[4:]),
    ]


def test_a_time_on_a_byte_stream_begins_a_packet_and_a_burst():
    (data,) = random_packets([250])
    source = blocks.vector_source_b(list(data), False, 1, [tag(130, "tx_time", stamp(3, 0.5))])
    bursts = bursts_of(otfs.transmitter(PRESET, packet_bytes=100), 2, source)
    assert [(time, packets_in(burst)) for time, burst in bursts] == [
        (None, [data[:100], data[100:130]]),
        ((3, 0.5), [data[130:230], data[230:]]),
    ]


def test_a_time_is_put_in_the_form_that_uhd_takes():
    tx = otfs.transmitter(PRESET)
    for time in (pmt.cons(pmt.from_long(4), pmt.from_double(0.5)), stamp(4, 1.25)):
        tx._encoder._post(pmt.intern("pdus"), timed(b"x", time))
    assert [time for time, _ in bursts_of(tx, 2)] == [(4, 0.5), (5, 0.25)]


def test_a_packet_with_a_malformed_time_is_rejected_and_counted(capfd):
    wrong = [
        pmt.from_double(12.25),
        pmt.intern("noon"),
        pmt.make_tuple(pmt.from_uint64(1)),
        pmt.make_tuple(pmt.from_double(1.5), pmt.from_double(0.5)),
        pmt.make_tuple(pmt.from_long(-1), pmt.from_double(0.5)),
        stamp(1, float("nan")),
        stamp(1, 1e300),
    ]
    tx = otfs.transmitter(PRESET)
    for message in (*(timed(b"x", time) for time in wrong), timed(b"", stamp(1, 0))):
        tx._encoder._post(pmt.intern("pdus"), message)
    tx.send(b"sound")
    ((time, burst),) = bursts_of(tx, 1)
    assert (time, packets_in(burst), tx.stats()["rejected"]) == (None, [b"sound"], len(wrong) + 1)
    assert "its tx_time is not a time" in "".join(capfd.readouterr())


STARTS = [3000, 3000 + FRAME, 40_001]


@cache
def three_frames():
    air = np.zeros(STARTS[-1] + FRAME + 2000, np.complex64)
    for start in STARTS:
        air[start : start + FRAME] = transmit([b"x"], PRESET)
    return air


def facts_of(samples, tags, *stages, **options):
    """Return the metadata of each packet, and the receiver or its last stage."""
    chain = stages or [otfs.receiver(PRESET, **options)]
    graph, pdus, frames = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(np.asarray(samples, np.complex64), False, 1, tags), *chain)
    graph.msg_connect(chain[-1], "pdus", pdus, "store")
    graph.msg_connect(chain[-1], "frames", frames, "store")
    graph.start()
    wait(graph)
    facts = [pmt.to_python(pmt.car(pdus.get_message(i))) for i in range(pdus.num_messages())]
    assert pmt.to_python(frames.get_message(0)).get("rx_time") == facts[0].get("rx_time")
    return facts, chain[-1]


def samples_since(seconds, fraction, times, rate=RATE):
    assert all(0 <= part < 1 for _, part in times)
    return [((whole - seconds) + (part - fraction)) * rate for whole, part in times]


@pytest.mark.parametrize("ratio", ["1", "2/3", "5/4", "2", "5/2", "31/4"])
def test_arrival_and_place_are_in_the_users_own_stream(ratio):
    ratio = Fraction(ratio)
    air = scipy.signal.resample_poly(with_noise(three_frames(), 20), *ratio.as_integer_ratio())
    tags = [tag(0, "rx_time", stamp(EPOCH, 0.999))]
    facts, _ = facts_of(air, tags, sample_rate=float(RATE * ratio))
    heard = samples_since(EPOCH, 0.999, [own["rx_time"] for own in facts])
    np.testing.assert_allclose(heard, STARTS, atol=0.3)
    # A frame's place is that of its window of delays, which opens ahead of the first path.
    early = np.array(STARTS) - [float(own["sample"] / ratio) for own in facts]
    assert np.all((early >= 0) & (early <= PRESET.taps + 1))


@pytest.mark.parametrize("ratio", [1, 2.5])
def test_the_count_starts_again_at_the_tag_after_an_overflow(ratio):
    air = scipy.signal.resample_poly(with_noise(three_frames(), 20), int(2 * ratio), 2)
    cut, lost = int(20_000 * ratio) + 1, int(7_000 * ratio)
    tags = [
        tag(0, "rx_time", stamp(5, 0.0)),
        tag(cut, "rx_time", stamp(5, (cut + lost) / (RATE * ratio))),
    ]
    facts, _ = facts_of(np.delete(air, np.s_[cut : cut + lost]), tags, sample_rate=RATE * ratio)
    heard = samples_since(5, 0, [own["rx_time"] for own in facts])
    np.testing.assert_allclose(heard, STARTS, atol=1)


@pytest.mark.parametrize("snr_db", [4, 30])
def test_the_time_is_that_of_the_first_path_though_a_later_one_is_stronger(snr_db):
    air = np.convolve(three_frames(), [0.6, 0, 0, 0, 0, 0, 0, 1j, 0, 0, 0.3])
    tags = stream(
        with_noise(air, snr_db - 5),
        otfs.synchronizer(PRESET),
        tags=[tag(0, "rx_time", stamp(0, 0))],
    )[1]
    times = [pmt.to_python(value) for _, key, value in tags if key == "rx_time"]
    np.testing.assert_allclose(samples_since(0, 0, times), STARTS, atol=1.1)


def test_the_stages_give_the_time_too():
    makers = otfs.synchronizer, otfs.channel_estimator, otfs.packet_equalizer, otfs.packet_decoder
    tags = [tag(0, "rx_time", stamp(9, 0.5))]
    facts, _ = facts_of(with_noise(three_frames(), 20), tags, *(make(PRESET) for make in makers))
    heard = samples_since(9, 0.5, [own["rx_time"] for own in facts])
    np.testing.assert_allclose(heard, STARTS, atol=0.3)


def test_no_time_is_given_where_none_is_known(capfd):
    tags = [tag(STARTS[1] - 50, "rx_time", stamp(1, 0)), tag(30_000, "rx_time", pmt.intern("?"))]
    facts, rx = facts_of(with_noise(three_frames(), 20), tags)
    assert ["rx_time" in own for own in facts] == [False, True, False]
    assert rx.stats()["bad_times"] == 1 and "is not a time" in "".join(capfd.readouterr())


@pytest.mark.parametrize(("pilot", "kind"), [("zadoff-chu", "rcp"), ("impulse", "zp")])
def test_frame_sync_tags_each_frame_with_its_arrival(pilot, kind):
    frame = otfs.Frame(75, 21, 13, kind, pilot=pilot)
    symbols, framer = qpsk(np.random.default_rng(0), 3 * frame.num_symbols), otfs.framer(frame)
    air = stream(symbols, otfs.modulator(frame), otfs.cp_insert(frame), framer)[0]
    given = [tag(0, "rx_time", stamp(7, 0.25))]
    tags = stream(with_noise(np.pad(air, (0, 99)), 25), otfs.frame_sync(frame), tags=given)[1]
    assert offsets(tags, "rx_time") == [0, frame.num_samples, 2 * frame.num_samples]
    times = [pmt.to_python(value) for _, key, value in tags if key == "rx_time"]
    assert times == [pmt.to_python(own)["rx_time"] for _, key, own in tags if key == "otfs_sync"]
    heard = samples_since(7, 0.25, times, 2 * frame.sample_rate)
    np.testing.assert_allclose(heard, framer.burst_samples * np.arange(3), atol=0.3)


def test_the_resamplers_place_does_not_drift_from_its_samples_or_its_tags():
    """The rate is one at which the nominal ratio would misplace the last sample by 0.1."""
    resampling, count = Resampling(2.9977e6, PRESET), 3_000_000
    (block,) = filter_blocks(resampling)
    air = np.zeros(count + 200, np.complex64)
    air[count - 99 : count + 100] = np.hanning(199)
    out = stream(air, block)[0].real[-400:]
    centre = block.nitems_written(0) - 400 + np.arange(400) @ out / out.sum()
    assert resampling.to_input(centre) == pytest.approx(count, abs=0.02)
    assert block.relative_rate() * resampling.step == pytest.approx(1, abs=1e-12)


def test_a_recordings_annotations_are_at_its_frames(tmp_path):
    air = scipy.signal.resample_poly(with_noise(three_frames(), 20), 5, 2).astype(np.complex64)
    air.tofile(tmp_path / "air.cf32")
    options = "--from air.cf32 --rate 5M --preset 1M,64,32,15 --record kept.sigmf-meta"
    command("rx", *options.split(), cwd=tmp_path, status=1)  # the packets are of no file
    notes = json.loads((tmp_path / "kept.sigmf-meta").read_text())["annotations"]
    starts = [own["core:sample_start"] / 2.5 for own in notes if "frame" in own["core:label"]]
    np.testing.assert_allclose(starts, np.array(STARTS) - PRESET.taps / 2, atol=PRESET.taps / 2 + 1)
