# SPDX-License-Identifier: GPL-3.0-or-later
"""Uses an installed gr-otfs as someone without GNU Radio would: core_alone.py OTFS_COMMAND.

It needs nothing but the package and its dependencies, so that it can run on a bare system.
"""

import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy
from gnuradio import otfs


def check_arrays():
    frame, rng = otfs.Frame(M=64, N=16, guard=8), np.random.default_rng(0)
    symbols = (rng.choice([-1, 1], 1024) + 1j * rng.choice([-1, 1], 1024)) / np.sqrt(2)
    paths = otfs.Paths([1, 0.4j], [0, 3], [0.5, -2.2])
    sent = otfs.add_guard(frame, otfs.modulate(frame, symbols))
    received = otfs.remove_guard(frame, otfs.propagate(frame, sent, paths))
    equalized = otfs.equalize(frame, received, paths, 1e-6)
    assert np.allclose(otfs.demodulate(frame, equalized), symbols, atol=1e-2)


def check_sweep_on_two_workers():
    frame = otfs.Frame(M=32, N=8, guard=8)
    noisy, clean = otfs.ber([0, 30], frame, frames=8, workers=2)["points"]
    assert noisy["ber"] > 0.05 > clean["ber"]


def check_modem():
    packets, rng = [b"one", b"two" * 300], np.random.default_rng(0)
    for fec, detector in (("ldpc", "turbo"), ("convolutional", "lmmse")):
        samples = otfs.transmit(packets, "narrow", "qpsk", "1/2", fec=fec)
        noise = 0.01 * (rng.normal(size=len(samples)) + 1j * rng.normal(size=len(samples)))
        samples = (samples + noise).astype(np.complex64)
        for source in (samples, iter(np.array_split(samples, 7))):
            received = otfs.receive(source, "narrow", detector=detector)
            assert [packet.data for packet in received] == packets


def check_blocks_say_what_they_need():
    try:
        otfs.modulator(otfs.Frame())
    except ImportError as error:
        (line,) = str(error).splitlines()
        assert line.startswith("otfs.modulator needs GNU Radio"), line
        print(line)
    else:
        raise AssertionError("a block was made with no GNU Radio")


def check_commands(command, folder):
    def run(line, status=0):
        done = subprocess.run(
            [command, *line.split()], cwd=folder, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == status, f"otfs {line}\n{done.stdout}\n{done.stderr}"
        assert "Warning" not in done.stderr, done.stderr
        return done

    assert "missing  GNU Radio" in run("doctor").stdout
    assert run("preset --profile eva --speed 120 --carrier 2.4G").stdout.startswith("--preset ")
    sweep = run("ber -M 16 -N 8 --snr 0,30 --frames 4 --workers 2 --plot ber.png --json")
    assert len(json.loads(sweep.stdout)["points"]) == 2 and (folder / "ber.png").exists()
    (point,) = json.loads(run("nmse --snr 20 --frames 1 --json").stdout)["points"]
    assert point["nmse_db"] < -10
    np.ones(5000, np.complex64).tofile(folder / "in.cf32")
    run("channel in.cf32 faded.sigmf-meta --rate 1M --snr 20")
    run("channel faded.sigmf-meta out.cf32")
    assert len(np.fromfile(folder / "out.cf32", np.complex64)) == 5000
    (line,) = run("loopback", status=1).stderr.splitlines()
    assert line.startswith("otfs loopback needs GNU Radio"), line


if __name__ == "__main__":
    assert importlib.util.find_spec("gnuradio.gr") is None, "this Python has GNU Radio"
    check_arrays()
    check_sweep_on_two_workers()
    check_modem()
    check_blocks_say_what_they_need()
    with tempfile.TemporaryDirectory() as scratch:
        check_commands(sys.argv[1], Path(scratch))
    python = sys.version.split()[0]
    print(f"The core works on Python {python}, NumPy {np.__version__}, SciPy {scipy.__version__}.")
