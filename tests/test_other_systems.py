# SPDX-License-Identifier: GPL-3.0-or-later
"""What macOS and Windows lack is taken away in a child process, which must still work."""

import sys

import pytest
from support import execute

COUNT_LETTERS = """
import errno, os, socket
from gnuradio.otfs._support import driver_letters

def without_seqpacket(type, socketpair=socket.socketpair):
    if type == socket.SOCK_SEQPACKET:
        raise OSError(errno.EPROTONOSUPPORT, "Protocol not supported")
    return socketpair(type=type)

{change}
with driver_letters.OverflowLetters() as letters:
    os.write(1, b"OUO")
print("counted", letters.count)
"""


@pytest.mark.parametrize(
    "change, printed",
    [
        ("socket.socketpair = without_seqpacket", "counted 2"),
        ("driver_letters._STDOUT_SYMBOLS = ['no_such_symbol']", "counted 2"),
        ("driver_letters._CAN_CAPTURE = False", "OUOcounted 0"),
    ],
)
@pytest.mark.slow
def test_a_drivers_letters_are_counted_or_left_on_the_screen(change, printed):
    assert printed in execute(sys.executable, "-c", COUNT_LETTERS.format(change=change)).stdout


@pytest.mark.slow
def test_a_sweep_needs_nothing_that_only_linux_has():
    program = """
import os, runpy, socket, sys
del socket.SOCK_SEQPACKET, os.sched_getaffinity
sys.argv = "otfs ber --M 32 --N 8 --guard 4 --snr 10 --frames 2 --workers 1".split()
runpy.run_module("gnuradio.otfs", run_name="__main__")
"""
    assert "BER" in execute(sys.executable, "-c", program).stdout
