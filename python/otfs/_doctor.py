# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of the installation, each with a remedy that fits this system: apt, conda, pip or other.

The checks compare what is running with what the package was built with, which CMake records in
_build.json. This file imports nothing of the package, and runs as a script, so that it works when
the rest does not.
"""

import importlib
import importlib.util
import json
import os
import re
import shutil
import site
import sys
from collections.abc import Callable, Iterator
from enum import Enum, auto
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any, Literal, NamedTuple

PACKAGE = Path(__file__).absolute().parent
_REBUILD = "rebuild and reinstall gr-otfs (in a checkout: rm -r build, then ./run)"
# The first pybind11 that knows how NumPy 2 lays out a dtype. An older one misreads the item size.
_FIRST_PYBIND11_FOR_NUMPY_2 = [2, 12]


class Finding(NamedTuple):
    """The result of one check: what was found, and the remedy, which is None if all is well."""

    what: str
    remedy: str | None


class _Import(NamedTuple):
    """A module, or None and the reason why it did not import, on one line."""

    module: Any
    error: str


class _Installer(Enum):
    """What installs the packages of the running Python."""

    APT = auto()
    CONDA = auto()
    PIP = auto()
    OTHER = auto()


def _installer() -> _Installer:
    if sys.prefix != sys.base_prefix and sys.base_prefix not in site.PREFIXES:
        return _Installer.PIP  # a venv that sees no other packages
    if Path(sys.base_prefix, "conda-meta").is_dir():
        return _Installer.CONDA
    if sys.base_prefix != "/usr":
        return _Installer.PIP
    return _Installer.APT if shutil.which("apt-get") else _Installer.OTHER


def _install_software(name: str, *, apt: str | None = None, conda: str | None = None) -> str:
    """Return the advice to install something without pip, given the packages that hold it."""
    if conda and _installer() is _Installer.CONDA:
        return f"conda install -c conda-forge {conda}"
    if apt and shutil.which("apt-get"):
        return f"apt install {apt}"
    return f"install {name} with your system's package manager"


def install_advice(module: str) -> str:
    """Return the advice to install a Python package, such as "apt install python3-scipy"."""
    if _installer() is _Installer.PIP:
        return f"{sys.executable} -m pip install {module}"
    return _install_software(f"Python's {module}", apt=f"python3-{module}", conda=module)


def _build_facts() -> dict[str, str]:
    """Return the versions that the package was built with, or {} if it has not been built.

    "gnuradio" is empty in a build of the core alone.
    """
    try:
        return json.loads((PACKAGE / "_build.json").read_text())
    except OSError:
        return {}


def _try_import(name: str) -> _Import:
    try:
        return _Import(importlib.import_module(name), "")
    except Exception as error:
        return _Import(None, " ".join(str(error).split())[:200])


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _extension_file(folder: Path, name: str) -> Path | None:
    """Return the file from which this Python would load the extension module `name`, if any."""
    candidates = (folder / f"{name}{suffix}" for suffix in EXTENSION_SUFFIXES)
    return next((file for file in candidates if file.exists()), None)


def _pybind11_keys(extension: Path) -> set[bytes]:
    """Return the keys under which a module shares its types. Two modules need one in common."""
    return set(re.findall(rb"__pybind11_internals_v\w+", extension.read_bytes()))


def numpy_suits_the_core() -> bool:
    """Return False if the core's module would misread the arrays of the NumPy that is here."""
    numpy, pybind11 = _try_import("numpy").module, _build_facts().get("pybind11")
    if numpy is None or not pybind11:
        return True
    return _numbers(numpy.__version__)[0] < 2 or _numbers(pybind11) >= _FIRST_PYBIND11_FOR_NUMPY_2


def _check_core(built: dict[str, str]) -> Iterator[Finding]:
    """Yield the findings for a build of the core alone."""
    python = "{}.{}".format(*sys.version_info)
    if _extension_file(PACKAGE, "_native"):
        yield Finding(f"Python {python}", None)
    else:
        remedy = "install gr-otfs again, with this Python's pip"
        yield Finding(f"Python {python}, built for {built['python']}", remedy)

    numpy, error = _try_import("numpy")
    if numpy is None:
        what = f"NumPy does not import in {sys.executable} ({error})"
        yield Finding(what, install_advice("numpy"))
    else:
        remedy = "use NumPy 1, or rebuild gr-otfs with pybind11 2.12 or later"
        yield Finding(
            f"NumPy {numpy.__version__}, with pybind11 {built['pybind11']}",
            None if numpy_suits_the_core() else remedy,
        )


