"""Make a file or folder appear whole or not at all."""

import hashlib
import os
import platform
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

import psutil

from napari_elastica.storage.guard import check_replaceable
from napari_elastica.storage.locks import Locked, patiently


@contextmanager
def staged(target: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path beside the target, and move what is written there into place."""
    with staged_together([target], overwrite) as temporaries:
        yield temporaries[target]


@contextmanager
def staged_together(targets: Iterable[Path], overwrite: bool) -> Iterator[dict[Path, Path]]:
    """``staged`` for several targets. One that stays locked costs no finished file."""
    temporaries, locked = {}, dict[Path, str]()
    for target in targets:
        check_replaceable(target)
        name = f".elastica-{_digest(platform.node())}-{uuid.uuid4().hex[:12]}-{os.getpid()}.partial"
        temporaries[target] = target.with_name(name)
    try:
        yield temporaries
        for target, temporary in temporaries.items():
            try:
                patiently(partial(_flush, temporary), target)
                _move(temporary, target, overwrite)
            except Locked as error:
                locked[temporary] = f"{error}; {_keep(temporary, target)}"
        if locked:
            raise Locked(". ".join(locked.values()))
    finally:
        for temporary in temporaries.values():
            _remove(scratch_folder(temporary))
            if temporary not in locked:
                _remove(temporary)


def scratch_folder(temporary: Path) -> Path:
    """A name beside a path from ``staged``, for files that are deleted with it."""
    return _beside(temporary, "scratch")


def remove_leftovers(folder: Path) -> None:
    """Delete what killed runs on this computer left half written in a folder."""
    for path in folder.glob(f".elastica-{_digest(platform.node())}-*.partial"):
        process = path.stem.rpartition("-")[2]
        if process.isdigit() and not psutil.pid_exists(int(process)):
            _remove(path)


def files_in(path: Path) -> Iterator[Path]:
    """A file itself, or the files at any depth of a folder."""
    return filter(Path.is_file, path.rglob("*") if path.is_dir() else [path])


def _beside(temporary: Path, word: str) -> Path:
    start, _, process = temporary.name.rpartition("-")
    return temporary.with_name(f"{start}-{word}-{process}")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]


def _move(temporary: Path, target: Path, overwrite: bool) -> None:
    # A folder cannot replace another in one step, so the old one moves aside first.
    old = _beside(temporary, "old")

    def attempt() -> None:
        if os.path.lexists(target) and not overwrite:
            raise FileExistsError(f"{target} appeared during the run, and was left as it is")
        check_replaceable(target)  # again, since the writing may have taken hours
        if target.is_dir() and temporary.is_dir():
            target.rename(old)
        temporary.replace(target)

    try:
        patiently(attempt, target)
    except BaseException as error:
        if os.path.lexists(old):
            try:
                patiently(partial(old.rename, target), target)
            except OSError:
                raise Locked(f"{error}; {_keep(old, target, 'old')}") from error
        raise
    _remove(old)


def _keep(hidden: Path, target: Path, age: str = "new") -> str:
    """Give a result a free name beside its target if that is allowed, and say where it is."""
    suffix = ".ome" * target.stem.lower().endswith(".ome") + target.suffix
    stem = target.name[: len(target.name) - len(suffix)]
    names = (target.with_name(f"{stem}_{age}{number or ''}{suffix}") for number in count())
    free = next(name for name in names if not os.path.lexists(name))
    try:
        check_replaceable(free)
        hidden.rename(free)
    except (OSError, ValueError):
        return f"the {age} result is left as {hidden}; rename it, or the next batch deletes it"
    return f"the {age} result is kept as {free}"


def _flush(path: Path) -> None:
    """Write the data to disk before the rename, so that a full disk is noticed in time."""
    for file in files_in(path):
        with file.open("r+b") as stream:
            os.fsync(stream.fileno())


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
