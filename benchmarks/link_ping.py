# SPDX-License-Identifier: GPL-3.0-or-later
"""Times ping and TCP in real time, between two network namespaces that otfs net joins over the
virtual radio. It needs ping and iperf3, which ./run check installs, and no root.

    ./run python benchmarks/link_ping.py [--turns] [--soak MINUTES]

It fails if a target of docs/link.md is missed. Run nothing else meanwhile.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

ADDRESSES, FREQUENCIES = ("10.9.0.1", "10.9.0.2"), ("2.40G", "2.45G")
IDLE_MS, LOADED_MS, TCP_MBIT = 30, 150, 2.2
MOST_GROWTH_MB = 10


class End:
    """One otfs net, in a network namespace of its own."""

    def __init__(self, side: int, args: argparse.Namespace, stack: ExitStack) -> None:
        radio = f"sim:bench{os.getpid()},snr={args.snr},{args.channel}"
        tuning = ["--freq", FREQUENCIES[0 if args.turns else side]]
        tuning += [] if args.turns else ["--rx-freq", FREQUENCIES[1 - side]]
        command = [sys.executable, "-m", "gnuradio.otfs", "net", "--radio", radio, *tuning]
        command += [f"--streams={args.streams}", f"--antennas={args.antennas or args.streams}"]
        command += ["--preset", args.preset, "--ip", f"{ADDRESSES[side]}/24", "--json"]
        self.process = subprocess.Popen(["unshare", "-Urn", *command], stdout=subprocess.PIPE)
        self._stack = stack
        stack.callback(self.process.kill)

    def await_interface(self) -> None:
        """Wait until it has made its interface, and so is in its own namespace."""
        while "otfs0" not in Path(f"/proc/{self.process.pid}/net/dev").read_text():
            if self.process.poll() is not None:
                sys.exit("otfs net has ended")
            time.sleep(0.2)
        time.sleep(1)  # for its address

    def start(self, *command: object) -> subprocess.Popen[str]:
        """Start a command in this end's namespace."""
        enter = ["nsenter", "-t", self.process.pid, "-U", "-n", "--preserve-credentials"]
        line = [str(word) for word in (*enter, *command)]
        started = subprocess.Popen(line, stdout=subprocess.PIPE, text=True)
        self._stack.callback(started.kill)
        return started

    def output(self, *command: object) -> str:
        """Run a command in this end's namespace, and return what it prints."""
        return self.start(*command).communicate(timeout=600)[0]

    def usage(self) -> tuple[float, float]:
        """Return its CPU seconds so far, and its resident megabytes."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
        return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def kernel_packets(self) -> tuple[int, int]:
        """Return the packets that the kernel has taken from the interface, and given to it."""
        lines = Path(f"/proc/{self.process.pid}/net/dev").read_text().splitlines()
        counts = next(line for line in lines if "otfs0" in line).partition(":")[2].split()
        return int(counts[1]), int(counts[9]) + int(counts[11])

    def finish(self) -> dict[str, Any]:
        """End it, and return its counters."""
        self.process.terminate()
        return dict(json.loads(self.process.communicate(timeout=20)[0]))


def ping(near: End, seconds: int) -> tuple[float, str]:
    """Return the median round trip in ms of ten pings a second, and a line about them."""
    count = 10 * seconds
    printed = near.output("ping", "-n", "-i", 0.1, "-c", count, ADDRESSES[1])
    times = sorted(float(time) for time in re.findall(r"time=([\d.]+)", printed))
    median, slow = statistics.median(times), times[len(times) * 95 // 100]
    return (
        median,
        f"median {median:.1f} ms, 95% within {slow:.0f}, {count - len(times)} of {count} lost",
    )


def time_link(near: End, far: End, seconds: int, congestion: str | None) -> bool:
    """Print the times and the rate, and return whether they meet the targets."""

    def cores_since(start: float, used: list[float]) -> str:
        shares = (
            (end.usage()[0] - before) / (time.monotonic() - start)
            for end, before in zip((near, far), used)
        )
        return "cores " + " and ".join(f"{share:.2f}" for share in shares)

    start = time.monotonic(), [end.usage()[0] for end in (near, far)]
    idle, line = ping(near, seconds)
    print(f"ping, idle: {line}; {cores_since(*start)}", flush=True)
    start = time.monotonic(), [end.usage()[0] for end in (near, far)]
    algorithm = ["-C", congestion] if congestion else []
    client = near.start("iperf3", "-J", "-c", ADDRESSES[1], "-t", seconds + 2, *algorithm)
    time.sleep(1)
    loaded, line = ping(near, seconds)
    print(f"ping, under TCP: {line}; {cores_since(*start)}")
    result = json.loads(client.communicate(timeout=60)[0])["end"]
    mbit = result["sum_received"]["bits_per_second"] / 1e6
    print(f"TCP ({result['sender_tcp_congestion']}): {mbit:.2f} Mbit/s", flush=True)
    return idle <= IDLE_MS and loaded <= LOADED_MS and mbit >= TCP_MBIT


def soak(near: End, far: End, minutes: float) -> bool:
    """Send mixed traffic, and return whether memory has stayed flat and the counters are true."""
    loads = [[], ["-R"], ["--bidir"], ["-u", "-b", "8M"], ["-u", "-b", "200k", "-l", 40], ["-P", 4]]
    pings = far.start("ping", "-qn", "-i", 0.2, "-s", 3000, ADDRESSES[0])
    deadline, memory = time.monotonic() + 60 * minutes, []
    while time.monotonic() < deadline:
        for load in loads:
            near.output("iperf3", "-c", ADDRESSES[1], "-t", 8, *load)
            time.sleep(2)
        memory.append(max(end.usage()[1] for end in (near, far)))
        print(f"{memory[-1]:.1f} MB", end=" ", flush=True)
    pings.kill()
    time.sleep(5)  # for all that is under way to arrive, or to be given up
    kernel = [end.kernel_packets() for end in (near, far)]
    stats = [end.finish() for end in (near, far)]
    true = True
    for own, other, (delivered, offered) in zip(stats, stats[::-1], kernel):
        fates = ("confirmed", "dropped", "paced", "expired", "waiting")
        print("\n", {key: value for key, value in own.items() if key.startswith("packets")})
        true &= offered == own["packets_offered"] == sum(own[f"packets_{fate}"] for fate in fates)
        true &= delivered == own["packets_delivered"]
        settled = other["packets_delivered"] + other["packets_missed"]
        true &= own["packets_confirmed"] + own["packets_expired"] == settled
    growth = memory[-1] - memory[len(memory) // 4]
    print(f"the counters {'agree' if true else 'DIFFER'}; memory grew by {growth:.1f} MB")
    return true and growth <= MOST_GROWTH_MB


def main() -> int:
    """Run the two ends and the measurements, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", action="store_true", help="on one frequency, with no target")
    parser.add_argument("--preset", default="slim")
    parser.add_argument("--streams", type=int, default=1)
    parser.add_argument("--antennas", type=int, help="(default: one for each stream)")
    parser.add_argument("--channel", default="speed=120", help="settings of the virtual radio")
    parser.add_argument("--snr", type=float, default=25)
    parser.add_argument("--seconds", type=int, default=20, help="of each measurement")
    parser.add_argument("--congestion", help="TCP's algorithm, like cubic, if not the system's")
    parser.add_argument("--soak", type=float, metavar="MINUTES", help="of mixed traffic instead")
    args = parser.parse_args()
    with ExitStack() as stack:
        near, far = (End(side, args, stack) for side in (0, 1))
        for end in (near, far):
            end.await_interface()
        deadline = time.monotonic() + 30
        while "1 received" not in near.output("ping", "-n", "-c", 1, "-w", 1, ADDRESSES[1]):
            if time.monotonic() > deadline:
                sys.exit("the link did not come up")
        far.start("iperf3", "-s", "--logfile", os.devnull)
        if args.soak:
            time.sleep(1)
            return 0 if soak(near, far, args.soak) else 1
        met = time_link(near, far, args.seconds, args.congestion)
        for end in (near, far):
            print({key: value for key, value in end.finish().items() if value})
    return 0 if met or args.turns else 1


if __name__ == "__main__":
    sys.exit(main())
