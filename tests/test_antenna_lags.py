# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels of one radio that are out of step: each packet once, none lost, and the lag named."""

import json
from functools import cache

import numpy as np
import pmt
import pytest
from air_support import send
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._modem.preset import burst_of
from gnuradio.otfs._sync.excision import CleanBacklog
from modem_support import faded, random_packets, receive, transmit
from recording_support import write_meta
from reference import gaussian, qpsk
from support import command, wait

FRAME = otfs.Preset.named("narrow").frame_samples
PACKETS = random_packets([1589] * 8)  # each fills a frame


@cache
def sent():
    return transmit(PACKETS)


def antennas(lag, snrs_db=(20, 20), signal=None):
    """Two streams in noise, of which the second is `lag` samples late."""
    signal = sent() if signal is None else signal
    rng, power = np.random.default_rng(0), np.mean(abs(signal) ** 2)
    late = max(-lag, 0), max(lag, 0)
    rows = [np.pad(signal, (2000 + own, 2000 + abs(lag) - own)) for own in late]
    return np.array(
        [
            1j**antenna * 10 ** (snr_db / 20) * row + gaussian(rng, len(row), 2 * power)
            for antenna, (row, snr_db) in enumerate(zip(rows, snrs_db))
        ]
    ) * (0.02 * np.exp(0.03j * np.arange(len(rows[0]))))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("lag", [16, 100, 1020, 4080, FRAME, FRAME + 9000, 5 * FRAME // 2])
def test_each_packet_comes_once_and_the_lag_is_named(capfd, lag, sign):
    got = receive(antennas(sign * lag), antennas=2)
    assert got.packets == PACKETS
    np.testing.assert_allclose(got.facts[-1]["antenna_lag"], [0, sign * lag], atol=1)
    assert ("behind" if sign > 0 else "ahead of") + " antenna 0" in "".join(capfd.readouterr())


@pytest.mark.parametrize("snrs_db", [(-3, 15), (15, -3), (-40, 15)])
@pytest.mark.parametrize("lag", [16, -1020, 4080])
def test_a_weak_antenna_out_of_step_costs_the_good_one_nothing(lag, snrs_db):
    assert receive(antennas(lag, snrs_db), antennas=2).packets == PACKETS


def test_aligned_antennas_give_their_joint_gain():
    air = antennas(1020, (2, 2))
    assert receive(air[0]).packets == [] and receive(air, antennas=2).packets[-7:] == PACKETS[1:]


def test_past_the_limit_a_packet_still_comes_only_once():
    got = receive(antennas(400_000), antennas=2)
    assert got.packets == PACKETS and got.stats["copies"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_fading_is_not_taken_for_a_lag(capfd, seed):
    got = receive([faded(sent(), 14, 2 * seed + antenna) for antenna in (0, 1)], antennas=2)
    assert got.packets == PACKETS and "out of step" not in "".join(capfd.readouterr())


def test_the_remedy_can_be_switched_off():
    got = receive(antennas(100), antennas=2, disable="lag")
    assert {facts["antenna_lag"][1] for facts in got.facts} == {0}
    aligned = receive(antennas(100), antennas=2)
    assert aligned.facts[-1]["sinr_db"] > got.facts[-1]["sinr_db"] + 2


def test_frame_sync_aligns_the_papers_frames():
    frame = otfs.Frame(128, 32, 13, pilot="zadoff-chu")
    signal = send(frame, qpsk(np.random.default_rng(0), 3 * frame.num_symbols))[0]
    graph, sync = gr.top_block(), otfs.frame_sync(frame, antennas=2)
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    for port, own in enumerate(antennas(1020, (30, 30), signal)):
        graph.connect(blocks.vector_source_c(own), (sync, port))
        graph.connect((sync, port), sinks[port])
    graph.start()
    wait(graph)
    first, second = (np.array(sink.data()) for sink in sinks)
    assert len(first) == 3 * frame.num_samples
    assert abs(np.vdot(first, second)) > 0.99 * np.linalg.norm(first) * np.linalg.norm(second)
    assert [pmt.to_python(tag.value)["antenna_lag"][1] for tag in sinks[0].tags()] == [1020] * 3


def test_the_command_names_the_lag_and_nothing_else(tmp_path):
    antennas(1020).T.astype(np.complex64).tofile(tmp_path / "air.sigmf-data")
    write_meta(tmp_path / "air.sigmf-meta", "cf32_le", **{"core:num_channels": 2})
    done = command("rx", "--from", tmp_path / "air", "--json", status=1)
    report = json.loads(done.stdout)
    assert (report["warnings"], report["antenna_lag"]) == (["lag"], [0, 1020])
    assert "antenna 1 is 1020 samples behind antenna 0" in done.stderr


def test_the_antenna_that_is_ahead_can_be_read_to_its_end_while_a_carrier_is_excised():
    count, lag = 100_000, 5000
    tone = np.exp(0.7j * np.arange(count)).astype(np.complex64)
    burst = burst_of(otfs.Preset.named("narrow"))
    backlog = CleanBacklog(burst, 2, capacity=count, first=0, silence=0, excise=True)
    backlog.append([tone, tone], needed_from=0)
    backlog.set_lags([0, lag])
    backlog.detect_carriers(count)
    ahead, behind = backlog.read(count - lag + 100, 1000)
    assert backlog.excising and np.array_equal(ahead, tone[100 - lag :][:1000]) and not behind.any()