def _check_blocks(built: dict[str, str]) -> Iterator[Finding]:
    """Yield the findings for a build with the blocks, which is tied to one GNU Radio's Python."""
    python = "{}.{}".format(*sys.version_info)
    use_right_python = f"use {built['python_executable']}, or {_REBUILD}"
    yield Finding(
        f"Python {python}, built for {built['python']}",
        None if python == built["python"] else use_right_python,
    )

    numpy, error = _try_import("numpy")
    if numpy is None:
        yield Finding(f"NumPy does not import in {sys.executable} ({error})", use_right_python)
        return
    # The version is empty if GNU Radio's Python had no NumPy at the time of the build.
    same_major = _numbers(built["numpy"])[:1] in ([], _numbers(numpy.__version__)[:1])
    remedy = (
        "GNU Radio needs the one that it came with: pip uninstall numpy, which is in "
        f"{Path(numpy.__file__).parent}"
    )
    yield Finding(
        f"NumPy {numpy.__version__}, built with {built['numpy']}", None if same_major else remedy
    )

    gr, error = _try_import("gnuradio.gr")
    if gr is None:
        yield Finding(
            f"GNU Radio does not import in {sys.executable} ({error})",
            f"use {built['python_executable']}, or a venv made from it with --system-site-packages",
        )
        return
    same_release = _numbers(gr.version())[:3] == _numbers(built["gnuradio"])[:3]
    yield Finding(
        f"GNU Radio {gr.version()}, built for {built['gnuradio']}",
        None if same_release else _REBUILD,
    )

    ours = _extension_file(PACKAGE, "_native_blocks")
    theirs = _extension_file(Path(gr.__file__).parent, "gr_python")
    if ours is None:
        yield Finding("the blocks' compiled module is missing", _REBUILD)
    elif theirs is not None and _pybind11_keys(ours) & _pybind11_keys(theirs):
        yield Finding(f"pybind11 {built['pybind11']} matches GNU Radio's", None)
    elif theirs is not None:
        install = _install_software("GNU Radio's pybind11", apt="pybind11-dev", conda="pybind11")
        yield Finding(
            f"pybind11 {built['pybind11']} is not GNU Radio's",
            f"remove any pybind11 from pip, {install}, and {_REBUILD}",
        )


def _check_essentials() -> Iterator[Finding]:
    """Yield the findings on what this build needs, in the order in which a fault hides the next."""
    built = _build_facts()
    if not built:
        yield Finding("gr-otfs has not been built", "use ./run in the checkout, or install it")
    else:
        yield from _check_blocks(built) if built["gnuradio"] else _check_core(built)


def _first_fault() -> str | None:
    return next((f"{what}: {remedy}" for what, remedy in _check_essentials() if remedy), None)


def _how_to_add_blocks() -> str:
    """Return a clause with the steps from a build of the core alone to one with the blocks."""
    has_gnuradio = _try_import("gnuradio.gr").module is not None
    state = "this gr-otfs was built without it" if has_gnuradio else "this Python does not have it"
    if _installer() is _Installer.CONDA:
        steps = (
            f"in gr-otfs's checkout, run conda env update --prefix {sys.base_prefix} --file "
            "environment.yml, then install gr-otfs again from there"
        )
    elif has_gnuradio:
        install = _install_software(
            "GNU Radio's development files", apt="gnuradio-dev pybind11-dev"
        )
        steps = f"{install}, then install gr-otfs again from its source"
    elif shutil.which("apt-get"):
        steps = (
            "apt install gnuradio-dev pybind11-dev, then install gr-otfs from its source in a venv "
            "from /usr/bin/python3 -m venv --system-site-packages"
        )
    else:
        steps = (
            "install GNU Radio and its development files, from your system or with conda and "
            "gr-otfs's environment.yml, then install gr-otfs from its source in that Python"
        )
    return f"{state}: {steps}"


def explain(error: BaseException) -> str:
    """Return one line that says why the package failed to import with `error`, and the remedy."""
    if fault := _first_fault():
        return f"gr-otfs cannot load: {fault}"
    if isinstance(error, ModuleNotFoundError) and error.name and "gnuradio" not in error.name:
        return f"gr-otfs cannot load: {error}: {install_advice(error.name.partition('.')[0])}"
    return f"gr-otfs cannot load: {error}: {_REBUILD}"


def explain_missing_blocks(error: BaseException | None) -> str:
    """Return a clause, on one line, that says why the blocks failed to load, and the remedy."""
    if _build_facts().get("gnuradio") == "":
        return _how_to_add_blocks()
    return _first_fault() or f"{' '.join(str(error).split())}: {_REBUILD}"


