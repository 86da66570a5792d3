# SPDX-License-Identifier: GPL-3.0-or-later
"""The package's dependencies, as a dynamic-metadata provider for scikit-build-core.

GNU Radio works only with the NumPy that it came with. If SciPy or Matplotlib is missing, pip would
take the newest, and with it a newer NumPy. So where this Python can import GNU Radio, the package
requires the series of NumPy that is there already, and pip picks versions that suit it.
"""

import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

_PRINT_NUMPY_VERSION = "from gnuradio import gr; import numpy; print(numpy.__version__)"


def dynamic_metadata(settings: Mapping[str, Any], _project: object) -> dict[str, list[str]]:
    """Return the `dependencies` field: NumPy, and the `others` that pyproject.toml lists."""
    # pip hides the installed packages from a build through these two variables.
    hiding = ("PYTHONPATH", "PYTHONNOUSERSITE")
    environment = {name: value for name, value in os.environ.items() if name not in hiding}
    probe = subprocess.run(
        [sys.executable, "-c", _PRINT_NUMPY_VERSION],
        env=environment,
        capture_output=True,
        text=True,
    )
    numpy = "numpy"
    if probe.returncode == 0:
        major, minor, *_ = probe.stdout.split()[-1].split(".")
        numpy = f"numpy=={major}.{minor}.*"
    return {"dependencies": [numpy, *settings["others"]]}


def dynamic_wheel(_settings: object) -> dict[str, bool]:
    """Return the fields in which a wheel may differ from the source archive."""
    return {"dependencies": True}
