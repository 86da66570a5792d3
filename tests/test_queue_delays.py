# SPDX-License-Identifier: GPL-3.0-or-later
"""The sender's queues are bounded in time, and what they drop is counted and said."""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections import deque
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from gnuradio.otfs._blocks.transmitter import SourcedTransmitter
from gnuradio.otfs._cli.tx_advice import DatagramAdvice
from gnuradio.otfs._flowgraphs import datagram_queue, output_backlog, udp
from gnuradio.otfs._flowgraphs.datagram_queue import DatagramQueue, checked_max_delay
from gnuradio.otfs._flowgraphs.output_backlog import PipeBacklog, RadioBacklog
from gnuradio.otfs._modem.header import Coding
from modem_support import pdu, random_packets, receive, transmit, until
from radio_bench import RADIOS, Bench, skip_if_unreachable
from support import OTFS, execute, wait

NARROW, QPSK = otfs.Preset.named("narrow"), Coding("qpsk", "1/2")
FRAME_SECONDS, ROOM = NARROW.frame_samples / NARROW.sample_rate, 1599  # bytes


class Simulation:
    """The real queue, pacing and packer, between scripted datagrams and a radio with an endless
    queue, on a simulated clock. It is the queue's reader and the backlog's sink too."""

    overflows, buffer_samples = 0, 1

    def __init__(self, monkeypatch, arrivals, size, max_delay=0.5, ppm=0):
        self.now, self.taken, self.offered = 0.0, 0, 0
        self.radio = SimpleNamespace(rate=NARROW.sample_rate, burst_timing=None)
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self.sleep)
        for module in (datagram_queue, output_backlog):
            monkeypatch.setattr(module, "time", clock)
        self.coming = deque(udp.Datagram(bytes(size), n, at) for n, at in enumerate(arrivals))
        self.queue = DatagramQueue(self, NARROW, max_delay)
        self.queue.watch(RadioBacklog(self))
        pending = []  # the arrivals of the datagrams in the packer

        def noted(items):
            for item in items:
                if isinstance(item, bytes):
                    self.last_sent = self.last_taken
                    pending.append(self.last_sent.arrival)
                yield item

        state = SourcedTransmitter(NARROW, QPSK, noted(self.queue.packets()))._encoder._state
        monkeypatch.setattr(state.maker._codecs.codec(NARROW.N), "encode", lambda *_: np.zeros(1))
        self.delays, self.underflows, self.air_seconds, idle_at = [], 0, 0.0, 0.0
        while not self.exhausted or state.packer.queued:
            step = state.step([], False, [], False)
            self.sleep(0.001)
            if len(step.samples):
                starts = any(tag.key == "tx_sob" for tag in step.tags)
                self.underflows += not starts and idle_at < self.now
                idle_at = max(idle_at, self.now) + FRAME_SECONDS * (1 - ppm / 1e6)
                self.taken = self.offered = self.taken + NARROW.frame_samples
                self.air_seconds += FRAME_SECONDS
                unfinished = len(pending) - bool(state.packer.queued)
                self.delays += [idle_at - arrival for arrival in pending[:unfinished]]
                del pending[:unfinished]
        self.sequence = state.packer.sequence

    def start(self):
        """The datagrams are scripted, so there is nothing to start."""

    def sleep(self, seconds):
        self.now += seconds

    @property
    def exhausted(self):
        return not self.coming

    def take(self):
        due = self.coming and self.coming[0].arrival <= self.now
        self.last_taken = self.coming.popleft() if due else None
        return self.last_taken

    def wait(self, seconds):
        due = self.coming[0].arrival - self.now if self.coming else np.inf
        self.sleep(min(max(due, 0) + 1e-9, seconds))
        return due <= seconds


@pytest.mark.parametrize("max_delay", [0.05, 0.2, 2.0])
def test_too_much_traffic_fills_the_air_and_keeps_to_the_bound(monkeypatch, max_delay):
    run = Simulation(monkeypatch, np.arange(0, 6, 1 / 400), 1400, max_delay)
    assert 0.9 * max_delay - 2 * FRAME_SECONDS < max(run.delays) <= max_delay + 0.002
    assert len(run.delays) + run.queue.dropped == 2400
    assert len(run.delays) * 1410 > 0.99 * 6 * ROOM / FRAME_SECONDS
    assert (run.underflows, run.sequence) == (0, run.last_sent.number + 1)


