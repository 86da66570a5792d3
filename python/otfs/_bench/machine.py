# SPDX-License-Identifier: GPL-3.0-or-later
"""The machine that a measurement is made on, and this process's use of its memory.

Linux tells both in /proc. Other systems give the processor's architecture and the peak memory.
"""

import os
import platform
import re
import sys
from pathlib import Path
from typing import Any

import threadpoolctl

from .. import _native


def _proc_field(file: str, name: str) -> str | None:
    """Return the value on the line "name: value" of a file in /proc, or None if there is none."""
    path = Path("/proc", file)
    line = re.search(rf"^{name}\s*:\s*(.+)$", path.read_text() if path.exists() else "", re.M)
    return line[1] if line else None


def describe() -> dict[str, Any]:
    """Return the processor, its cores, the instruction set in use and the LAPACK, for a report."""
    libraries = [i["internal_api"] for i in threadpoolctl.threadpool_info()]
    return {
        "cpu": _proc_field("cpuinfo", "model name") or platform.machine(),
        "cores": os.cpu_count(),
        "instruction_set": _native.instruction_set(),
        "lapack": ", ".join(sorted(set(libraries) - {"openmp"})) or "reference (slow)",
    }


def _peak_bytes() -> int:
    """Return the peak resident memory by getrusage(), or 0 on Windows, which lacks that."""
    try:
        import resource
    except ImportError:
        return 0
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _status_mb(name: str) -> float:
    """Return a field of /proc/self/status in megabytes, or else the peak by getrusage(). That also
    counts the process that started this one, so it comes second."""
    kibibytes = _proc_field("self/status", name)
    return (1024 * int(kibibytes.split()[0]) if kibibytes else _peak_bytes()) / 1e6


def memory_mb() -> float:
    """Return this process's resident memory in megabytes; with no /proc, its peak."""
    return _status_mb("VmRSS")


def peak_memory_mb() -> float:
    """Return the most resident memory that this process has had, in megabytes; 0 if unknown."""
    return _status_mb("VmHWM")
