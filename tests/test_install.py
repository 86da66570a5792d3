# SPDX-License-Identifier: GPL-3.0-or-later
"""The installed module, from outside the checkout."""

import json
import os

import pytest
from support import ROOT, execute


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    execute("cmake", "--install", ROOT / "build/dev", "--prefix", folder)
    return folder


def test_the_installed_command_runs(prefix, clean_environment, tmp_path):
    arguments = [prefix / "bin/otfs", "loopback", "--frames", 2, "--snr", 50, "--json"]
    report = json.loads(execute(*arguments, env=clean_environment, cwd=tmp_path).stdout)
    assert (report["frames"], report["bit_errors"]) == (2, 0)


def test_a_cpp_project_links_the_library(prefix, tmp_path):
    execute(
        "cmake",
        "-S",
        ROOT / "tests/consumer",
        "-B",
        tmp_path,
        "-GNinja",
        f"-DCMAKE_PREFIX_PATH={prefix}",
    )
    execute("cmake", "--build", tmp_path)
    assert execute(tmp_path / "consumer").stdout.split() == ["equalized", "3", "allocations", "0"]


def test_run_keeps_the_callers_folder_and_stdout(clean_environment, tmp_path):
    (tmp_path / "python3").write_text("#!/bin/sh\nexit 9\n")
    (tmp_path / "python3").chmod(0o755)
    clean_environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    code = "import os; from gnuradio import otfs; print(os.getcwd())"
    done = execute(ROOT / "run", "python", "-c", code, env=clean_environment, cwd=tmp_path)
    assert done.stdout == f"{tmp_path}\n"


def test_run_lists_what_another_system_needs(tmp_path):
    for tool in ("bash", "cat", "dirname", "readlink", "mkdir", "sort"):
        (tmp_path / tool).symlink_to(f"/usr/bin/{tool}")
    done = execute(ROOT / "run", env={"PATH": str(tmp_path)}, status=1)
    assert "GNU Radio 3.10" in done.stderr and "Highway" in done.stderr
