# SPDX-License-Identifier: GPL-3.0-or-later
"""Refusing a name that was meant as a radio or a socket, before it is taken for a file's.

A name with a folder in front, such as ./hackrf, is always a file's.
"""

import glob
import os
import re

# The address that is meant by each word that a user may know a radio by.
_ADDRESSES = {
    word: address
    for address, words in {
        "uhd:type=b200": "uhd usrp ettus b200 b205 b210 b200mini b205mini",
        "uhd:addr=192.168.10.2": "n200 n210 n310 x300 x310",
        "pluto:ip:192.168.2.1": "pluto plutosdr adalm adalmpluto iio libiio",
        "soapy:driver=hackrf": "soapy soapysdr osmosdr hackrf hackrfone",
        "soapy:driver=lime": "lime limesdr limemini limesdrmini",
        "soapy:driver=bladerf": "bladerf",
        "soapy:driver=rtlsdr": "rtl rtlsdr rtltcp",
        "soapy:driver=airspy": "airspy",
        "soapy:driver=sdrplay": "sdrplay",
    }.items()
    for word in words.split()
}
_SCHEMES = ("uhd", "pluto", "soapy", "sim")
# A virtual radio's name and options. "sim" alone, and "sim.cf32", are files.
_VIRTUAL = re.compile(r"(?:sim|simulated|simulator|virtual):(.*)", re.IGNORECASE)
_SOCKET = re.compile(
    r"(udp|upd|tcp|zmq)(:.*|[ =]?\d{4,5})?|(localhost|\d+(\.\d+){3})?:\d+|\w+://.*", re.IGNORECASE
)
_PLUTO_URI = re.compile(r"(ip|usb):.*|pluto\.local", re.IGNORECASE)
_IP_ADDRESS = re.compile(r"\d+(\.\d+){3}")
_DEVICE_ARGUMENTS = re.compile(r"(driver|type|addr|serial|resource)=.*", re.IGNORECASE)
# A word alone, or with a driver's arguments after it. "hackrf.cf32" and "usrp_2" do not match.
_WORD_AND_ARGUMENTS = re.compile(r"([\w-]+)(?:([:,;=]| (?=\w+=))(.*))?")


def _with_scheme(arguments: str) -> str | None:
    """Return the whole address, if the text is a driver's arguments with no scheme in front."""
    if _PLUTO_URI.fullmatch(arguments):
        return f"pluto:{arguments}" if ":" in arguments else f"pluto:ip:{arguments}"
    if _DEVICE_ARGUMENTS.fullmatch(arguments):
        return f"{'soapy' if 'driver=' in arguments.lower() else 'uhd'}:{arguments}"
    if _IP_ADDRESS.fullmatch(arguments):
        return f"pluto:ip:{arguments} or uhd:addr={arguments}"
    return None


def radio_meant_by(name: str) -> str | None:
    """Return the right spelling of the radio that this name looks like, or None."""
    if address := _with_scheme(name):
        return address
    if virtual := _VIRTUAL.fullmatch(name):
        return f"sim:{virtual[1] or 'NAME'}"
    if not (parts := _WORD_AND_ARGUMENTS.fullmatch(name)):
        return None
    word, separator, arguments = parts.groups("")
    word = re.sub("[-_]", "", word.lower())
    if word not in _ADDRESSES:  # a misspelt scheme, if a driver's arguments follow it
        return _with_scheme(arguments) if separator == ":" else None
    example = _ADDRESSES[word]
    scheme = example.partition(":")[0]
    if scheme == "soapy" and "=" in arguments and "driver=" not in arguments:
        return f"{example},{arguments}"
    if "=" in arguments and scheme != "pluto":
        return f"{scheme}:{arguments}"
    if _IP_ADDRESS.fullmatch(arguments) and scheme != "soapy":
        return f"uhd:addr={arguments}" if scheme == "uhd" else f"pluto:ip:{arguments}"
    return f"pluto:{arguments}" if scheme == "pluto" and ":" in arguments else example


def _is_stored(name: str) -> bool:
    """Return whether a plain word names a file, or the base of a SigMF pair, that exists; or the
    name is a member's of an archive that does."""
    archive, colon, _ = name.partition(":")
    if colon and "." in archive and os.path.isfile(archive):
        return True
    plain = re.fullmatch(r"[\w-]+", name)
    return bool(plain and (glob.glob(name) or glob.glob(f"{name}.sigmf*")))


def refuse(
    name: str | None, *, radio: bool = False, udp: bool = False, reading: bool = False
) -> None:
    """Raise ValueError if a name that would be taken for a file's looks like something else.

    Args:
        radio: a radio's address is accepted in this place.
        udp: so is udp:PORT.
        reading: the name is an input's, so a recording that exists under a plain word is meant.
    """
    if not name or (reading and _is_stored(name)):
        return
    scheme, colon, _ = name.lower().partition(":")
    if colon and ((radio and scheme in _SCHEMES) or (udp and scheme == "udp")):
        return
    if address := radio_meant_by(name):
        kind = "a radio"
        remedy = f"write {address}" if radio else "a radio goes after --to, --from or --radio"
    elif _SOCKET.fullmatch(name):
        kind, port = "a socket", re.search(r"(?<![.\d])\d+$", name)
        spelling = f"udp:{port[0] if port else 'PORT'}"
        remedy = (
            f"write {spelling} or udp:HOST:PORT"
            if udp
            else f"only packets use one, as in otfs tx {spelling} and otfs rx --out {spelling}"
        )
    else:
        return
    raise ValueError(
        f"{name!r} looks like {kind}: {remedy}. For a file of that name, write ./{name}"
    )
