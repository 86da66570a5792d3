# SPDX-License-Identifier: GPL-3.0-or-later
"""The doctor's advice on each kind of system, and the one line that a missing block gives."""

import sys
from types import SimpleNamespace

import pytest
from gnuradio.otfs import _doctor, _gnuradio
from support import command


@pytest.fixture
def pretend(monkeypatch, tmp_path):
    """Gives a function that makes the doctor see another system, build or set of modules."""
    try_import, built = _doctor._try_import, _doctor._build_facts()
    (tmp_path / "conda-meta").mkdir()

    def apply(system, modules=(), **facts):
        base = str(tmp_path) if system == "conda" else "/usr"
        fake_sys = SimpleNamespace(
            prefix="/venv", base_prefix=base, executable="python", version_info=sys.version_info
        )
        prefixes = ["/venv"] if system == "pip" else ["/venv", base]
        programs = {} if system == "other" else {"apt-get": "/usr/bin/apt-get"}
        imports = {name: _doctor._Import(dict(modules)[name], "absent") for name in dict(modules)}
        monkeypatch.setattr(_doctor, "sys", fake_sys)
        monkeypatch.setattr(_doctor, "site", SimpleNamespace(PREFIXES=prefixes))
        monkeypatch.setattr(_doctor, "shutil", SimpleNamespace(which=programs.get))
        monkeypatch.setattr(_doctor, "_build_facts", lambda: built | facts)
        monkeypatch.setattr(_doctor, "_try_import", lambda n: imports.get(n) or try_import(n))

    return apply


def test_this_installation_has_no_fault():
    printed = command("doctor").stdout
    assert "matches GNU Radio's" in printed and "FAULT" not in printed
    assert _doctor._installer() is not _doctor._Installer.CONDA or "apt " not in printed


@pytest.mark.parametrize(
    ("system", "advice"),
    [
        ("apt", "apt install python3-scipy"),
        ("conda", "conda install -c conda-forge scipy"),
        ("pip", "python -m pip install scipy"),
        ("other", "install Python's scipy with your system's package manager"),
    ],
)
def test_a_missing_package_gets_this_systems_command(pretend, system, advice):
    pretend(system)
    assert _doctor.explain(ModuleNotFoundError("gone", name="scipy.fft")).endswith(f": {advice}")


@pytest.mark.parametrize(
    ("system", "has_gnuradio", "words"),
    [
        ("pip", False, "--system-site-packages"),
        ("conda", False, "conda env update"),
        ("other", False, "install GNU Radio and its development files"),
        ("apt", True, "built without it: apt install gnuradio-dev"),
        ("conda", True, "conda env update"),
        ("other", True, "development files with your system's package manager"),
    ],
)
def test_the_core_alone_says_how_to_get_the_blocks(pretend, system, has_gnuradio, words):
    pretend(system, {} if has_gnuradio else {"gnuradio.gr": None}, gnuradio="")
    (line,) = _gnuradio.why_missing("otfs.modulator").splitlines()
    assert line.startswith("otfs.modulator needs GNU Radio") and words in line
    assert ("apt " in line) == (system in ("apt", "pip"))

    printed = []
    assert _doctor.report(printed.append) == 0
    assert printed[-1].startswith("missing  GNU Radio") and words in printed[-1]


def test_blocks_that_were_built_name_their_python(pretend):
    pretend("pip", {"gnuradio.gr": None}, python_executable="/right/python")
    assert "use /right/python" in _doctor.explain_missing_blocks(ImportError())
    assert _doctor.report([].append) == 1


def test_an_unknown_fault_stays_on_one_line():
    assert _doctor.explain_missing_blocks(ImportError("a\nb")).startswith("a b: rebuild")


@pytest.mark.parametrize(
    ("numpy", "pybind11", "suits"),
    [("1.24.2", "2.10.3", True), ("2.0.0", "2.10.3", False), ("2.0.0", "2.12.0", True)],
)
def test_numpy_2_is_refused_where_the_core_would_misread_it(
    pretend, monkeypatch, numpy, pybind11, suits
):
    pretend("pip", {"numpy": SimpleNamespace(__version__=numpy)}, gnuradio="", pybind11=pybind11)
    monkeypatch.setitem(sys.modules, "gnuradio.otfs._native_blocks", None)
    if suits:
        assert isinstance(_gnuradio._load_blocks(), ImportError)
    else:
        with pytest.raises(ImportError, match=r"pybind11 2\.12 or later"):
            _gnuradio._load_blocks()
