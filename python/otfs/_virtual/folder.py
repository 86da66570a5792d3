# SPDX-License-Identifier: GPL-3.0-or-later
"""The private folder in which one user's virtual radios meet, and the removal of stale files.

Its place does not depend on XDG_RUNTIME_DIR, which sudo and `ip netns exec` change. A sender keeps
a lock on its file, and the kernel releases that when the process dies, however it dies.
"""

import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_SHARED_MEMORY, _UID_MAP = Path("/dev/shm"), Path("/proc/self/uid_map")
_PREFIX = "gr-otfs-"
_YOUNG_SECONDS = 1.0  # a newer file may be about to be locked, or not yet seen by a receiver


def outer_uid(uid: int, uid_map: str) -> int:
    """Return a user's ID outside its user namespace, from the text of /proc/self/uid_map."""
    for line in uid_map.splitlines():
        inside, outside, count = map(int, line.split())
        if inside <= uid < inside + count:
            return outside + uid - inside
    return uid


def _fault_of(folder: Path) -> str | None:
    """Return why a folder is not this user's alone, or None if it is."""
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode):
        return "is a link or a file, and not a folder"
    if status.st_uid != os.geteuid() or not os.access(folder, os.R_OK, effective_ids=True):
        return "belongs to another user"
    if (mode := status.st_mode & 0o777) != 0o700:
        return f"has the mode {mode:o}, and not 700"
    return None


def private_folder(parent: Path | None = None) -> Path:
    """Return this user's folder, and make it if need be. Raises OSError if others could reach it.

    Its parent is by default /dev/shm, or failing that the temporary folder.
    """
    if os.name != "posix":
        raise OSError("a virtual radio needs Linux: use a recording in its place")
    if parent is None:
        usable = os.access(_SHARED_MEMORY, os.W_OK | os.X_OK)
        parent = _SHARED_MEMORY if usable else Path(tempfile.gettempdir())
    # Within nested user namespaces, as in a rootless container, one user goes by several numbers.
    # But the kernel translates a folder's owner, so any folder that is already ours will do.
    for folder in sorted(parent.glob(f"{_PREFIX}[0-9]*")):
        with suppress(FileNotFoundError):
            if folder.name[len(_PREFIX) :].isdigit() and not _fault_of(folder):
                return folder
    uid_map = _UID_MAP.read_text() if _UID_MAP.exists() else ""
    folder = parent / f"{_PREFIX}{outer_uid(os.geteuid(), uid_map)}"
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    if fault := _fault_of(folder):
        raise OSError(f"the virtual radio's folder {folder} {fault}: remove it")
    return folder


def lock(descriptor: int) -> None:
    """Mark an open file as in use, for as long as it is open or mapped in this process."""
    import fcntl  # which Windows lacks

    fcntl.flock(descriptor, fcntl.LOCK_EX)


def remove_stale_files(folder: Path) -> None:
    """Remove the files that no process has locked."""
    import fcntl

    for path in folder.iterdir():
        with suppress(OSError):  # it is locked, or another process has just removed it
            status = path.lstat()
            if stat.S_ISREG(status.st_mode) and abs(time.time() - status.st_mtime) > _YOUNG_SECONDS:
                with path.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    path.unlink()
