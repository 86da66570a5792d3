# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs commands on the simulated radios of stand_ins/, in an empty network namespace."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import OTFS, ROOT, execute

_STAND_INS = ROOT / "tests/stand_ins"
_SOAPY_MODELS = "hackrf", "lime", "limemini", "bladerf", "rtlsdr", "plutosdr"
RADIOS = {
    "soapy": "soapy:driver=otfs_sim",
    "uhd": "uhd:type=soapy,driver=otfs_sim",
    "b210": "uhd:type=soapy,driver=otfs_sim,model=b210",
    "pluto": "pluto:sim:pluto",
} | {model: f"soapy:driver=otfs_sim,model={model}" for model in _SOAPY_MODELS}


def skip_if_unreachable(*arguments):
    """Skips the test if these arguments name a simulated USRP, and UHD cannot reach one here."""
    prefix = Path(sys.base_prefix)
    has_bridge = not (prefix / "conda-meta").is_dir() or any(prefix.glob("lib/uhd/modules/*oapy*"))
    if not has_bridge and any(str(argument).startswith(RADIOS["uhd"]) for argument in arguments):
        pytest.skip("the simulated USRP needs UHD's SoapySDR module, which this environment lacks")


@cache
def isolation():
    """Returns a command prefix that gives an empty network namespace."""
    for prefix in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]):
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    pytest.skip("drivers are run only in an empty network namespace, and none can be made here")


@cache
def _libraries(base):
    folder = base / "stand_ins"
    (folder / "soapy").mkdir(parents=True)
    flags = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror"]
    execute(*flags, _STAND_INS / "soapy_device.cc", "-lSoapySDR", "-o", folder / "soapy/sim.so")
    execute(*flags, _STAND_INS / "libiio.cc", "-o", folder / "libiio.so")
    return folder


class Bench:
    """A folder with a file to send, in which the simulated radios keep their air and their log."""

    def __init__(self, folder, tmp_path_factory):
        self.folder, self.isolation = folder, isolation()
        libraries = _libraries(tmp_path_factory.getbasetemp())
        self.set_file(30_001)
        self.env = os.environ | {
            "OTFS_SIM_FOLDER": str(folder),
            "SOAPY_SDR_ROOT": str(libraries),  # so that no real device's module is loaded
            "SOAPY_SDR_PLUGIN_PATH": str(libraries / "soapy"),
            "LD_PRELOAD": str(libraries / "libiio.so"),
        }

    def set(self, **settings):
        self.env |= {f"OTFS_SIM_{key.upper()}": str(value) for key, value in settings.items()}

    def set_file(self, size):
        self.data = np.random.default_rng(0).bytes(size)
        (self.folder / "sent").write_bytes(self.data)

    def otfs(self, *arguments, **options):
        skip_if_unreachable(*arguments)
        return execute(*self.isolation, *OTFS, *arguments, env=self.env, cwd=self.folder, **options)

    def send(self, radio, *options, status=0):
        arguments = ["sent", "--to", RADIOS[radio], "--freq", "2.4GHz"]
        return self.otfs("tx", *arguments, *options, status=status)

    def receive(self, radio, *options, status=0):
        arguments = ["--from", RADIOS[radio], "--freq", "2400e6", "--out", "got", "--json"]
        done = self.otfs("rx", *arguments, *options, status=status)
        return json.loads(done.stdout), done.stderr

    def _entries(self):
        return [line.split("=") for line in (self.folder / "log").read_text().splitlines()]

    def log(self):
        """Returns the last value of each setting that a driver made."""
        return dict(self._entries())

    def history(self, key):
        """Returns each value that one setting has had."""
        return [value for name, value in self._entries() if name == key]


def run_together(jobs):
    """Runs commands side by side, since most of them only wait for a radio.

    Each job is a bench, its arguments, and None or a signal with the name of a file: the signal is
    sent once that file exists in the bench's folder. Returns a CompletedProcess for each job.
    """
    listed = [(str(bench.folder), bench.env, line, signal) for bench, line, signal in jobs]
    first = jobs[0][0]
    script = [*first.isolation, sys.executable, _STAND_INS / "fork_commands.py"]
    statuses = json.loads(execute(*script, input=json.dumps(listed), env=first.env).stdout)
    return [
        subprocess.CompletedProcess(
            line, status, *((bench.folder / name).read_text() for name in ("stdout", "stderr"))
        )
        for (bench, line, _), status in zip(jobs, statuses)
    ]
