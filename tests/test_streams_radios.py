# SPDX-License-Identifier: GPL-3.0-or-later
"""Two streams through the commands, on simulated devices and on the virtual radio."""

import itertools
import json
import os
import signal
import sys
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks.tags import FRAME_LENGTH_TAG
from gnuradio.otfs._blocks.timestamps import Time
from gnuradio.otfs._flowgraphs import output_backlog
from gnuradio.otfs._flowgraphs.burst_timer import BurstTimer
from gnuradio.otfs._radios.radio import BurstTiming
from radio_bench import RADIOS, Bench, run_together, skip_if_unreachable
from support import OTFS, ROOT, command, command_json, execute, tag, wait
from test_virtual_radio import LIGHT, process

RATE, FRAME, LEAD, GAP = 1e4, 100, 0.02, 5


def timed(frames, tags, clock):
    """The timer's two outputs, its times by sample, and its ends, for frames of FRAME samples."""
    sent = np.arange(1, frames * FRAME + 1) * np.array([[1], [1j]])
    timer = BurstTimer(BurstTiming(clock, LEAD, GAP), RATE, 2, FRAME)
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in sent]
    for port, sink in enumerate(sinks):
        source = blocks.vector_source_c(sent[port], tags=[] if port else tags)
        graph.connect(source, (timer, port))
        graph.connect((timer, port), sink)
    graph.start()
    wait(graph, 20)
    got = np.array([sink.data() for sink in sinks])
    assert np.array_equal(got[:, got[0] != 0], sent) and np.sum(got == 0) == 2 * timer.padding
    marks = {key: {} for key in ("tx_sob", "tx_time", "tx_eob")}
    for each in sinks[0].tags():
        marks[str(each.key)][each.offset] = pmt.to_python(each.value)
    times = {offset: sum(marks["tx_time"][offset]) for offset in marks["tx_sob"]}
    assert sum(marks["tx_time"][1]) == pytest.approx(times[0] + 1 / RATE, abs=1e-9)
    return pytest.approx(times, abs=1e-9), list(marks["tx_eob"])


def readings(*seconds):
    """A clock that gives these times, and then stands."""
    times = itertools.chain(seconds, itertools.repeat(seconds[-1]))
    return lambda: Time(0, 0.0).after(next(times))


def test_a_burst_follows_the_one_before_it_or_starts_a_lead_from_now():
    short = [tag(200, FRAME_LENGTH_TAG, pmt.from_long(30)), tag(229, "tx_eob")]
    last = [tag(230, FRAME_LENGTH_TAG, pmt.from_long(70)), tag(299, "tx_eob")]
    times, ends = timed(3, [tag(199, "tx_eob"), *short, *last], readings(7, 7, 7, 9))
    assert times == {0: 7 + LEAD, 200: 7 + LEAD + (200 + GAP) / RATE, 230: 9 + LEAD}
    assert ends == [199, 229, 299]


def test_a_frame_that_is_late_for_its_burst_begins_another():
    times, ends = timed(4, [tag(399, "tx_eob")], readings(7, 7.025, 7.05))
    assert (times, ends) == ({0: 7 + LEAD, 201: 7.05 + LEAD}, [200, 400])


def test_a_given_time_is_kept_though_it_has_passed():
    given = pmt.make_tuple(pmt.from_uint64(3), pmt.from_double(0.5))
    assert timed(3, [tag(0, "tx_time", given), tag(299, "tx_eob")], readings(7)) == (
        {0: 3.5},
        [299],
    )


def test_the_backlog_counts_the_lead_of_a_burst_from_idle(monkeypatch):
    monkeypatch.setattr(output_backlog, "time", SimpleNamespace(monotonic=lambda: now))
    radio = SimpleNamespace(rate=RATE, burst_timing=BurstTiming(readings(0), LEAD, GAP))
    sink, now = SimpleNamespace(radio=radio, taken=0, offered=0), 0
    backlog, seconds = output_backlog.RadioBacklog(sink), []
    for now, frames in [(1, 0), (1, 1), (1.001, 2)]:  # noqa: B007
        sink.taken = sink.offered = frames * FRAME
        seconds.append(backlog.seconds())
    assert seconds == pytest.approx([0, LEAD + FRAME / RATE, LEAD + 2 * FRAME / RATE - 0.001])


