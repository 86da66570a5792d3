# SPDX-License-Identifier: GPL-3.0-or-later
"""UDP sockets as a source and a sink of packets: one packet for each datagram."""

import select
import socket
import time
from collections.abc import Iterator
from typing import Any

_IDLE_SECONDS = 0.05  # the longest wait on a socket that has nothing
_QUEUE_BYTES = (
    1 << 22
)  # asked of the kernel, for datagrams that come faster than the air takes them
_LONGEST_DATAGRAM = 65535  # bytes


def is_udp(name: str) -> bool:
    """Return whether a name is a UDP address, and not a file's."""
    return name.lower().startswith("udp:")


def open_socket(name: str) -> tuple[socket.socket, Any]:
    """Return an unbound socket and the address, for udp:HOST:PORT or for udp:PORT on loopback."""
    host, _, port = name[4:].removeprefix("//").rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"{name!r} has no port from 1 to 65535: write udp:PORT or udp:HOST:PORT")
    addresses = socket.getaddrinfo(
        host.strip("[]") or "127.0.0.1", int(port), type=socket.SOCK_DGRAM
    )
    family, kind, _, _, address = min(addresses)  # IPv4 before IPv6
    return socket.socket(family, kind), address


def datagrams(listener: socket.socket, address: Any, seconds: float) -> Iterator[bytes | None]:
    """Bind at once, and return the datagrams that come within so many seconds.

    None stands for "nothing just now". After a datagram it comes at once, so that the frame can
    leave. Only an idle socket is waited on, and never for long, so that Ctrl-C works.
    """
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
    listener.bind(address)
    listener.setblocking(False)

    def receive() -> Iterator[bytes | None]:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            try:
                yield listener.recv(_LONGEST_DATAGRAM) or None
            except BlockingIOError:
                yield None
                select.select([listener], [], [], _IDLE_SECONDS)

    return receive()


def dropped(listener: socket.socket) -> int:
    """Return how many datagrams the kernel's queue had no room for. Only Linux tells; else 0."""
    memory_info, drops = 55, slice(32, 36)  # SO_MEMINFO, and its SK_MEMINFO_DROPS
    try:
        return int.from_bytes(
            listener.getsockopt(socket.SOL_SOCKET, memory_info, 64)[drops], "little"
        )
    except OSError:
        return 0
