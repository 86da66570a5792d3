# SPDX-License-Identifier: GPL-3.0-or-later
"""A Linux TUN interface, through which the kernel hands IP packets to the link and takes them back.

It is set up by ioctl(), with no other program. It gets an address and the route to its own subnet
that comes with that, and no other route. It vanishes when its descriptor is closed.
"""

import errno
import ipaddress
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .._modem.packets import MAX_PACKET
from .._support import checks

IpInterface = ipaddress.IPv4Interface | ipaddress.IPv6Interface

# From <linux/if_tun.h>, <linux/if.h> and <linux/sockios.h>.
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_TUN_EXCL = 0x400454CA, 0x0001, 0x1000, 0x8000
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 0x1
_SIOCSIFADDR, _SIOCSIFNETMASK, _SIOCSIFMTU = 0x8916, 0x891C, 0x8922
_REQUEST = struct.Struct("16s24s")  # struct ifreq: the name, and a union
_LONGEST_NAME = 15
_LEAST_MTU = {4: 68, 6: 1280}  # by the version of IP
_READS_AT_ONCE = 512  # more than the kernel's queue holds, and yet a flood cannot stall the radio
_USE_UDP = "run it as root, or carry ports with --udp, which needs no root"
# Anyone on the air could otherwise add routes, by a router advertisement or a redirect.
_SWITCHED_OFF = (
    "ipv6/conf/{}/accept_ra",
    "ipv6/conf/{}/accept_redirects",
    "ipv4/conf/{}/accept_redirects",
)


def ip_interface(text: str) -> IpInterface:
    """Return an address with its subnet, from text such as 10.9.0.1/24, or raise ValueError."""
    try:
        interface = ipaddress.ip_interface(text.strip())
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address: write it like 10.9.0.1/24") from None
    network, address = interface.network, interface.ip
    if network.num_addresses == 1:
        prefix = 24 if interface.version == 4 else 64
        raise ValueError(f"{text} has no subnet for the other end: write {address}/{prefix}")
    is_edge = address in (network.network_address, network.broadcast_address)
    if address.is_multicast or address.is_loopback or (is_edge and network.num_addresses > 2):
        raise ValueError(f"{address} cannot be a node's address in {network}: use another")
    if network.prefixlen < 8:
        raise ValueError(f"{network} would take over much of your traffic: use /8 or more")
    return interface


class TunInterface:
    """An open interface that is up. It raises OSError if it cannot be made, with the remedy.

    Args:
        name: "%d" in it stands for the first free number.

    Attributes:
        name: the one that the kernel has given it.
    """

    def __init__(self, address: IpInterface, name: str, mtu: int) -> None:
        mtu = checks.whole("--mtu", mtu, _LEAST_MTU[address.version], MAX_PACKET)
        if not 0 < len(name.encode()) <= _LONGEST_NAME or set(name) & set("/: \t\n"):
            raise ValueError(f"{name!r} cannot name an interface: use up to 15 letters and digits")
        if sys.platform != "linux":
            raise OSError("only Linux has the TUN interface that --ip needs: use --udp")
        self._descriptor, self.name = -1, name
        try:
            self._descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            flags = struct.pack("H", _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL)
            self.name = self._control(self._descriptor, _TUNSETIFF, flags)[0].rstrip(b"\0").decode()
            self._configure(address, mtu)
        except OSError as error:
            self.close()
            remedy = _USE_UDP
            if error.errno in (errno.EBUSY, errno.EINVAL):
                remedy = "give another --interface"
            raise OSError(f"cannot make a network interface ({error.strerror}): {remedy}") from None
        self._description = f"interface {self.name} has the address {address}"

    def __str__(self) -> str:
        return self._description

    def _control(self, descriptor: int, request: int, value: bytes) -> tuple[bytes, bytes]:
        """Make an ioctl() about this interface, and return the name and the value that result."""
        import fcntl  # not on Windows

        answer = fcntl.ioctl(descriptor, request, _REQUEST.pack(self.name.encode(), value))
        return _REQUEST.unpack(answer)

    def _configure(self, address: IpInterface, mtu: int) -> None:
        import fcntl

        for setting in _SWITCHED_OFF:
            with suppress(OSError):  # a kernel without IPv6, or a container's read-only /proc
                Path("/proc/sys/net", setting.format(self.name)).write_text("0")
        family = socket.AF_INET if address.version == 4 else socket.AF_INET6
        with socket.socket(family, socket.SOCK_DGRAM) as handle:
            descriptor = handle.fileno()
            self._control(descriptor, _SIOCSIFMTU, struct.pack("i", mtu))
            if address.version == 4:
                for request, value in (
                    (_SIOCSIFADDR, address.ip),
                    (_SIOCSIFNETMASK, address.netmask),
                ):
                    self._control(descriptor, request, struct.pack("H2x4s", family, value.packed))
            else:  # struct in6_ifreq
                fields = address.packed, address.network.prefixlen, socket.if_nametoindex(self.name)
                fcntl.ioctl(descriptor, _SIOCSIFADDR, struct.pack("16sIi", *fields))
            (flags,) = struct.unpack_from("H", self._control(descriptor, _SIOCGIFFLAGS, b"")[1])
            self._control(descriptor, _SIOCSIFFLAGS, struct.pack("H", flags | _IFF_UP))

    def poll(self) -> Iterator[bytes]:
        """Yield the packets that the kernel has routed here. It never waits."""
        try:
            for _ in range(_READS_AT_ONCE):
                yield os.read(self._descriptor, MAX_PACKET)
        except BlockingIOError:
            return
        except OSError as error:
            raise OSError(f"the interface {self.name} is gone ({error.strerror})") from None

    def deliver(self, packet: bytes) -> bool:
        """Hand a packet to the kernel. Return False if it is not IP, or the interface is down."""
        try:
            os.write(self._descriptor, packet)
        except OSError:
            return False
        return True

    def dropped(self) -> int:
        """Return how many packets the kernel had no room for, before poll() could take them."""
        with suppress(OSError):
            for line in Path("/proc/self/net/dev").read_text().splitlines():
                name, _, counters = line.partition(":")
                if name.strip() == self.name:
                    return int(counters.split()[11])  # the column "drop" under "Transmit"
        return 0

    def close(self) -> None:
        """Remove the interface."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1
