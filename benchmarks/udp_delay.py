# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures the delay and the air time of otfs tx udp:, from the socket to a simulated radio's air.

The radio is the stand-in for a LimeSDR, whose driver queues 4 Mi samples. It appends to a file as
it sends, so the file's growth dates each sample. Run it where the loopback device is the only one:

    unshare --net --map-root-user sh -c 'ip link set lo up; ./run python benchmarks/udp_delay.py'
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr, otfs

_STAND_IN = Path(__file__).parent.parent / "tests/stand_ins/soapy_device.cc"
_PORT, _SAMPLE_BYTES = 5000, 8
# Bytes of each datagram, datagrams a second, and seconds.
_TRAFFIC = {"lone": (40, 5, 4), "telemetry": (40, 50, 4), "overload": (1400, 400, 5)}


def send(folder: Path, traffic: str, options: list[str]) -> tuple[dict, list[float], np.ndarray]:
    """Return the command's report, each datagram's time, and rows of a time and the air so far."""
    size, rate, seconds = _TRAFFIC[traffic]
    environment = os.environ | {
        "OTFS_SIM_FOLDER": str(folder),
        "SOAPY_SDR_ROOT": str(folder),
        "SOAPY_SDR_PLUGIN_PATH": str(folder / "soapy"),
    }
    line = [sys.executable, "-m", "gnuradio.otfs", "tx", f"udp:{_PORT}", "--json", "--freq", "1G"]
    line += ["--to", "soapy:driver=otfs_sim,model=lime", "--duration", str(seconds + 2), *options]
    (air := folder / "air").write_bytes(b"")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(line, env=environment, **pipes) as tx,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        while "tx at" not in tx.stderr.readline() and tx.poll() is None:
            pass
        start, sent_at, growth = time.monotonic() + 1, [], []
        while tx.poll() is None:
            growth.append((now := time.monotonic(), air.stat().st_size // _SAMPLE_BYTES))
            while len(sent_at) < min((now - start) * rate, seconds * rate):
                sender.sendto(len(sent_at).to_bytes(size, "big"), ("127.0.0.1", _PORT))
                sent_at.append(time.monotonic())
            time.sleep(0.0005)
        print(*(said for said in tx.stderr if said.startswith("otfs:")), sep="", end="")
        return json.loads(tx.stdout.read()), sent_at, np.array(growth)


def delays(air: Path, sent_at: list[float], growth: np.ndarray) -> np.ndarray:
    """Return the seconds from each datagram's sending until its last frame began to be heard."""
    graph, rx, store = gr.top_block(), otfs.receiver(), blocks.message_debug()
    graph.connect(blocks.file_source(_SAMPLE_BYTES, str(air)), rx)
    graph.msg_connect(rx, "pdus", store, "store")
    graph.run()
    found = []
    for message in map(store.get_message, range(store.num_messages())):
        number = int.from_bytes(bytes(pmt.u8vector_elements(pmt.cdr(message))), "big")
        sample = pmt.to_python(pmt.car(message))["sample"]
        found.append(growth[np.searchsorted(growth[:, 1], sample + 100), 0] - sent_at[number])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to otfs tx.")
    parser.add_argument("--traffic", choices=_TRAFFIC, nargs="+", default=list(_TRAFFIC))
    args, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("soapy").mkdir()
        build = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", _STAND_IN, "-lSoapySDR"]
        subprocess.run([*build, "-o", folder / "soapy/sim.so"], check=True)
        for traffic in args.traffic:
            report, sent_at, growth = send(folder, traffic, options)
            ms = 1e3 * delays(folder / "air", sent_at, growth)
            print(
                f"{traffic}: {len(sent_at)} offered, {report['packets_dropped']} dropped, "
                f"{len(ms)} received; air time {report['air_seconds'] / _TRAFFIC[traffic][2]:.1%}"
                + (f"; delay {np.median(ms):.1f} ms, at most {ms.max():.1f}" if len(ms) else "")
            )


if __name__ == "__main__":
    main()
