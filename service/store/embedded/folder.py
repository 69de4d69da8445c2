"""The data folder: its format, and who is using it."""

import sys
from pathlib import Path
from typing import BinaryIO

from service.errors import UsageError

if sys.platform != "win32":
    import fcntl

FORMAT_VERSION = 1


def claim(folder: Path) -> BinaryIO:
    """The folder is ours until the file that is returned is closed, or this process ends in any way."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"the data folder {folder} is a file")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not (lock := try_lock(folder / "service.lock")):
        raise UsageError(f"another gridjac is using the data folder {folder}; stop it, or choose another --data-dir")
    try:
        _check_format(folder)
    except BaseException:
        lock.close()
        raise
    return lock


def try_lock(path: Path) -> BinaryIO | None:
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return None
    return file


def _check_format(folder: Path) -> None:
    path = folder / "format"
    found = path.read_text(errors="replace").strip() if path.exists() else ""
    if not found:
        path.write_text(f"{FORMAT_VERSION}\n")
    elif found != str(FORMAT_VERSION):
        raise UsageError(
            f"the data folder {folder} is in format {found[:20]}, and this gridjac reads format {FORMAT_VERSION}; "
            "upgrade gridjac, or choose another --data-dir"
        )
