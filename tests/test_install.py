# SPDX-License-Identifier: GPL-3.0-or-later
"""./run, and the ways to install, each used from outside the checkout with its build tree gone."""

import json
import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import pytest
from gnuradio import otfs
from support import ROOT, execute

SYSTEM_PYTHON = Path(sys.base_prefix, "bin/python3")
IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
MAIN_BUILD = Path(otfs.__file__).parents[3]
pytestmark = pytest.mark.timeout(400)


def build_environment(base):
    """Returns the environment in which to build a copy of the source that lies under `base`.

    These tests are of packaging. With the compiler cache they take the main build's objects, which
    needs the same compiler, flags and relative paths. Without it they leave out what is slow to
    compile.
    """
    settings = (MAIN_BUILD / "CMakeCache.txt").read_text()
    if re.search(r"^CMAKE_CXX_COMPILER_LAUNCHER:.*ccache$", settings, re.M):
        werror = re.search(r"^OTFS_WERROR:BOOL=(.*)", settings, re.M)[1]
        compiler = re.search(r"^CMAKE_CXX_COMPILER:\w+=(.*)", settings, re.M)[1]
        cache = {"CMAKE_CXX_COMPILER_LAUNCHER": "ccache", "CCACHE_BASEDIR": str(base)}
        extra = cache | {"CXX": compiler, "CMAKE_ARGS": f"-DOTFS_WERROR={werror}"}
    else:
        extra = {"CXXFLAGS": "-DHWY_COMPILE_ONLY_STATIC", "CMAKE_ARGS": "-DCMAKE_BUILD_TYPE=None"}
        extra["SKBUILD_CMAKE_BUILD_TYPE"] = "None"
    places = {"SKBUILD_BUILD_DIR": "build/pip", "TMPDIR": str(base), "PYTHONPATH": ""}
    return os.environ | extra | places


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


def check_in_use(command, env, folder):
    def run(*arguments):
        return execute(command, *arguments, env=env, cwd=folder).stdout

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
    build, prefix = checkout / "build/plain", checkout.parent / "prefix"
    env = build_environment(checkout)
    options = [
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        f"-DOTFS_BUNDLE_FROM={sysconfig.get_path('purelib')}",
        *env["CMAKE_ARGS"].split(),
    ]
    execute("cmake", "-S", checkout, "-B", build, "-GNinja", *options, env=env)
    execute("cmake", "--build", build, env=env, timeout=300)

    execute("cmake", "--install", build)
    assert any(prefix.rglob("*.block.yml"))
    execute("cmake", "--build", build, "--target", "uninstall")
    assert not [file for file in prefix.rglob("*") if not file.is_dir()]
    execute("cmake", "--install", build)

    package = None
    if not IN_CONDA:
        layout = ["-DCMAKE_INSTALL_PREFIX=/usr", "-DGR_PYTHON_DIR=lib/python3/dist-packages"]
        execute("cmake", build, *layout, env=env)
        execute("cmake", "--build", build, "--target", "package", env=env, timeout=300)
        package = shutil.copy(next(build.glob("gr-otfs_*.deb")), checkout.parent)
    shutil.rmtree(build.parent)
    return SimpleNamespace(prefix=prefix, package=package)