def test_a_clock_that_cannot_be_read_does_not_stop_the_samples():
    def unplugged():
        raise RuntimeError("LIBUSB_ERROR_NO_DEVICE")

    assert timed(3, [tag(299, "tx_eob")], unplugged)[1] == [299]


TX, LINK = "tx sent --streams 2 --gain 20", "link --streams 2 --preset slim --packets 9 --json"
# Each case: a command, its radio, what else is set in the stand-in, and a signal to send.
CASES = {
    "b210": (f"{TX} --to", "b210", {}),
    "b210, resampled": (f"{TX} --short-frames --to", "b210", {"clock": 100e6}),
    "bladerf": (f"{TX} --to", "bladerf", {}),
    "underflow": (f"{TX} --to", "b210", {"underflow_at": 100_000}),
    "ctrl-c": (f"{TX} --repeat --to", "b210", {}, (signal.SIGINT, "air")),
    "stalled": (f"{TX} --repeat --to", "b210", {"dies_at": 1}),
    "b210, link": (f"{LINK} --radio", "b210", {}),
    "bladerf, link": (f"{LINK} --radio", "bladerf", {}),
    "one antenna": (f"{LINK} --antennas 1 --radio", "b210", {}),
} | {radio: (f"{TX} --to", radio, {}) for radio in ("uhd", "pluto", "hackrf", "lime", "limemini")}
CASES["b210 by soapy"] = (f"{TX} --to", "b210 by soapy", {})
ADDRESSES = RADIOS | {"b210 by soapy": f"{RADIOS['soapy']},model=b210"}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """Each case's bench and finished command."""
    skip_if_unreachable(RADIOS["b210"])
    jobs = []
    for line, radio, settings, *stop in CASES.values():
        bench = Bench(tmp_path_factory.mktemp("case"), tmp_path_factory)
        bench.set(two_by_two=1, channels=2, **settings)
        jobs.append((bench, f"{line} {ADDRESSES[radio]} --freq 2.4G".split(), *(stop or [None])))
    return {name: (job[0], done) for name, job, done in zip(CASES, jobs, run_together(jobs))}


def on_air(bench):
    return np.fromfile(bench.folder / "air", np.complex64).reshape(-1, 2).T


@pytest.mark.slow
@pytest.mark.parametrize("case", ["b210", "b210, resampled", "bladerf"])
def test_a_file_crosses_on_both_channels(outcomes, case):
    bench, done = outcomes[case]
    assert done.returncode == 0 and "gain 20 dB on each of 2 channels" in done.stderr
    log = bench.log()  # before the receiver sets the clock again
    report, _ = bench.receive(CASES[case][1], "--antennas", 2, "--duration", 5)
    assert (bench.folder / "got").read_bytes() == bench.data and report["warnings"] == []
    for setting in ("gain", "RF", "bandwidth", "rate"):
        assert log[f"tx_{setting}"] == log[f"tx1_{setting}"]
    assert "late" not in log and "too late" not in done.stderr and log["burst"] == "end"
    if case == "b210":
        assert float(log["tx_bandwidth"]) == 6.72e6
        assert set(bench.history("burst_start")) == {"timed"}


@pytest.mark.slow
def test_after_an_underflow_the_channels_are_still_in_step(outcomes):
    bench, done = outcomes["underflow"]
    packets = list(otfs.receive(on_air(bench)))
    assert len(packets) >= 21 - 4 and packets[-1].sequence == 20  # a frame touches 4 at most
    assert bench.log()["late"] == "yes" and "reached the radio too late" in done.stderr


