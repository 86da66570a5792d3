# SPDX-License-Identifier: GPL-3.0-or-later
import json
import signal
import subprocess

import numpy as np
import pytest
from signal_support import interruptible
from support import OTFS, command, command_json

SMALL = ["--M", "37", "--N", "5"]


def test_json_is_reproducible_and_plausible():
    first, second = (command_json("loopback", "--frames", 20, "--snr", 10) for _ in range(2))
    assert (first["frames"], first["bits"]) == (20, 20 * 131072)
    assert first["bit_errors"] == second["bit_errors"]
    assert 1e-2 < first["ber"] < 6e-2
    assert 30 < first["evm_percent"] < 60


@pytest.mark.parametrize("size", [0, 1, 46, 47, 185, 100_001])
def test_a_file_of_any_length_crosses(tmp_path, size):
    sent, received = tmp_path / "a b", tmp_path / "out"
    sent.write_bytes(np.random.default_rng(size).bytes(size))
    report = command_json("loopback", *SMALL, "--snr", "inf", "--input", sent, "--output", received)
    assert received.read_bytes() == sent.read_bytes()
    assert (report["bits"], report["bit_errors"]) == (8 * size, 0)


def test_files_are_overwritten_only_by_force(tmp_path):
    file = tmp_path / "data"
    file.write_bytes(b"precious")
    arguments = ["loopback", *SMALL, "--snr", 60, "--input", file, "--output", file]
    assert "--force" in command(*arguments, status=2).stderr
    command(*arguments, "--force")
    assert file.read_bytes() == b"precious"
    assert list(tmp_path.iterdir()) == [file]


def test_a_full_disk_is_an_error(tmp_path):
    (tmp_path / "in").write_bytes(bytes(300_000))
    done = command("loopback", "--input", tmp_path / "in", "--output", "/dev/full", status=1)
    assert "No space left" in done.stderr


def test_plot(tmp_path):
    done = command("loopback", *SMALL, "--frames", 2, "--plot", tmp_path / "c.png")
    assert "BER" in done.stdout and "real time" in done.stdout
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--guard", 3], 2, "guard=19"),
        (["--frames", 0], 2, "frames=0"),
        (["--profile", "urban"], 2, "urban"),
        (["--carrier", "fast"], 2, "2.4GHz"),
        (["--seed", -1], 2, "seed=-1"),
        (["--plot", "a.bmp"], 2, ".png"),
        (["--input", "absent"], 1, "absent: No such file"),
    ],
)
def test_errors_are_one_clear_line(arguments, status, message):
    done = command("loopback", *arguments, status=status)
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_ctrl_c_reports_what_was_done():
    arguments = [*OTFS, "loopback", "--frames", "1000000", "--json"]
    with interruptible(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stderr.read(1)  # the progress bar has appeared
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=20)
    assert process.returncode == 130
    assert 0 < json.loads(out)["frames"] < 1000000


@pytest.mark.slow
def test_bench_solves_the_same_system_as_its_baseline():
    report = command_json("bench", "--quick")
    assert max(case["worst_error"] for case in report["equalize"].values()) < 1e-4
    assert len(report["blocks"]) == 6
    assert {modem["packets_lost"] for modem in report["modem"].values()} == {0}