def data_folder(kind: Literal["grc", "examples"]) -> Path | None:
    """Return the folder of Companion's block definitions or of the examples, or None.

    It is looked for in a checkout, then under each prefix that may hold this package.
    """
    installed = {"grc": "share/gnuradio/grc/blocks", "examples": "share/gnuradio/examples/otfs"}
    places = [Path(__file__).resolve().parents[2] / kind]
    places += [parent / installed[kind] for parent in (*PACKAGE.parents, Path(sys.prefix))]
    return next((place for place in places if any(place.glob("otfs_*"))), None)


def _check_module(use: str, module: str) -> Finding:
    return Finding(use, None if importlib.util.find_spec(module) else install_advice(module))


def _check_core_extras() -> Iterator[Finding]:
    """Yield the findings on what only some uses of the core need."""
    try:
        importlib.import_module("gnuradio.otfs._recordings.sigmf_library").load_sigmf()
        yield Finding("SigMF recordings", None)
    except ValueError as error:
        yield Finding("SigMF recordings", str(error))
    yield _check_module("plots", "matplotlib")
    yield _check_module("sweeps on Dask", "distributed")


def _check_companion() -> Iterator[Finding]:
    from gnuradio import gr

    paths = [os.environ.get("GRC_BLOCKS_PATH", "")]
    paths += [gr.prefs().get_string("grc", f"{k}_blocks_path", "") for k in ("local", "global")]
    folders = filter(None, os.pathsep.join(paths).split(os.pathsep))
    on_path = any(Path(folder, "otfs_modulator.block.yml").exists() for folder in folders)
    remedy = f"start Companion with otfs grc, or set GRC_BLOCKS_PATH={data_folder('grc')}"
    yield Finding("the blocks on Companion's path", None if on_path else remedy)
    yield _check_module("the delay-Doppler display", "pyqtgraph")


def _check_radios() -> Iterator[Finding]:
    """Yield the findings on the radios' drivers.

    Only files are looked at: a search for devices would broadcast on the network.
    """
    for radio, name in (("USRP", "uhd"), ("PlutoSDR", "iio"), ("SoapySDR", "soapy")):
        driver, error = _try_import(f"gnuradio.{name}")
        remedy = _install_software(f"a GNU Radio with gr-{name}", conda=f"gnuradio-{name}")
        yield Finding(f"the {radio} driver", None if driver else f"{remedy} ({error})")

    # conda's drivers look only in their own environment, under Library on Windows.
    prefixes = [Path(sys.base_prefix), Path(sys.base_prefix, "Library")]
    if _installer() is not _Installer.CONDA:
        prefixes += [Path("/usr"), Path("/usr/local"), Path(sys.prefix)]
    patterns = [f"{lib}/SoapySDR/modules*/*" for lib in ("lib", "lib64", "lib/*")]
    has_modules = any(any(prefix.glob(pattern)) for prefix in prefixes for pattern in patterns)
    remedy = _install_software(
        "your radio's SoapySDR module",
        apt="soapysdr-module-all",
        conda="soapysdr-module-NAME, where NAME is your radio's, such as hackrf",
    )
    yield Finding("SoapySDR device modules", None if has_modules else remedy)

    images = [os.environ.get("UHD_IMAGES_DIR", "")]
    images += [str(prefix / "share/uhd/images") for prefix in prefixes]
    remedy = "run uhd_images_downloader"
    if not shutil.which("uhd_images_downloader"):
        remedy = f"{_install_software('UHD', apt='uhd-host', conda='uhd')}, then {remedy}"
    yield Finding("USRP firmware images", None if any(map(os.path.isdir, images)) else remedy)


def report(show: Callable[[str], None] = print) -> int:
    """Pass each finding to `show` as a line. Return 1 if what was built cannot work, or else 0.

    A line begins with "ok", with "missing" for what only some uses need, or with "FAULT".
    """
    essentials = list(_check_essentials())
    for what, remedy in essentials:
        show(f"FAULT    {what}: {remedy}" if remedy else f"ok       {what}")
    if any(finding.remedy for finding in essentials):
        return 1
    package, error = _try_import("gnuradio.otfs")
    if package is None:
        show(f"FAULT    {error}")
        return 1
    show(
        f"ok       gr-otfs {package.__version__} in {PACKAGE}, using "
        f"{package._native.instruction_set()}"
    )

    extras = list(_check_core_extras())
    if not _build_facts()["gnuradio"]:
        extras.append(Finding("GNU Radio, for the blocks and radios", _how_to_add_blocks()))
    elif package._gnuradio.AVAILABLE:
        extras += [*_check_companion(), *_check_radios()]
    else:
        show(f"FAULT    {package._gnuradio.why_missing('each block')}")
        return 1
    for what, remedy in extras:
        show(f"missing  {what}: {remedy}" if remedy else f"ok       {what}")
    return 0


if __name__ == "__main__":
    sys.exit(report())
