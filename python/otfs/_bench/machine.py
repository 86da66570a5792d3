# SPDX-License-Identifier: GPL-3.0-or-later
"""What a measurement was made on."""

import os
import platform
import re
import resource
from pathlib import Path
from typing import Any

import threadpoolctl

from .. import _native


def _proc_field(file: str, name: str) -> str | None:
    path = Path("/proc", file)
    found = re.search(rf"^{name}\s*:\s*(.+)$", path.read_text() if path.exists() else "", re.M)
    return found[1] if found else None


def describe() -> dict[str, Any]:
    libraries = [i["internal_api"] for i in threadpoolctl.threadpool_info()]
    return {
        "cpu": _proc_field("cpuinfo", "model name") or platform.machine(),
        "cores": os.cpu_count(),
        "instruction_set": _native.instruction_set(),
        "lapack": ", ".join(sorted(set(libraries) - {"openmp"})) or "reference (slow)",
    }


def _status_mb(name: str) -> float:
    # getrusage() also counts the process that started this one, so it comes second.
    own = _proc_field("self/status", name)
    kib = int(own.split()[0]) if own else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return kib * 1024 / 1e6


def memory_mb() -> float:
    return _status_mb("VmRSS")


def peak_memory_mb() -> float:
    return _status_mb("VmHWM")