@pytest.mark.parametrize("size", [40, 1400, 20_000])
def test_a_burst_that_fits_loses_nothing(monkeypatch, size):
    count = int(0.47 / FRAME_SECONDS * ROOM / (size + 10))
    run = Simulation(monkeypatch, [1.0] * count, size)
    assert (len(run.delays), run.queue.dropped, run.underflows) == (count, 0, 0)


@pytest.mark.parametrize(("rate", "size"), [(5, 40), (500, 40), (100, 1400)])
def test_traffic_that_the_air_carries_builds_no_queue(monkeypatch, rate, size):
    run = Simulation(monkeypatch, np.arange(0, 3, 1 / rate), size)
    assert run.queue.dropped == 0 and max(run.delays) < 4 * FRAME_SECONDS


@pytest.mark.parametrize("ppm", [-200, 200])
def test_a_radios_clock_error_neither_builds_delay_nor_underflows(monkeypatch, ppm):
    """The clocks part by 30 ms in these 150 s, which is more than the sender keeps ahead."""
    run = Simulation(monkeypatch, np.arange(0, 150, 1 / 140), 1400, 0.08, ppm)
    assert run.underflows == 0 and max(run.delays) < 0.08 + 0.006
    assert run.air_seconds > 0.998 * 150


@pytest.mark.parametrize(
    ("write_seconds", "real_time"),
    [([0.002] * 400, False), ([3, 2] + [0.003] * 400, False), ([0.01] * 200, True)],
    ids=["fast", "slow to start", "slow"],
)
def test_only_a_slow_reader_makes_a_pipe_real_time(write_seconds, real_time):
    pipe, verdicts = PipeBacklog(1e6, lambda: 0), []
    for seconds in write_seconds:
        pipe.count_write(10_000, seconds)
        verdicts.append(pipe.real_time)
    assert any(verdicts) == verdicts[-1] == real_time


