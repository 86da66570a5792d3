# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that fail, and the habits of each driver that would make a working radio useless."""

import json
import shutil
import signal

import numpy as np
import pytest
from modem_support import receive
from radio_bench import RADIOS, Bench, run_together, skip_if_unreachable
from support import command

TX, RX = "tx sent --to", "rx --out got --record kept.cf32 --json --from"
LINK = "link --preset slim --packets 5 --json --radio"
SOUND = "sound --detector lmmse --json"
# The simulated receiver gives 50,000 samples of noise, and then the air.
PART_OF_THE_FILE = 250_000

# Each case: a command that ends with its radio, the radio, its faults, and a signal to send.
CASES = {
    "busy pluto": (RX, "pluto", {"busy": "rx"}),
    "busy pluto, link": (LINK, "pluto", {"busy": "rx"}),
    "busy soapy, link": (LINK, "soapy", {"busy": "rx"}),
    "busy usrp, tx": (TX, "uhd", {"busy": "tx"}),
    "busy soapy, sound": (f"{SOUND} --to", "soapy", {"busy": "tx"}),
    "hung start": (RX, "soapy", {"hangs": "start"}, (signal.SIGINT, "hanging")),
    "hung read": (RX, "pluto", {"hangs": "read"}),
    "deaf soapy": (RX, "soapy", {"deaf_at": 0}),
    "deaf usrp, link": (LINK, "uhd", {"deaf_at": 0}),
    "deaf pluto, sound": (f"{SOUND} --from", "pluto", {"deaf_at": 0}),
    "usrp stops": (RX, "uhd", {"deaf_at": PART_OF_THE_FILE}),
    "pluto stops": (RX, "pluto", {"deaf_at": PART_OF_THE_FILE}),
    "usrp unplugged": (RX, "uhd", {"unplugged_at": PART_OF_THE_FILE}),
    "pluto unplugged": (RX, "pluto", {"unplugged_at": PART_OF_THE_FILE}),
    "pluto unplugged, tx": (TX, "pluto", {"unplugged_at": 100_000}),
    "soapy stops, sound": (f"{SOUND} --save h.npz --from", "soapy", {"deaf_at": PART_OF_THE_FILE}),
    "sink stops, link": (LINK, "lime", {"dies_at": 1}),
    "sink refuses": (TX, "soapy", {"dies_at": 0}),
    "sink refuses for ever": ("tx sent --repeat --to", "soapy", {"dies_at": 0}),
    "after sdr++": (LINK, "pluto", {"powered_down": 1}),
    "pluto, ctrl-c": ("tx sent --repeat --to", "pluto", {}, (signal.SIGINT, "air")),
    "pluto, sigterm": (f"{SOUND} --frames 0 --to", "pluto", {}, (signal.SIGTERM, "air")),
    "b210": ("link --antennas 2 --packets 5 --json --radio", "b210", {"channels": 2}),
    "b210, rx": ("rx --antennas 2 --duration 0.01 --json --from", "b210", {"channels": 2}),
    "bladerf": (
        "link --antennas 2 --preset slim --packets 5 --json --radio",
        "bladerf",
        {"channels": 2},
    ),
    "lime": (LINK, "lime", {}),
    "limemini": (LINK, "limemini", {}),
    "plutosdr": ("rx --duration 0.1 --from", "plutosdr", {"drop_at": 100_000}),
    "hackrf": ("rx --duration 0.01 --from", "hackrf", {}),
    "hackrf, high gain": ("rx --duration 0.01 --gain 60 --from", "hackrf", {}),
}


class Outcomes(dict):
    """A test that asks for a case whose radio cannot be simulated here is skipped."""

    def __getitem__(self, case):
        skip_if_unreachable(RADIOS[CASES[case][1]])
        return super().__getitem__(case)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """Each case's bench and finished command. What listens finds a file, or a sounding, on air."""
    source = Bench(tmp_path_factory.mktemp("air"), tmp_path_factory)
    command("tx", "sent", "--to", "rx.cf32", cwd=source.folder)
    command("sound", "--frames", 12, "--to", "sound.cf32", cwd=source.folder)
    jobs = []
    for line, radio, faults, *stop in CASES.values():
        bench = Bench(tmp_path_factory.mktemp("case"), tmp_path_factory)
        bench.set(**faults)
        if "--from" in line:
            shutil.copy(source.folder / f"{line.split()[0]}.cf32", bench.folder / "air")
        arguments = f"{line} {RADIOS[radio]} --freq 2.4G".split()
        jobs.append((bench, arguments, stop[0] if stop else None))
    finished = run_together(jobs)
    return Outcomes({name: (job[0], done) for name, job, done in zip(CASES, jobs, finished)})


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("busy pluto", "pluto:sim:pluto could not start (Unable to create buffer!): close any"),
        ("busy pluto, link", "could not start (Unable to create buffer!)"),
        ("busy soapy, link", "could not start (Device or resource busy)"),
        ("busy usrp, tx", "could not start (Device or resource busy)"),
        ("busy soapy, sound", "could not start (Device or resource busy)"),
        ("hung read", "delivers no samples"),
        ("deaf soapy", "soapy:driver=otfs_sim delivers no samples: check its cable"),
        ("deaf usrp, link", "delivers no samples"),
        ("deaf pluto, sound", "delivers no samples"),
        ("usrp stops", "stopped delivering samples after 0.06"),
        ("pluto stops", "stopped delivering samples after 0.06"),
        ("soapy stops, sound", "stopped delivering samples after 0.06"),
        ("sink stops, link", "stopped taking samples"),
        ("sink refuses", "refused samples, which were lost"),
        ("sink refuses for ever", "stopped taking samples"),
        ("usrp unplugged", "failed (LIBUSB_ERROR_NO_DEVICE): check its cable"),
        # Either gr-iio's stream or its polling thread may be the first to notice.
        ("pluto unplugged", "check its cable and its power"),
        ("pluto unplugged, tx", "check its cable and its power"),
    ],
)
def test_a_radio_that_fails_gets_one_line_and_a_failure_status(outcomes, case, message):
    _, done = outcomes[case]
    assert done.returncode == 1, done.stderr
    assert message in done.stderr.splitlines()[-1] and done.stderr.count(": error:") == 1
    assert done.stderr.count("Soapy sink error") <= 1
    assert "Traceback" not in done.stderr and "nothing came back" not in done.stderr


