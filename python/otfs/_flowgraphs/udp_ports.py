# SPDX-License-Identifier: GPL-3.0-or-later
"""UDP ports as the two-way link's ends, for a user who may not make a network interface.

The ports of the two nodes are paired in their order. On the link, a datagram follows one byte with
its port's place in that order.
"""

import ipaddress
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .._modem.packets import MAX_PACKET
from . import udp

_MOST_PORTS = 64
_READS_AT_ONCE = 512  # of each port, so that a flood cannot stall the radio
_BUFFER_BYTES = 1 << 20  # asked of the kernel, for what comes between two polls


@dataclass
class _Port:
    listener: socket.socket
    target: Any  # the address that the other end's datagrams go to, or None until there is one
    replies: bool  # whether that is the last sender's


class UdpPorts:
    """The bound sockets for texts of the form [HOST:]PORT[,[HOST:]PORT].

    The first is where datagrams are taken from. The other end's go to the second, or else to
    whoever sent last. They come from the first port, so that an answer takes the link back.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        if len(texts) > _MOST_PORTS:
            raise ValueError(f"--udp is given {len(texts)} times: use {_MOST_PORTS} or fewer")
        self._ports: list[_Port] = []
        self._lines: list[str] = []
        try:
            for text in texts:
                self._open(text)
            self._refuse_loops()
        except BaseException:
            self.close()
            raise

    def __str__(self) -> str:
        return "; ".join(self._lines)

    def _open(self, text: str) -> None:
        listen, comma, target = text.partition(",")
        listener, address = _socket_for(listen, text)
        self._ports.append(port := _Port(listener, None, replies=not comma))
        if comma:
            unused, port.target = _socket_for(target, text)
            unused.close()
            if unused.family != listener.family:
                raise ValueError(f"--udp {text}: make both addresses IPv4, or both IPv6")
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        listener.setblocking(False)
        try:
            listener.bind(address)
        except OSError as error:
            raise OSError(
                f"cannot listen on {listen} ({error.strerror}): use another port"
            ) from None
        where = f"{port.target[0]}:{port.target[1]}" if comma else "the last sender"
        self._lines.append(f"UDP port {address[0]}:{address[1]} sends, and {where} receives")

    def _refuse_loops(self) -> None:
        """Raise ValueError if a datagram would be delivered to one of our own listening ports."""
        listening = {port.listener.getsockname()[:2] for port in self._ports}
        for host, number in (port.target[:2] for port in self._ports if port.target):
            is_local = ipaddress.ip_address(host.partition("%")[0]).is_loopback
            wildcards = {("0.0.0.0", number), ("::", number)} if is_local else set()
            if listening & {(host, number), *wildcards}:
                raise ValueError(
                    f"--udp listens on port {number} and delivers to it, which would send every "
                    "datagram back: give two different ports"
                )

    def poll(self) -> Iterator[bytes]:
        """Yield a packet for each datagram that has come. It never waits."""
        for place, port in enumerate(self._ports):
            # Windows reports here that an earlier datagram found no listener.
            with suppress(BlockingIOError, ConnectionError):
                for _ in range(_READS_AT_ONCE):
                    datagram, sender = port.listener.recvfrom(MAX_PACKET - 1)
                    port.target = sender if port.replies else port.target
                    yield bytes([place]) + datagram

    def deliver(self, packet: bytes) -> bool:
        """Send a packet's datagram on. Return False if it has nowhere to go."""
        if packet[0] >= len(self._ports) or (port := self._ports[packet[0]]).target is None:
            return False
        try:
            port.listener.sendto(packet[1:], port.target)
        except OSError:
            return False
        return True

    def dropped(self) -> int:
        """Return how many datagrams the kernel had no room for, before poll() could take them."""
        return sum(udp.dropped(port.listener) for port in self._ports)

    def close(self) -> None:
        """Close the sockets."""
        for port in self._ports:
            port.listener.close()


def _socket_for(place: str, text: str) -> tuple[socket.socket, Any]:
    """Return an unbound socket and the address, for one half of an option's text."""
    place = place.strip().removeprefix("udp:")
    try:
        if place.partition(":")[0].isdecimal() and ":" in place:  # a number would pass for a host
            raise ValueError
        return udp.open_socket(f"udp:{place}")
    except (ValueError, socket.gaierror):
        raise ValueError(
            f"--udp {text} is not usable: write the port to listen on, and after a comma the one "
            "to deliver to, like 5000,5001; each may be HOST:PORT"
        ) from None
