# SPDX-License-Identifier: GPL-3.0-or-later
"""UDP sockets as a source and a sink of packets: one packet for each datagram."""

import math
import select
import socket
import struct
import sys
import threading
import time
from collections import deque
from typing import Any, NamedTuple

_IDLE_SECONDS = 0.05  # the longest wait on a socket that has nothing
_KERNEL_BYTES = 1 << 22  # asked for the kernel's queue, which it doubles if it is allowed to
_QUEUE_BYTES = 1 << 24  # of datagrams that have been read and wait to be sent
_ENTRY_BYTES = 200  # that Python needs for each of those, beside its data
_LONGEST_DATAGRAM = 65535  # bytes
# Linux's options that add to each datagram its time of arrival, and the count of drops so far.
_SO_TIMESTAMP, _SO_RXQ_OVFL = 29, 40
_TIMEVAL = struct.Struct("ll")
_NOTES_BYTES = 64  # for those two, each with a head of 16 bytes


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


class Datagram(NamedTuple):
    """A datagram that waits to be sent."""

    data: bytes
    number: int  # counts all that came, those that found no room included
    arrival: float  # at the socket, by time.monotonic()


class DatagramReader:
    """Binds a socket, and keeps the datagrams that come within so many seconds.

    A thread of its own empties the kernel's queue, which by default holds only a few hundred.

    Attributes:
        received: the datagrams that have been read, but for empty ones, which are ignored.
        received_bytes: their size in all.
    """

    def __init__(self, listener: socket.socket, address: Any, seconds: float = math.inf) -> None:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BYTES)
        if sys.platform == "linux":
            listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
            listener.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        listener.bind(address)
        listener.setblocking(False)
        self._listener, self._seconds, self._deadline = listener, seconds, math.inf
        self._started = -math.inf
        self._waiting: deque[Datagram] = deque()
        self._bytes_in = self._bytes_out = 0  # of that queue; each has one thread that writes it
        self.received = self.received_bytes = self._refused = self._kernel_drops = 0
        self._error: OSError | None = None
        self._news = threading.Event()
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def start(self) -> None:
        """Begin to read, and to count the seconds. What has come before counts as coming now."""
        self._started = time.monotonic()
        self._deadline = self._started + self._seconds
        self._thread.start()

    def close(self) -> None:
        """Stop reading. The socket stays open."""
        self._deadline = -math.inf
        if self._thread.is_alive():
            self._thread.join()

    @property
    def arrived(self) -> int:
        """The datagrams that have been read, or for which the kernel had no room."""
        return self.received + self._kernel_drops

    @property
    def overflows(self) -> int:
        """The datagrams for which this queue or the kernel's had no room."""
        return self._refused + self._kernel_drops

    @property
    def exhausted(self) -> bool:
        """Whether the reading has ended, and all is taken. Raises the socket's error, if any."""
        ended = not self._thread.is_alive()
        if self._error:
            raise self._error
        return ended and not self._waiting

    def take(self) -> Datagram | None:
        """Return the oldest datagram, or None if none waits."""
        if not self._waiting:
            return None
        datagram = self._waiting.popleft()
        self._bytes_out += len(datagram.data) + _ENTRY_BYTES
        return datagram

    def wait(self, seconds: float) -> bool:
        """Return whether a datagram waits, as soon as one does or after so many seconds."""
        self._news.clear()
        return bool(self._waiting) or self._news.wait(seconds)

    def _listen(self) -> None:
        try:
            while time.monotonic() < self._deadline:
                if not self._read():
                    select.select([self._listener], [], [], _IDLE_SECONDS)
            self._kernel_drops = max(self._kernel_drops, dropped(self._listener))
        except OSError as error:
            self._error = error

    def _read(self) -> bool:
        """Queue the kernel's next datagram, and return whether it had one."""
        try:
            data, notes, _, _ = self._listener.recvmsg(_LONGEST_DATAGRAM, _NOTES_BYTES)
        except BlockingIOError:
            return False
        arrival = time.monotonic()
        for _, kind, value in notes:
            if kind == _SO_RXQ_OVFL:  # all the kernel's drops before this datagram
                self._kernel_drops = int.from_bytes(value, sys.byteorder)
            elif kind == _SO_TIMESTAMP:
                seconds, microseconds = _TIMEVAL.unpack(value)
                arrival -= max(time.time() - seconds - microseconds / 1e6, 0)
        arrival = max(arrival, self._started)
        if not data:
            return True
        if self._bytes_in - self._bytes_out < _QUEUE_BYTES:
            self._bytes_in += len(data) + _ENTRY_BYTES
            self._waiting.append(Datagram(data, self.arrived, arrival))
            if not self._news.is_set():
                self._news.set()
        else:
            self._refused += 1
        self.received, self.received_bytes = self.received + 1, self.received_bytes + len(data)
        return True


def dropped(listener: socket.socket) -> int:
    """Return how many datagrams the kernel's queue had no room for. Only Linux tells; else 0."""
    memory_info, drops = 55, slice(32, 36)  # SO_MEMINFO, and its SK_MEMINFO_DROPS
    try:
        return int.from_bytes(
            listener.getsockopt(socket.SOL_SOCKET, memory_info, 64)[drops], "little"
        )
    except OSError:
        return 0
