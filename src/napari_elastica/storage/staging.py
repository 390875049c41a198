"""Make a file or folder appear whole or not at all."""

import hashlib
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from napari_elastica.storage.guard import check_replaceable


@contextmanager
def staged(target: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path beside the target, and move what is written there into place."""
    check_replaceable(target)
    name = f".elastica-{_digest(platform.node())}-{_digest(target.name)}-{os.getpid()}.partial"
    temporary = target.with_name(name)
    try:
        yield temporary
        _flush(temporary)
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} appeared during the run, and was left as it is")
        check_replaceable(target)  # again, since the writing may have taken hours
        if target.is_dir() and temporary.is_dir():
            _swap_folders(temporary, target)
        else:
            temporary.replace(target)
    finally:
        _remove(temporary)
        _remove(scratch_folder(temporary))


def scratch_folder(temporary: Path) -> Path:
    """A name beside a path from ``staged``, for files that are deleted with it."""
    return _beside(temporary, "scratch")


def remove_leftovers(folder: Path) -> None:
    """Delete what killed runs on this computer left half written in a folder."""
    for path in folder.glob(f".elastica-{_digest(platform.node())}-*.partial"):
        process = path.stem.rpartition("-")[2]
        if process.isdigit() and not psutil.pid_exists(int(process)):
            _remove(path)


def _beside(temporary: Path, word: str) -> Path:
    start, _, process = temporary.name.rpartition("-")
    return temporary.with_name(f"{start}-{word}-{process}")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]


def _swap_folders(new: Path, target: Path) -> None:
    """A folder cannot replace another in one step, so the old one moves aside first."""
    old = _beside(new, "old")
    target.rename(old)
    try:
        new.rename(target)
    except OSError:
        old.rename(target)
        raise
    _remove(old)


def _flush(path: Path) -> None:
    """Write the data to disk before the rename, so that a full disk is noticed in time."""
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("r+b") as stream:
                os.fsync(stream.fileno())


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
