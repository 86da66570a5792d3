# SPDX-License-Identifier: GPL-3.0-or-later
"""The processes that run a sweep."""

import ctypes
import os
import sys
import threading

import pytest
from gnuradio import otfs
from gnuradio.otfs._sim.worker import Worker, pack
from support import command, execute

SCRIPT = """
import os, threading, time, settings
from gnuradio import otfs
os.register_at_fork(before=lambda: print("forked"))
threading.Thread(target=time.sleep, args=[60], daemon=True).start()
print("started")
settings.SIGN, parent = -1, os.getpid()
def flipped(frame, samples, paths, noise_var):
    assert os.getpid() != parent
    return settings.sign() * otfs.detect(frame, samples, paths, noise_var).symbols
results = otfs.ber([60, 70], otfs.Frame(8, 8, 0), otfs.Paths(1, 0, 0), detectors=flipped, workers=2)
print(results["points"][0]["ber"])
"""


def test_they_need_no_fork_and_no_guard_and_see_the_users_state(tmp_path):
    (tmp_path / "settings.py").write_text("SIGN = 1\ndef sign():\n    return SIGN\n")
    (tmp_path / "script.py").write_text(SCRIPT)
    assert execute(sys.executable, tmp_path / "script.py").stdout.split() == ["started", "1.0"]


def test_a_detector_that_cannot_travel_runs_here():
    lock = threading.Lock()

    def locked(frame, samples, paths, noise_var):
        with lock:
            return otfs.detect(frame, samples, paths, noise_var).symbols

    with pytest.warns(UserWarning, match="runs on one core"):
        results = otfs.ber([5, 9], otfs.Frame(32, 8, 2), detectors=["lmmse", locked], workers=2)
    errors = [point["bit_errors"] for point in results["points"]]
    assert errors[:2] == errors[2:]


def test_a_worker_that_dies_is_an_error(tmp_path):
    (tmp_path / "d.py").write_text("import os\ndef die(*_):\n    os.kill(os.getpid(), 9)\n")
    options = ["--M", 32, "--detector", "d.py:die", "--workers", 2, "--out", "r.json"]
    assert "worker process was killed" in command("ber", *options, status=1, cwd=tmp_path).stderr


def test_what_a_worker_prints_is_shown_and_spoils_no_reply(tmp_path, monkeypatch, capfd):
    (tmp_path / "sitecustomize.py").write_text("print('starting', end='')\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def job(value):
        print("from Python", end="")
        ctypes.CDLL(None).printf(b"from C")
        return value, sys.stdin.read()

    worker = Worker(pack(job))
    try:
        assert [worker(1), worker(2)] == [(1, ""), (2, "")]
    finally:
        worker.kill()
        worker.close()
    shown = capfd.readouterr().err
    assert [shown.count(text) for text in ("starting", "from Python", "from C")] == [1, 2, 2]
