# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs net: on the virtual radio and on the drivers' stand-ins, in network namespaces."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid

import pytest
from gnuradio.otfs._flowgraphs.tun import ip_interface
from gnuradio.otfs._flowgraphs.udp_ports import UdpPorts
from radio_bench import RADIOS, Bench, isolation, skip_if_unreachable
from support import OTFS, ROOT, command, execute

TWO = (["--freq", "2.40G", "--rx-freq", "2.45G"], ["--freq", "2.45G", "--rx-freq", "2.40G"])
ONE = (["--freq", "2.4G"],) * 2


def talk(radios, tunings, environments, *awaited):
    """Returns both ends' counters, once datagrams have crossed both ways, in order and once.
    With `awaited` words, large ones go on until both ends have printed those."""
    jobs = [(["--radio", *job[:1], *job[1]], job[2]) for job in zip(radios, tunings, environments)]
    script = ROOT / "tests/stand_ins/talk_over_net.py"
    line = *isolation(), sys.executable, script, *awaited
    done = execute(*line, input=json.dumps(jobs), timeout=110)
    result = json.loads(done.stdout)
    for arrived, (_, stderr, status) in zip(result["arrived"], result["ends"]):
        assert status == 0, stderr
        assert all(words in stderr for words in ("WireGuard", *awaited)), stderr
        fields = [text.split(":") for text in arrived]
        sizes = {int(number): len(body) for number, body, _ in fields}
        large = [40_000] * max(len(sizes) - 5, 1) * len(awaited)
        assert sizes == dict(enumerate([1, 40, 1400, 9000, 40, *large])), stderr
        sent_at = [float(stamp) for _, _, stamp in fields]
        assert sent_at == sorted(set(sent_at))
    counters = [json.loads(stdout) for stdout, _, _ in result["ends"]]
    for own, other, arrived in zip(counters, counters[::-1], result["arrived"]):
        assert len(arrived) <= own["packets_delivered"] <= other["packets_offered"]
    return counters


@pytest.mark.timeout(150)
@pytest.mark.parametrize(
    ("tunings", "turns"), [(TWO, "none"), pytest.param(ONE, "timed", marks=pytest.mark.slow)]
)
def test_datagrams_cross_the_virtual_radio(tunings, turns):
    radio = f"sim:{uuid.uuid4().hex},snr=25"
    counters = talk([radio] * 2, tunings, [dict(os.environ)] * 2)
    assert [each["turns"] for each in counters] == [turns] * 2


@pytest.mark.slow
@pytest.mark.timeout(150)
@pytest.mark.parametrize(
    ("radios", "tunings", "turns"),
    [
        (["b210", "b210"], TWO, ["none", "none"]),
        (["b210", "b210"], ONE, ["timed", "timed"]),
        (["pluto", "pluto"], TWO, ["none", "none"]),
        (["pluto", "pluto"], ONE, ["guarded", "guarded"]),
        (["uhd", "pluto"], ONE, ["timed", "guarded"]),
        (["lime", "bladerf"], ONE, ["guarded", "guarded"]),
    ],
)
def test_datagrams_cross_the_drivers(tmp_path, tmp_path_factory, radios, tunings, turns):
    skip_if_unreachable(*(RADIOS[radio] for radio in radios))
    bench = Bench(tmp_path, tmp_path_factory)
    bench.set(epoch=time.monotonic())
    environments = [bench.env | {"OTFS_SIM_NODE": str(node)} for node in (0, 1)]
    counters = talk([RADIOS[radio] for radio in radios], tunings, environments)
    assert [each["turns"] for each in counters] == turns
    assert bool(bench.history("timed_burst")) == ("timed" in turns)
    if "timed" in turns:
        assert bench.log()["tx_underflow_policy"] == "next_burst"
    if "pluto" in radios:
        assert float(bench.log()["carrier_db"]) == -89.75


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radio", "reason", "status"),
    [("hackrf", "turn round", 2), ("rtlsdr", "cannot transmit", 2)],
)
def test_a_radio_that_cannot_is_refused(tmp_path, tmp_path_factory, radio, reason, status):
    arguments = "--radio", RADIOS[radio], "--freq", "900M", "--udp", "0.0.0.0:5000"
    assert reason in Bench(tmp_path, tmp_path_factory).otfs("net", *arguments, status=status).stderr


@pytest.mark.slow
@pytest.mark.timeout(100)
@pytest.mark.parametrize("fault", ["deaf_at", "unplugged_at"])
def test_a_radio_that_fails_ends_the_command(tmp_path, tmp_path_factory, fault):
    bench = Bench(tmp_path, tmp_path_factory)
    bench.set(**{fault: 2_000_000})
    arguments = "--radio", RADIOS["pluto"], *TWO[0], "--udp", "0.0.0.0:5000", "--json"
    done = bench.otfs("net", *arguments, status=1)
    assert "check its cable" in done.stderr
    assert json.loads(done.stdout)["frames_sent"] > 0