@pytest.mark.slow
def test_cmake_install(built, clean_environment, tmp_path):
    check_in_use(built.prefix / "bin/otfs", clean_environment, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(IN_CONDA, reason="a Debian package needs Debian's GNU Radio")
def test_deb(built, clean_environment, tmp_path):
    depends = execute("dpkg-deb", "--field", built.package, "Depends").stdout
    assert "libgnuradio-runtime" in depends and "libhwy" in depends
    execute("dpkg-deb", "--extract", built.package, tmp_path / "root")
    assert (tmp_path / "root/usr/lib/python3/dist-packages/gnuradio/otfs/__init__.py").exists()
    check_in_use(tmp_path / "root/usr/bin/otfs", clean_environment, tmp_path)


@pytest.mark.slow
def test_the_library_exports_what_no_block_calls(built):
    library = next(built.prefix.rglob("libgnuradio-otfs.so"))
    exported = execute("nm", "--dynamic", "--demangle", "--defined-only", library).stdout
    for name in ("frame::frame(", "frame::set_pilot(", "validate(", "lmmse_solver::equalize("):
        assert f"gr::otfs::{name}" in exported


@pytest.mark.slow
def test_a_cpp_project_links_the_library(built, tmp_path):
    execute(
        "cmake",
        "-S",
        ROOT / "tests/consumer",
        "-B",
        tmp_path,
        "-GNinja",
        f"-DCMAKE_PREFIX_PATH={built.prefix}",
    )
    execute("cmake", "--build", tmp_path)
    env = os.environ | {"GR_CONF_LOG_LOG_FILE": "stderr"}
    assert execute(tmp_path / "consumer", env=env).stdout.split() == [
        "equalized",
        "3",
        "allocations",
        "0",
    ]


@pytest.mark.slow
def test_pip_from_a_git_url_and_from_its_wheel(checkout, clean_environment, tmp_path):
    """pip installs from a git URL by building this same wheel."""
    venv = tmp_path / "venv"
    env = build_environment(tmp_path)
    execute(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", venv)
    pip = [venv / "bin/python", "-m", "pip"]
    execute(
        *pip, "wheel", "--no-deps", "-w", tmp_path, f"git+file://{checkout}", env=env, timeout=350
    )
    execute(*pip, "install", next(tmp_path.glob("gr_otfs-*.whl")), env=env)
    assert not list(venv.glob("lib/*/site-packages/numpy*"))
    check_in_use(venv / "bin/otfs", clean_environment, tmp_path)


@pytest.mark.slow
def test_pip_in_a_plain_venv_builds_the_core_alone(checkout, clean_environment, tmp_path):
    venv = tmp_path / "venv"
    execute(SYSTEM_PYTHON, "-m", "venv", venv)
    url, env = f"git+file://{checkout}", build_environment(tmp_path)
    execute(venv / "bin/python", "-m", "pip", "install", url, env=env, timeout=350)
    (module,) = venv.glob("lib/*/site-packages/gnuradio/otfs/_native*.so")
    assert "libgnuradio" not in execute("ldd", module).stdout
    script = ROOT / "tests/consumer/core_alone.py"
    execute(venv / "bin/python", script, venv / "bin/otfs", env=clean_environment, timeout=200)


@pytest.mark.slow
@pytest.mark.skipif(IN_CONDA, reason="conda's pkg-config always searches its own environment")
def test_cmake_names_each_missing_library(tmp_path):
    env = os.environ | {"PKG_CONFIG_LIBDIR": str(tmp_path), "PKG_CONFIG_PATH": ""}
    options = ["-DOTFS_BLOCKS=OFF", "-DCMAKE_DISABLE_FIND_PACKAGE_LAPACK=ON"]
    failed = execute("cmake", "-S", ROOT, "-B", tmp_path, *options, env=env, status=1)
    for library in ("Highway", "FFTW", "VOLK", "LAPACK"):
        assert library in failed.stderr


def test_the_version_is_the_same_everywhere():
    assert f"VERSION {otfs.__version__} " in (ROOT / "CMakeLists.txt").read_text()
    assert f"version: {otfs.__version__}\n" in (ROOT / "conda/recipe.yaml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("python", "3.2", "use /"),
        ("numpy", "0.9", "pip uninstall numpy"),
        ("gnuradio", "3.10.0.0", "rebuild"),
        ("pybind11", "9", "conda-forge pybind11" if IN_CONDA else "pybind11-dev"),
    ],
)
def test_the_doctor_and_a_block_that_failed_to_load_give_the_remedy(
    built, clean_environment, tmp_path, key, value, remedy
):
    shutil.copytree(built.prefix, tmp_path / "copy", symlinks=True)
    facts = next(tmp_path.rglob("_build.json"))
    facts.write_text(json.dumps(json.loads(facts.read_text()) | {key: value}))
    native = next(facts.parent.glob("_native_blocks*.so"))
    native.write_bytes(
        native.read_bytes().replace(b"__pybind11_internals_v", b"__pybind11_internals_w")
    )

    printed = execute(tmp_path / "copy/bin/otfs", "doctor", env=clean_environment, status=1).stdout
    assert remedy in next(line for line in printed.splitlines() if line.startswith("FAULT"))
    env = clean_environment | {"PYTHONPATH": str(facts.parents[2])}
    script = "from gnuradio import otfs; otfs.modulator(otfs.Frame())"
    failed = execute(SYSTEM_PYTHON, "-c", script, env=env, status=1)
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


@pytest.mark.skipif(not shutil.which("dpkg"), reason="this is of apt's packages, and needs dpkg")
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
    assert "environment.yml" in done.stderr


def test_run_lists_what_another_system_needs(tmp_path):
    for tool in ("bash", "cat", "dirname", "readlink", "mkdir", "sort"):
        (tmp_path / tool).symlink_to(f"/usr/bin/{tool}")
    done = execute(ROOT / "run", env={"PATH": str(tmp_path)}, status=1)
    assert "GNU Radio 3.10" in done.stderr and "Highway" in done.stderr


def test_run_in_conda_never_calls_apt(tmp_path):
    for folder in ("bin", "conda-meta"):
        (tmp_path / folder).mkdir()
    for program in ("gnuradio-config-info", "apt-get", "dpkg-query", "sudo"):
        (tmp_path / "bin" / program).write_text(f"#!/bin/sh\necho {program} >>{tmp_path}/called\n")
        (tmp_path / "bin" / program).chmod(0o755)
    for program in ("bash", "dirname", "readlink", "mkdir"):
        (tmp_path / "bin" / program).symlink_to(shutil.which(program))
    done = execute(ROOT / "run", env={"PATH": str(tmp_path / "bin")}, status=1)
    assert "cmake is missing" in done.stderr and "conda env update" in done.stderr
    assert not (tmp_path / "called").exists()