@pytest.mark.slow
def test_the_simulated_b210_is_out_of_step_unless_a_burst_has_a_time(outcomes, tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("untimed"), tmp_path_factory)
    bench.set(two_by_two=1)
    program = f"""
import pmt
from gnuradio import blocks, gr, uhd
sink = uhd.usrp_sink({RADIOS["b210"][4:]!r}, uhd.stream_args("fc32", channels=[0, 1]), "")
sink.set_samp_rate(1e6)
marks = [(0, "tx_sob"), (999, "tx_eob")]
tags = [gr.python_to_tag([offset, pmt.intern(key), pmt.PMT_T, pmt.PMT_F]) for offset, key in marks]
graph, source = gr.top_block(), blocks.vector_source_c([0.5] * 1000, tags=tags)
graph.connect(source, (sink, 0))
graph.connect(source, (sink, 1))
graph.run()
"""
    execute(*bench.isolation, sys.executable, "-c", program, env=bench.env)
    assert [np.flatnonzero(row)[0] for row in on_air(bench)] == [0, 509]


@pytest.mark.slow
def test_ctrl_c_ends_both_channels_after_a_whole_frame(outcomes):
    bench, done = outcomes["ctrl-c"]
    air, log = on_air(bench), bench.log()
    assert log["burst"] == "end" and "late" not in log and "error" not in done.stderr
    assert f"sent {len(list(otfs.receive(air)))} packets" in done.stdout + done.stderr


@pytest.mark.slow
def test_a_b210_that_stops_taking_samples_is_an_error(outcomes):
    _, done = outcomes["stalled"]
    assert done.returncode == 1 and "stopped taking samples" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("case", ["b210, link", "bladerf, link"])
def test_otfs_link_loops_two_streams(outcomes, case):
    bench, done = outcomes[case]
    report = json.loads(done.stdout)
    assert (report["packets_ok"], report["antennas"], bench.log()["tx1_sounded"]) == (9, 2, "yes")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "reason"),
    [
        *[(each, "does not have 2 transmit channels") for each in ("uhd", "pluto", "hackrf")],
        ("limemini", "does not have 2 transmit channels"),
        ("lime", "a packet apart: use --streams 1"),
        ("b210 by soapy", "open a USRP as uhd:ARGS"),
        ("one antenna", "1 receive antenna cannot separate 2 streams"),
    ],
)
def test_a_radio_that_cannot_send_two_streams_is_refused(outcomes, case, reason):
    bench, done = outcomes[case]
    assert done.returncode == 2 and reason in done.stderr and not (bench.folder / "air").exists()


@pytest.fixture
def name():
    return f"sim:test{os.urandom(6).hex()}"


@pytest.mark.slow
def test_otfs_link_measures_the_virtual_radios_snr(name):
    radio = "--radio", f"{name},snr=18,speed=60", "--freq", "6G"
    report = command_json("link", *radio, *LIGHT, "--streams", 2, "--packets", 15)
    assert report["packets_ok"] == 15 and not report["warnings"], report
    assert report["snr_db"] == pytest.approx(18, abs=1)


@pytest.mark.slow
def test_a_file_crosses_the_virtual_radio_between_two_commands(name, tmp_path):
    (tmp_path / "sent").write_bytes(text := (ROOT / "LICENSE").read_bytes()[:20_000])
    tuning = *LIGHT, "--freq", "6G"
    receive = *OTFS, "rx", "--from", name, *tuning, "--antennas", 2, "--out", "copy"
    with process(*receive, "--duration", 40, cwd=tmp_path) as receiver:
        assert any("no frame has been heard" in line for line in receiver.stderr)
        sending = f"{name},speed=60,tx_correlation=0.3"
        command("tx", "sent", "--to", sending, *tuning, "--streams", 2, cwd=tmp_path)
        receiver.communicate(timeout=60)
    assert (tmp_path / "copy").read_bytes() == text