_ECHO = """
import socket, sys
s = socket.socket(socket.AF_INET6 if ":" in sys.argv[1] else socket.AF_INET, socket.SOCK_DGRAM)
s.bind(("", 7)); s.settimeout(0.3)
for _ in range(200):
    try:
        s.sendto(b"x" * 4000, (sys.argv[1], 7))
        print(len(s.recv(9000)), flush=True)
    except OSError:
        __import__("time").sleep(0.1)
"""


@pytest.mark.slow
@pytest.mark.timeout(120)
@pytest.mark.parametrize("subnet", ["10.9.0.{}/24", "fd00:9::{}/64"])
def test_ip_crosses_between_two_namespaces_with_no_other_route(subnet):
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        pytest.skip("this user cannot open /dev/net/tun")
    if ":" in subnet and not os.path.exists("/proc/net/if_inet6"):
        pytest.skip("this kernel has no IPv6")
    radio, ends = f"sim:{uuid.uuid4().hex}", []
    try:
        for side in (0, 1):
            own, other = subnet.format(1 + side), subnet.format(2 - side).partition("/")[0]
            net = [*OTFS, "net", "--radio", radio, *TWO[side], "--ip", own, "--duration", "80"]
            shell = f'"$@" >&2 & exec {sys.executable} -c "$ECHO" {other}'
            line = [*isolation(), "sh", "-c", shell, "sh", *net]
            environment = os.environ | {"ECHO": _ECHO}
            ends.append(
                subprocess.Popen(
                    line, stdout=subprocess.PIPE, env=environment, start_new_session=True
                )
            )
        for end in ends:
            assert end.stdout.readline() == b"4000\n"
            with open(f"/proc/{end.pid}/net/route") as table:
                routes = [line.split()[:2] for line in table][1:]
            assert routes == ([] if ":" in subnet else [["otfs0", "0000090A"]])
    finally:
        for end in ends:
            os.killpg(end.pid, 15)
            end.communicate(timeout=20)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "either --ip"),
        (["--ip", "10.9.0.1"], "10.9.0.1/24"),
        (["--ip", "10.9.0.1/24", "--udp", "5000"], "either --ip"),
        (["--ip", "10.9.0.1/24", "--peer", "10.9.0.1"], "this node's own"),
        (["--ip", "10.9.0.1/24", "--mtu", "10"], "68 or more"),
        (["--udp", "5000:5001"], "like 5000,5001"),
        (["--udp", "5000", "--max-delay", "1ms"], "max_delay"),
        (["--udp", "5000", "--guard", "1"], "0.255 or less"),
        (["--udp", "5000", "--link", "70000"], "65535 or less"),
        (["--udp", "5000", "--preset", "100k,42,24,9"], "too small"),
    ],
)
def test_wrong_options_are_refused_before_the_radio_opens(arguments, words):
    done = command("net", "--radio", "sim:unused", "--freq", "2.4G", *arguments, status=2)
    assert words in done.stderr
    assert "MS/s" not in done.stderr


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("texts", [["{0},{0}"], ["{0},{1}", "{1}"]])
def test_ports_that_would_make_a_loop_are_refused(texts):
    ports = free_port(), free_port()
    with pytest.raises(ValueError, match="two different ports"):
        UdpPorts([text.format(*ports) for text in texts])


def test_frequencies_that_overlap_are_refused():
    tuning = "--freq", "2400M", "--rx-freq", "2401M"
    done = command("net", "--radio", "sim:unused", *tuning, "--udp", free_port(), status=2)
    assert "1.464 MHz wide" in done.stderr


@pytest.mark.parametrize("text", ["0.0.0.1/0", "10.9.0.0/24", "127.0.0.2/8", "224.0.0.1/24", "x"])
def test_an_address_that_cannot_serve_is_refused(text):
    with pytest.raises(ValueError, match=r"use|write"):
        ip_interface(text)


def test_a_port_answers_its_last_sender_and_keeps_empty_datagrams():
    port = free_port()
    ports = UdpPorts([str(free_port()), str(port)])
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(10)
        assert not ports.deliver(b"\1early")
        client.sendto(b"", ("127.0.0.1", port))
        deadline = time.monotonic() + 10
        while not (packets := list(ports.poll())) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert packets == [b"\1"]
        assert ports.deliver(b"\1answer")
        assert not ports.deliver(b"\2no such port")
        assert client.recvfrom(99) == (b"answer", ("127.0.0.1", port))
    ports.close()
