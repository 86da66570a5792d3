# SPDX-License-Identifier: GPL-3.0-or-later
"""The three ways to install, each used from outside the checkout with its build tree gone."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, execute

SYSTEM_PYTHON = Path(sys.base_prefix, "bin/python3")
# These tests are of packaging, so they leave out what is slow to compile.
QUICK = {"CXXFLAGS": "-DHWY_COMPILE_ONLY_STATIC", "SKBUILD_CMAKE_BUILD_TYPE": "None"}
pytestmark = pytest.mark.timeout(400)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """Gives a git repository of the working tree."""
    folder = tmp_path_factory.mktemp("installs")
    source = folder / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".git", "build", ".*_cache", "__pycache__")
    )
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-C", source]
    for step in (["init", "-q"], ["add", "-A"], ["commit", "-qm", "Snapshot"]):
        execute(*git, *step)
    return source


def check_in_use(otfs, env, folder):
    def run(*arguments):
        return execute(*otfs, *arguments, env=env, cwd=folder).stdout

    report = json.loads(run("loopback", "--frames", 2, "--snr", 50, "--json"))
    assert (report["frames"], report["bit_errors"]) == (2, 0)
    (folder / "sent").write_text("hello")
    run("tx", "sent", "--to", "air", "--force")
    assert run("rx", "--from", "air", "--out", "-") == "hello"
    run("grc", "--compile", ".", "otfs_loopback")
    assert "otfs.lmmse_equalizer" in (folder / "otfs_loopback.py").read_text()
    assert str(ROOT) not in run("doctor")


@pytest.fixture(scope="module")
def built(checkout):
    """A plain CMake build, installed to a prefix and as a .deb, and then deleted."""
    build, prefix = checkout.parent / "build", checkout.parent / "prefix"
    bundle = next((ROOT / "build/venv/lib").glob("python*/site-packages"))
    options = [f"-DOTFS_BUNDLE_FROM={bundle}", "-DCMAKE_BUILD_TYPE=None"]
    execute(
        "cmake",
        "-S",
        checkout,
        "-B",
        build,
        "-GNinja",
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        *options,
        env=os.environ | QUICK,
    )
    execute("cmake", "--build", build, timeout=300)

    execute("cmake", "--install", build)
    assert any(prefix.rglob("*.block.yml"))
    execute("cmake", "--build", build, "--target", "uninstall")
    assert not [file for file in prefix.rglob("*") if not file.is_dir()]
    execute("cmake", "--install", build)

    execute(
        "cmake", build, "-DCMAKE_INSTALL_PREFIX=/usr", "-DGR_PYTHON_DIR=lib/python3/dist-packages"
    )
    execute("cmake", "--build", build, "--target", "package", timeout=300)
    package = shutil.copy(next(build.glob("gr-otfs_*.deb")), checkout.parent)
    shutil.rmtree(build)
    return prefix, package


@pytest.mark.slow
def test_cmake_install(built, clean_environment, tmp_path):
    check_in_use([built[0] / "bin/otfs"], clean_environment, tmp_path)


@pytest.mark.slow
def test_deb(built, clean_environment, tmp_path):
    depends = execute("dpkg-deb", "--field", built[1], "Depends").stdout
    assert "libgnuradio-runtime" in depends and "libhwy" in depends
    execute("dpkg-deb", "--extract", built[1], tmp_path / "root")
    assert (tmp_path / "root/usr/lib/python3/dist-packages/gnuradio/otfs/__init__.py").exists()
    check_in_use([tmp_path / "root/usr/bin/otfs"], clean_environment, tmp_path)


def test_a_cpp_project_links_the_library(built, tmp_path):
    execute(
        "cmake",
        "-S",
        ROOT / "tests/consumer",
        "-B",
        tmp_path,
        "-GNinja",
        f"-DCMAKE_PREFIX_PATH={built[0]}",
    )
    execute("cmake", "--build", tmp_path)
    assert execute(tmp_path / "consumer").stdout.split() == ["equalized", "3", "allocations", "0"]


@pytest.mark.slow
def test_pip_from_a_git_url_and_from_its_wheel(checkout, clean_environment, tmp_path):
    """pip installs from a git URL by building this same wheel."""
    venv = tmp_path / "venv"
    env = os.environ | QUICK | {"PYTHONPATH": ""}
    execute(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", venv)
    pip = [venv / "bin/python", "-m", "pip"]
    execute(
        *pip, "wheel", "--no-deps", "-w", tmp_path, f"git+file://{checkout}", env=env, timeout=350
    )
    execute(*pip, "install", next(tmp_path.glob("gr_otfs-*.whl")), env=env)
    assert not list(venv.glob("lib/*/site-packages/numpy*"))
    check_in_use([venv / "bin/otfs"], clean_environment, tmp_path)


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("python", "3.2", "use /"),
        ("numpy", "0.9", "pip uninstall numpy"),
        ("gnuradio", "3.10.0.0", "rebuild"),
        ("pybind11", "9", "pybind11-dev"),
    ],
)
def test_the_doctor_and_a_failed_import_give_the_remedy(
    built, clean_environment, tmp_path, key, value, remedy
):
    shutil.copytree(built[0], tmp_path / "copy", symlinks=True)
    facts = next(tmp_path.rglob("_build.json"))
    facts.write_text(json.dumps(json.loads(facts.read_text()) | {key: value}))
    native = next(facts.parent.glob("_native*.so"))
    native.write_bytes(
        native.read_bytes().replace(b"__pybind11_internals_v", b"__pybind11_internals_w")
    )

    printed = execute(tmp_path / "copy/bin/otfs", "doctor", env=clean_environment, status=1).stdout
    assert remedy in next(line for line in printed.splitlines() if line.startswith("FAULT"))
    env = clean_environment | {"PYTHONPATH": str(facts.parents[2])}
    failed = execute(SYSTEM_PYTHON, "-c", "from gnuradio import otfs", env=env, status=1)
    assert remedy in failed.stderr.splitlines()[-1]


def test_run_keeps_the_callers_folder_and_stdout(clean_environment, tmp_path):
    (tmp_path / "python3").write_text("#!/bin/sh\nexit 9\n")
    (tmp_path / "python3").chmod(0o755)
    clean_environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    code = "import os; from gnuradio import otfs; print(os.getcwd())"
    done = execute(ROOT / "run", "python", "-c", code, env=clean_environment, cwd=tmp_path)
    assert done.stdout == f"{tmp_path}\n"


def test_the_demo(clean_environment, tmp_path):
    printed = execute(ROOT / "run", env=clean_environment, cwd=tmp_path).stdout
    assert "BER" in printed and "The copy is identical" in printed


@pytest.mark.parametrize("highway", ["0.16.0-4", "(none)", "1.0.3-3"])
def test_run_names_old_packages_before_it_installs_any(tmp_path, highway):
    versions = f"libhwy-dev) echo '{highway}';; cmake) echo 3.22.1;; *) echo 1:3.10.1.1-2;;"
    stand_ins = {
        "apt-cache": f'printf "$2:\\n  Candidate: "; case $2 in {versions} esac',
        "apt-get": f'echo "$1" >>{tmp_path}/asked; test "$1" = update',
        "dpkg-query": "exit 1",
        "pkg-config": "exit 1",
        "id": "echo 0",
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    done = execute(ROOT / "run", env={"PATH": f"{tmp_path}:/usr/bin"}, status=1)
    old = not highway.startswith("1")
    assert (tmp_path / "asked").read_text().split() == ["update", "install"][: 2 - old]
    assert ("libhwy-dev must be 1.0 or later" in done.stderr) == old
    assert ("build Google Highway" in done.stderr) == old


def test_run_lists_what_another_system_needs(tmp_path):
    for tool in ("bash", "cat", "dirname", "readlink", "mkdir", "sort"):
        (tmp_path / tool).symlink_to(f"/usr/bin/{tool}")
    done = execute(ROOT / "run", env={"PATH": str(tmp_path)}, status=1)
    assert "GNU Radio 3.10" in done.stderr and "Highway" in done.stderr
