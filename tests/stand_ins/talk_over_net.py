# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs two `otfs net --udp` in this network namespace, and sends datagrams both ways.

Standard input has each end's arguments and environment. It prints what arrived, and each end's
status, stdout and stderr. A datagram is sent only once the one before has been echoed, so that a
busy machine only makes it take longer. With an argument, datagrams of several frames follow, until
both ends have printed those words and for a while after that.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PORTS = [(5000, 5001), (6000, 6001)]  # each end's to listen on, and to deliver to
LIMIT_SECONDS = 60

jobs = json.load(sys.stdin)
subprocess.run(
    ["ip", "link", "set", "lo", "up"],
    check=True,
    env=os.environ | {"PATH": "/usr/sbin:/sbin:/usr/bin:/bin"},
)
ends, sockets, folder = [], [], tempfile.TemporaryDirectory()
logs = [Path(folder.name, str(side)) for side in (0, 1)]
for (arguments, environment), (listen, deliver), log in zip(jobs, PORTS, logs):
    command = [sys.executable, "-m", "gnuradio.otfs", "net", *arguments, "--json"]
    command += ["--udp", f"{listen},{deliver}", "--duration", str(2 * LIMIT_SECONDS)]
    pipes = {"stdout": subprocess.PIPE, "stderr": log.open("w"), "text": True}
    ends.append(subprocess.Popen(command, env=environment, **pipes))
    sockets.append(socket.socket(type=socket.SOCK_DGRAM))
    sockets[-1].bind(("127.0.0.1", deliver))
    sockets[-1].settimeout(0.5)
deadline, arrived = time.monotonic() + LIMIT_SECONDS, [[], []]


def carry(side, datagram):
    """Sends until that datagram has come out of the other end, and notes all that do."""
    while time.monotonic() < deadline and all(end.poll() is None for end in ends):
        sockets[side].sendto(
            datagram + str(time.monotonic()).encode(), ("127.0.0.1", PORTS[side][0])
        )
        try:
            while True:
                arrived[1 - side].append(got := sockets[1 - side].recv(65535).decode())
                if got.startswith(datagram.decode()):
                    return
        except TimeoutError:
            pass


for number, size in enumerate([1, 40, 1400, 9000, 40]):
    for side in (0, 1):
        carry(side, f"{number}:{'x' * size}:".encode())
left = 6 if sys.argv[1:] else 0
while left and time.monotonic() < deadline:
    number += 1
    for side in (0, 1):
        carry(side, f"{number}:{'x' * 40_000}:".encode())
    left -= all(sys.argv[1] in log.read_text() for log in logs)
for end in ends:
    end.send_signal(signal.SIGTERM)
results = [
    (end.communicate(timeout=20)[0], log.read_text(), end.returncode)
    for end, log in zip(ends, logs)
]
folder.cleanup()
print(json.dumps({"arrived": arrived, "ends": results}))
