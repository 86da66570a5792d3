# SPDX-License-Identifier: GPL-3.0-or-later
"""Short frames through the receiver's blocks and the commands."""

import json
from functools import cache

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs, pdu
from gnuradio.otfs._blocks import pmts
from modem_support import receive, until
from short_frame_support import NARROW, data_of, frames_of, on_air
from support import command, wait

LENGTHS = [16, 128, 24, 16, 96, 16]


@cache
def mixed():
    sent = frames_of(LENGTHS, [4000, 0, 0, 333, 50_000, 0])
    sent.samples = on_air(sent.samples, 15)
    return sent


def stored(store):
    return [store.get_message(i) for i in range(store.num_messages())]


@pytest.mark.parametrize(
    "options",
    [
        {"threads": 3},
        {"detector": "turbo", "exact": True},
        pytest.param({"estimator": "paths"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_receiver_gives_what_the_array_function_does(options):
    got = receive(mixed().samples, **options)
    assert got.packets == mixed().packets and [facts["blocks"] for facts in got.facts] == LENGTHS
    settings = {key: value for key, value in options.items() if key != "threads"}
    for facts, packet in zip(got.facts, otfs.receive(mixed().samples, **settings)):
        assert (facts["sample"], facts["sinr_db"]) == (packet.sample, pytest.approx(packet.sinr_db))


@pytest.mark.parametrize(
    ("antennas", "method", "detector"),
    [(1, "taps", "lmmse"), (2, "taps", "turbo"), (1, "paths", "lmmse")],
)
def test_the_four_stages_give_what_the_array_function_does(antennas, method, detector):
    sent = frames_of([16, 128, 24], [4000, 0, 333])
    rows = np.array([on_air(sent.samples, 15, seed) for seed in range(antennas)])
    graph, store = gr.top_block(), blocks.message_debug()
    sync, decoder = otfs.synchronizer(antennas=antennas), otfs.packet_decoder()
    estimator = otfs.channel_estimator(method=method, antennas=antennas)
    equalizer = otfs.packet_equalizer(detector=detector, antennas=antennas)
    for port, row in enumerate(rows):
        stages = [(stage, port) for stage in (sync, estimator, equalizer)]
        graph.connect(blocks.vector_source_c(row), *stages)
    graph.connect(equalizer, decoder)
    graph.msg_connect(decoder, "pdus", store, "store")
    graph.start()
    wait(graph)
    expected = list(otfs.receive(rows, detector=detector, estimator=method))
    assert [pmts.packet_of(each) for each in stored(store)] == data_of(expected) == sent.packets
    for message, packet in zip(stored(store), expected):
        facts = pmts.from_dict(pmt.car(message))
        assert (facts["blocks"], facts["sinr_db"]) == (packet.blocks, pytest.approx(packet.sinr_db))


def test_turbo_passes_run_on_short_frames():
    sent = frames_of([16] * 20, 2000)
    samples = on_air(sent.samples, 0.7)
    turbo, linear = receive(samples, detector="turbo"), receive(samples)
    assert turbo.stats["turbo_passes"] > 0 and "faults" not in turbo.stats
    assert set(linear.packets) <= set(turbo.packets) <= set(sent.packets)


def test_a_stream_that_pauses_after_each_short_frame_delivers_it():
    graph, rx, store = gr.top_block(), otfs.receiver(), blocks.message_debug()
    source = pdu.pdu_to_tagged_stream(gr.types.complex_t, "length")
    source.set_min_output_buffer(0, 1 << 16)
    graph.connect(source, rx)
    graph.msg_connect(rx, "pdus", store, "store")
    graph.start()
    try:
        for count, gap in enumerate([0, 0, 1234], 1):
            samples = np.pad(otfs.transmit(f"ping {count}", short_frames=True), (gap, 0))
            source.to_basic_block()._post(pmt.intern("pdus"), pmts.to_pdu(samples))
            until(lambda count=count: store.num_messages() == count)
    finally:
        graph.stop()
        wait(graph)
    assert [pmts.packet_of(each) for each in stored(store)] == [b"ping 1", b"ping 2", b"ping 3"]


def test_rx_time_is_the_arrival_of_the_markers_first_sample():
    value = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    tag = gr.tag_utils.python_to_tag((0, pmt.intern("rx_time"), value, pmt.PMT_F))
    graph, rx, store = gr.top_block(), otfs.receiver(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(mixed().samples, tags=[tag]), rx)
    graph.msg_connect(rx, "pdus", store, "store")
    graph.start()
    wait(graph)
    times = [sum(pmt.to_python(pmts.field(pmt.car(each), "rx_time"))) for each in stored(store)]
    assert np.allclose((np.array(times) - 7.25) * NARROW.sample_rate, mixed().starts, 0, 0.5)


def test_the_response_of_a_short_frame_has_its_own_doppler_bins():
    graph, rx, store = gr.top_block(), otfs.receiver(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(on_air(frames_of([16]).samples, 20)), rx)
    graph.msg_connect(rx, "response", store, "store")
    graph.start()
    wait(graph)
    response = pmts.read_response(store.get_message(0))
    assert response.power.shape == (17, 13)
    assert response.doppler_step_hz == pytest.approx(1.92e6 / (128 * 17))


@pytest.mark.slow
@pytest.mark.parametrize(("gap", "snr_db"), [(0, 30), (20_000, 30), (200_000, 10)])
def test_the_commands_read_a_recording_of_short_frames_and_warn_of_nothing(tmp_path, gap, snr_db):
    sent, path = frames_of([16] * 20, gap, size=40), tmp_path / "air.cf32"
    on_air(sent.samples, snr_db).tofile(path)
    source = "--rate", NARROW.sample_rate, "--preset", "narrow"
    done = command("rx", "--from", path, *source, "--json", status=1)  # they are no file's packets
    report = json.loads(done.stdout)
    assert report["packets_ok"] == 20 and not report["carriers"] and not report["warnings"]
    assert report["snr_db"] == pytest.approx(snr_db, abs=1)
    command("inspect", path, *source, "--out", tmp_path / "air.png")
    assert (tmp_path / "air.png").stat().st_size > 10_000
