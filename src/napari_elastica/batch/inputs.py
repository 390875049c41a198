"""Find the images of a batch, and give each a name of its own."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_elastica.files.formats import is_image, read_record

_HASHED_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Input:
    """An image, and where its results go."""

    path: Path
    stem: Path
    """The start of its results' paths, relative to the output folder."""

    def fingerprint(self) -> str:
        """A mark of the content: a hash for small files, and sizes and times for the rest."""
        if self.path.is_file() and self.path.stat().st_size <= _HASHED_BYTES:
            with self.path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        files = self.path.rglob("*") if self.path.is_dir() else [self.path]
        stats = [file.stat() for file in files if file.is_file()]
        latest = max((stat.st_mtime_ns for stat in stats), default=0)
        return f"{sum(stat.st_size for stat in stats)} bytes, {latest}"


def find_inputs(named: Sequence[Path]) -> list[Input]:
    """The files named and the images in the folders named, whose subfolders are mirrored.

    In folders, hidden files and this package's own results are passed over.
    """
    found: dict[Path, Input] = {}
    for name in named:
        is_folder = name.is_dir() and not is_image(name)
        for path in list(_images_in(name)) or [name] if is_folder else [name]:
            place = path.parent.relative_to(name) if path != name else Path()
            found.setdefault(path.resolve(), Input(path, place / _stem(path)))
    inputs = list(found.values())
    for mark in (_extension, _folder, _digest):
        inputs = _told_apart(inputs, mark)
    return inputs


def _images_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if is_image(path):
            if read_record(path) is None:
                yield path
        elif path.is_dir() and not path.is_symlink():
            yield from _images_in(path) if os.access(path, os.R_OK | os.X_OK) else [path]


def _stem(path: Path) -> str:
    stem = Path(os.path.abspath(path)).stem
    return stem[:-4] if stem.lower().endswith(".ome") else stem or "image"


def _told_apart(inputs: list[Input], mark: Callable[[Path], str]) -> list[Input]:
    """Add a mark to stems that clash, even on a file system that ignores case, if it helps."""
    keys = [str(one.stem).casefold() for one in inputs]
    marks = [mark(one.path) for one in inputs]
    variety = Counter(
        key for key, _ in {(k, m.casefold()) for k, m in zip(keys, marks, strict=True)}
    )
    return [
        Input(one.path, one.stem.with_name(f"{one.stem.name}_{own}")) if variety[key] > 1 else one
        for one, key, own in zip(inputs, keys, marks, strict=True)
    ]


def _extension(path: Path) -> str:
    return path.suffix.lstrip(".")


def _folder(path: Path) -> str:
    return path.resolve().parent.name


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:8]