def test_ctrl_c_ends_a_start_that_never_returns(outcomes):
    assert outcomes["hung start"][1].returncode == 130


def test_a_failed_start_closes_the_transmitters_stream(outcomes):
    assert outcomes["busy soapy, link"][0].log()["tx_stream"] == "closed"


@pytest.mark.parametrize("case", ["usrp stops", "pluto stops", "pluto unplugged"])
def test_what_came_before_a_failure_is_kept(outcomes, case):
    bench, done = outcomes[case]
    report, kept = json.loads(done.stdout), np.fromfile(bench.folder / "kept.cf32", np.complex64)
    assert len(kept) == report["samples"] >= PART_OF_THE_FILE
    assert len(receive(kept).packets) >= report["packets_ok"] >= 3 and not report["complete"]
    assert (bench.folder / "got").read_bytes()[:4000] == bench.data[:4000]


def test_a_sounding_is_analysed_and_saved_as_far_as_it_came(outcomes):
    bench, done = outcomes["soapy stops, sound"]
    assert 3 <= json.loads(done.stdout)["frames_received"] < 12
    assert (bench.folder / "h.npz").exists()


def looped(outcomes, case):
    """Returns the log and the report of a link whose packets all came back."""
    bench, done = outcomes[case]
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["packets_ok"] == 5
    return bench.log(), report


def test_a_pluto_that_was_left_powered_down_sends_and_hears(outcomes):
    looped(outcomes, "after sdr++")


@pytest.mark.parametrize(
    ("case", "status"),
    [("after sdr++", 0), ("pluto, ctrl-c", 0), ("pluto, sigterm", 0), ("busy pluto, link", 1)],
)
def test_a_plutos_carrier_is_muted_however_the_command_ends(outcomes, case, status):
    bench, done = outcomes[case]
    assert done.returncode == status, done.stderr
    assert list(map(float, bench.history("carrier_db")[-2:])) == [-50, -89.75]


@pytest.mark.parametrize("radio", ["b210", "bladerf"])
def test_two_antennas_loop_beside_a_silent_second_transmitter(outcomes, radio):
    log, report = looped(outcomes, radio)
    assert report["antennas"] == 2 and float(log["tx1_gain"]) == 0 and "tx1_sounded" not in log


@pytest.mark.parametrize("case", ["b210", "b210, rx"])
def test_a_b210_with_two_antennas_keeps_its_filters(outcomes, case):
    bench, done = outcomes[case]
    assert json.loads(done.stdout)["sample_rate"] == 3.84e6
    filters = ["rx", "rx1"] + ["tx"] * (case == "b210")
    assert {float(bench.log()[f"{name}_bandwidth"]) for name in filters} == {6.72e6}


@pytest.mark.parametrize(("radio", "tx_port"), [("lime", "BAND2"), ("limemini", "BAND1")])
def test_a_limesdr_is_put_on_the_ports_for_its_band(outcomes, radio, tx_port):
    log, _ = looped(outcomes, radio)
    assert (log["tx_antenna"], log["rx_antenna"]) == (tx_port, "LNAH")
    said = outcomes[radio][1].stderr
    assert f"port {tx_port}" in said and "port LNAH" in said


def test_overflows_are_unknown_where_the_driver_cannot_tell(outcomes):
    counts = {case: looped(outcomes, case)[1]["overflows"] for case in ("lime", "bladerf", "b210")}
    assert counts == {"lime": None, "bladerf": None, "b210": 0}
    assert "overflows unknown" in outcomes["plutosdr"][1].stdout


@pytest.mark.parametrize(("case", "amplifier_db"), [("hackrf", 0), ("hackrf, high gain", 14)])
def test_a_hackrfs_amplifier_is_on_only_if_the_gain_asks(outcomes, case, amplifier_db):
    bench, done = outcomes[case]
    assert max(map(float, bench.history("rx_AMP"))) == amplifier_db
    assert ("RF amplifier on" in done.stderr) == bool(amplifier_db)
