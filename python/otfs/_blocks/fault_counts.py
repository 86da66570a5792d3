# SPDX-License-Identifier: GPL-3.0-or-later
"""The count of frames that raised an exception, among a block's other counters."""

from collections.abc import Mapping


def with_faults(counts: Mapping[str, int], faults: int) -> dict[str, int]:
    """Return the counters with so many more `faults`. They have that key only after a fault."""
    total = counts.get("faults", 0) + faults
    return dict(counts, faults=total) if total else dict(counts)