def test_datagrams_that_find_no_room_are_counted_and_leave_a_gap(monkeypatch):
    monkeypatch.setattr(udp, "_KERNEL_BYTES", 20_000)
    monkeypatch.setattr(udp, "_QUEUE_BYTES", 5000)
    with (
        socket.socket(type=socket.SOCK_DGRAM) as listener,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reader = udp.DatagramReader(listener, ("127.0.0.1", 0), 60)
        for _ in range(100):
            sender.sendto(bytes(1000), listener.getsockname())
        reader.start()
        until(lambda: reader.received + udp.dropped(listener) == 100)
        kept = [datagram.number for datagram in iter(reader.take, None)]
        sender.sendto(b"last", listener.getsockname())
        until(lambda: reader.wait(0))
        reader.close()
        assert kept == [0, 1, 2, 3, 4] and reader.received < 100
        assert (reader.take().number, reader.overflows, reader.arrived) == (100, 95, 101)


def test_the_bound_suits_the_preset_and_a_bad_one_is_refused(tmp_path):
    slow = otfs.Preset(1e5, 128, 128, 13)
    assert checked_max_delay(None, NARROW) == 0.5
    assert checked_max_delay(None, slow) == 8 * slow.frame_samples / slow.sample_rate
    with pytest.raises(ValueError, match=r"0.01 s is out of range .* use 0.035 to 3600 s"):
        checked_max_delay(0.01, NARROW)
    line = [*OTFS, "tx", "-", "--to", "air.cf32", "--max-delay"]
    assert "like 0.5, 2s or 200ms" in execute(*line, "soon", cwd=tmp_path, status=2).stderr
    assert "is for udp:PORT" in execute(*line, "200ms", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("short_frames", "padded", "lines"), [(False, 30, 1), (False, 10, 0), (True, 30, 0)]
)
def test_short_frames_are_advised_once_where_they_would_help(capsys, short_frames, padded, lines):
    reader = SimpleNamespace(received=0, received_bytes=0, overflows=0)
    advice = DatagramAdvice(DatagramQueue(reader, NARROW, 0.5), NARROW, QPSK, short_frames)
    for _ in range(3):
        advice.check(30, padded)
    assert capsys.readouterr().err.count("--short-frames") == lines


@pytest.mark.parametrize("short_frames", [False, True])
def test_the_block_drops_what_passes_its_air_time(capfd, short_frames):
    packets, senders = random_packets([1000] * 30), []
    options = {"short_frames": short_frames, "queue_seconds": 0.05, "prepare": senders.append}
    samples = transmit(packets, **options)
    kept = int(0.05 / FRAME_SECONDS * ROOM / 1010)
    np.testing.assert_array_equal(samples, transmit(packets[:kept], short_frames=short_frames))
    assert (senders[0].stats()["packets"], senders[0].stats()["dropped"]) == (kept, 30 - kept)
    assert "full with 0.05 s of air time" in "".join(capfd.readouterr())


def test_an_empty_queue_takes_a_packet_longer_than_its_air_time():
    assert receive(transmit([bytes(5000)], queue_seconds=0.001)).packets == [bytes(5000)]
    with pytest.raises(ValueError, match="queue_seconds=0 is out of range"):
        otfs.transmitter(queue_seconds=0)


def test_a_flood_at_the_port_is_discarded_counted_and_missed_by_the_receiver():
    tx, sink, graph = otfs.transmitter(queue_seconds=0.02), blocks.vector_sink_c(), gr.top_block()
    graph.connect(tx, sink)
    message = pdu(bytes(1000))
    for _ in range(5000):
        tx._encoder._post(pmt.intern("pdus"), message)
    graph.start()
    until(lambda: sink.nitems_read(0) == 2 * NARROW.frame_samples)
    tx.send(b"last")
    until(lambda: sink.nitems_read(0) == 3 * NARROW.frame_samples)
    graph.stop()
    wait(graph)
    assert (tx.stats()["dropped"], tx._encoder._state.refused()) == (4997, 4996)
    assert receive(sink.data()).stats["packets_missed"] == 4997


def test_a_burst_to_a_recording_loses_nothing(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            address = spare.getsockname()
        line = [*OTFS, "tx", f"udp:{address[1]}", "--to", "air.cs8", "--json", "--duration", "2"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen([*line, "--max-delay", "40ms"], cwd=tmp_path, **pipes) as tx:
            assert b"listening" in tx.stderr.readline()
            for _ in range(60):
                sender.sendto(bytes(1400), address)
            report = json.loads(tx.communicate(timeout=60)[0])
    assert (report["packets_sent"], report["packets_dropped"]) == (60, 0)


@pytest.mark.slow
@pytest.mark.skipif(
    not shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin"), reason="needs iproute2"
)
@pytest.mark.parametrize("radio", ["lime", "hackrf", "pluto", "uhd"])
def test_a_radio_drops_says_so_and_the_receiver_agrees(tmp_path, tmp_path_factory, radio):
    skip_if_unreachable(RADIOS[radio])
    bench = Bench(tmp_path, tmp_path_factory)
    options = ["--to", RADIOS[radio], "--freq", "1G", "--max-delay", "300ms", "--json"]
    script = f"""
import os, signal, socket, subprocess, sys, time
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
signal.signal(signal.SIGINT, signal.default_int_handler)
tx = subprocess.Popen({[*OTFS, "tx", "udp:5000", *options]}, stderr=subprocess.PIPE, text=True)
def hear(words):
    while words not in (line := tx.stderr.readline()):
        assert line
    return line
def air():
    return os.path.getsize("air") if os.path.exists("air") else 0
hear("tx at")
sender = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(80):  # 0.9 s of air
    sender.sendto(bytes(2000), ("127.0.0.1", 5000))
print(hear("dropped so far"), file=sys.stderr)
time.sleep(1)
before, deadline = air(), time.monotonic() + 20
sender.sendto(b"last", ("127.0.0.1", 5000))
while air() == before and time.monotonic() < deadline:
    time.sleep(0.02)
tx.send_signal(signal.SIGINT)
sys.exit(tx.wait(30))
"""
    env = bench.env | {"PATH": bench.env["PATH"] + ":/usr/sbin:/sbin"}
    done = execute(*bench.isolation, sys.executable, "-c", script, env=env, cwd=tmp_path)
    report = json.loads(done.stdout)
    assert "within 0.3 s" in done.stderr and "the air carries 1.44 Mbit/s" in done.stderr
    assert report["packets_sent"] + report["packets_dropped"] == 81
    assert report["air_seconds"] < 0.3 + 3 * FRAME_SECONDS
    got = receive(np.fromfile(tmp_path / "air", np.complex64), sample_rate=report["sample_rate"])
    assert (len(got.packets), got.packets[-1]) == (report["packets_sent"], b"last")
    assert got.facts[-1]["sequence"] == 80
