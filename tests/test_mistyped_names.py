# SPDX-License-Identifier: GPL-3.0-or-later
"""A name that was meant as a radio or a socket is never taken for a file's."""

import re

import pytest
from gnuradio.otfs._recordings import mistyped
from support import command


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("usrp:type=b200", "uhd:type=b200"),
        ("USRP:addr=10.0.0.2", "uhd:addr=10.0.0.2"),
        ("usrp:10.0.0.2", "uhd:addr=10.0.0.2"),
        ("udh:serial=31A", "uhd:serial=31A"),
        ("uhd,type=x300", "uhd:type=x300"),
        ("type=b200", "uhd:type=b200"),
        ("b210", "uhd:type=b200"),
        ("hackrf", "soapy:driver=hackrf"),
        ("hackrf=0", "soapy:driver=hackrf"),
        ("hackrf:serial=1f", "soapy:driver=hackrf,serial=1f"),
        ("rtl-sdr", "soapy:driver=rtlsdr"),
        ("driver=lime", "soapy:driver=lime"),
        ("soapysdr:driver=bladerf", "soapy:driver=bladerf"),
        ("pluto", "pluto:ip:192.168.2.1"),
        ("ip:192.168.3.1", "pluto:ip:192.168.3.1"),
        ("plutosdr:usb:1.4.5", "pluto:usb:1.4.5"),
        ("192.168.2.1", "pluto:ip:192.168.2.1 or uhd:addr=192.168.2.1"),
        ("virtual:lab,snr=10", "sim:lab,snr=10"),
        ("upd:5000", "udp:5000"),
        ("udp5000", "udp:5000"),
        ("tcp://127.0.0.1:5000", "udp:5000"),
        ("localhost:5000", "udp:5000"),
    ],
)
def test_the_refusal_gives_the_right_spelling(name, spelling):
    both = rf"write {re.escape(spelling)}[. ].*\./{re.escape(name)}$"
    with pytest.raises(ValueError, match=both):
        mistyped.refuse(name, radio=True, udp=True)


def test_files_names_and_right_addresses_pass():
    files = "- ./hackrf a/usrp hackrf.cf32 usrp_2 pluto-run udp1 12:30.wav time:12 snr=10 run,2"
    for name in [
        *files.split(),
        "lime juice",
        "sim",
        "sim:lab,snr=10",
        "uhd:type=b200",
        "PLUTO:usb:1.4.5",
        "udp:5000",
    ]:
        assert mistyped.refuse(name, radio=True, udp=True) is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tx file --to usrp:type=b200", "write uhd:type=b200"),
        ("tx file --repeat --to hackrf", "write soapy:driver=hackrf"),
        ("tx file --to udp:45871", "otfs rx --out udp:45871"),
        ("sound --to usrp:type=b200", "write uhd:type=b200"),
        ("rx --from rtlsdr", "write soapy:driver=rtlsdr"),
        ("rx --from file --out upd:45871", "write udp:45871"),
        ("rx --from file --record uhd:type=b200", "a radio goes after"),
        ("link --radio usrp:type=b200", "write uhd:type=b200"),
        ("inspect usrp:type=b200", "a radio goes after"),
    ],
)
def test_each_command_refuses_and_writes_nothing(tmp_path, line, message):
    (tmp_path / "file").write_bytes(bytes(100))
    done = command(*line.split(), "--freq", "915M", status=2, cwd=tmp_path)
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_file_may_have_a_radios_name(tmp_path):
    (tmp_path / "file").write_bytes(b"text")
    command("tx", "file", "--to", "./hackrf", cwd=tmp_path)
    command("rx", "--from", "hackrf", "--out", "./pluto", cwd=tmp_path)
    assert (tmp_path / "pluto").read_bytes() == b"text"
