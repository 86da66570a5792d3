# SPDX-License-Identifier: GPL-3.0-or-later
"""What commonly breaks an out-of-tree module, and the remedies.

This imports nothing of the package, and runs as a script, so that it works when the rest does not.
"""

import importlib
import importlib.util
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).absolute().parent
_REBUILD = "rebuild and reinstall gr-otfs (in a checkout: rm -r build, then ./run)"

Finding = tuple[str, str | None]  # what was checked, and the remedy if it is at fault


def _built() -> dict[str, str]:
    try:
        return json.loads((PACKAGE / "_build.json").read_text())
    except OSError:
        return {}


def _try_import(name: str) -> tuple[Any, str]:
    try:
        return importlib.import_module(name), ""
    except Exception as error:
        return None, " ".join(str(error).split())[:200]


def _pybind11_abi(library: Path) -> set[bytes]:
    return set(re.findall(rb"__pybind11_internals_v\w+", library.read_bytes()))


def essentials() -> Iterator[Finding]:
    """In the order in which one fault would hide the next."""
    built, python = _built(), "{}.{}".format(*sys.version_info)
    if not built:
        yield "gr-otfs has not been built", "use ./run in the checkout, or install it"
        return
    right_python = f"use {built['python_executable']}, or {_REBUILD}"
    yield (
        f"Python {python}, built for {built['python']}",
        None if python == built["python"] else right_python,
    )

    numpy, error = _try_import("numpy")
    if numpy is None:
        yield f"NumPy does not import in {sys.executable} ({error})", right_python
        return
    same = numpy.__version__.split(".")[0] == built["numpy"].split(".")[0]
    remedy = (
        "GNU Radio needs the system's: pip uninstall numpy, which is in "
        f"{Path(numpy.__file__).parent}"
    )
    yield f"NumPy {numpy.__version__}, built with {built['numpy']}", None if same else remedy

    gr, error = _try_import("gnuradio.gr")
    if gr is None:
        yield (
            f"GNU Radio does not import in {sys.executable} ({error})",
            (
                f"use {built['python_executable']}, or a venv made from it with "
                "--system-site-packages"
            ),
        )
        return
    running, wanted = (
        re.findall(r"\d+", version)[:3] for version in (gr.version(), built["gnuradio"])
    )
    yield (
        f"GNU Radio {gr.version()}, built for {built['gnuradio']}",
        None if running == wanted else _REBUILD,
    )

    ours, theirs = (
        next(PACKAGE.glob("_native_blocks*.so"), None),
        next(Path(gr.__file__).parent.glob("gr_python*.so"), None),
    )
    if ours is None:
        yield "the compiled module is missing", _REBUILD
    elif theirs is not None:
        agree = bool(_pybind11_abi(ours) & _pybind11_abi(theirs))
        remedy = f"remove any pybind11 from pip, install pybind11-dev, and {_REBUILD}"
        yield (
            f"pybind11 {built['pybind11']} {'matches' if agree else 'is not'} GNU Radio's",
            None if agree else remedy,
        )


def explain(error: BaseException) -> str:
    """For an import of the package that failed."""
    for what, remedy in essentials():
        if remedy:
            return f"gr-otfs cannot load: {what}: {remedy}"
    if isinstance(error, ModuleNotFoundError):
        return f"gr-otfs cannot load: {error}: install it, with apt install python3-{error.name}"
    return f"gr-otfs cannot load: {error}: {_REBUILD}"


def explain_missing_blocks(error: BaseException | None) -> str:
    """Return a clause that says why the blocks did not load, with the remedy."""
    faults = (f"{what}: {remedy}" for what, remedy in essentials() if remedy)
    return next(faults, f"{error}: {_REBUILD}")


def data_folder(kind: str) -> Path | None:
    """Of "grc" or "examples": in a checkout, or under the prefix that holds this package."""
    installed = {"grc": "share/gnuradio/grc/blocks", "examples": "share/gnuradio/examples/otfs"}
    places = [Path(__file__).resolve().parents[2] / kind]
    places += [parent / installed[kind] for parent in (*PACKAGE.parents, Path(sys.prefix))]
    return next((place for place in places if any(place.glob("otfs_*"))), None)


def _extras() -> Iterator[Finding]:
    """Each is needed by only some uses."""
    from gnuradio import gr

    paths = [os.environ.get("GRC_BLOCKS_PATH", "")]
    paths += [gr.prefs().get_string("grc", f"{k}_blocks_path", "") for k in ("local", "global")]
    seen = any(
        Path(p, "otfs_modulator.block.yml").exists()
        for p in os.pathsep.join(paths).split(os.pathsep)
        if p
    )
    remedy = f"start Companion with otfs grc, or set GRC_BLOCKS_PATH={data_folder('grc')}"
    yield "the blocks on Companion's path", None if seen else remedy

    try:
        importlib.import_module("gnuradio.otfs._recordings.sigmf_library").load_sigmf()
        yield "SigMF recordings", None
    except ValueError as error:
        yield "SigMF recordings", str(error)
    for use, module, package in (
        ("plots", "matplotlib", "python3-matplotlib"),
        ("the delay-Doppler display", "pyqtgraph", "python3-pyqtgraph"),
        ("sweeps on Dask", "distributed", "python3-distributed"),
    ):
        yield use, None if importlib.util.find_spec(module) else f"apt install {package}"
    for radio, module in (("USRP", "uhd"), ("PlutoSDR", "iio"), ("SoapySDR", "soapy")):
        driver, problem = _try_import(f"gnuradio.{module}")
        yield (
            f"the {radio} driver",
            None if driver else f"install a GNU Radio with gr-{module} ({problem})",
        )
    # Only files are looked at: a search for devices would broadcast on the network.
    modules = [
        m
        for root in ("/usr", "/usr/local", sys.prefix)
        for pattern in ("lib", "lib/*")
        for m in Path(root).glob(f"{pattern}/SoapySDR/modules*/*.so")
    ]
    yield "SoapySDR device modules", None if modules else "apt install soapysdr-module-all"
    images = [
        os.environ.get("UHD_IMAGES_DIR", ""),
        "/usr/share/uhd/images",
        "/usr/local/share/uhd/images",
    ]
    remedy = "apt install uhd-host, then run uhd_images_downloader"
    yield "USRP firmware images", None if any(map(os.path.isdir, images)) else remedy


def report(show: Callable[[str], None] = print) -> int:
    """Prints the findings. Returns 1 if the package cannot work."""
    sound = True
    for what, remedy in essentials():
        show(f"FAULT    {what}: {remedy}" if remedy else f"ok       {what}")
        sound &= remedy is None
    if not sound:
        return 1
    package, error = _try_import("gnuradio.otfs")
    if package is None:
        show(f"FAULT    {error}")
        return 1
    show(
        f"ok       gr-otfs {package.__version__} in {PACKAGE}, using "
        f"{package._native.instruction_set()}"
    )
    for what, remedy in _extras():
        show(f"missing  {what}: {remedy}" if remedy else f"ok       {what}")
    return 0


if __name__ == "__main__":
    sys.exit(report())
