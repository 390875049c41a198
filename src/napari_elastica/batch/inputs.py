"""Find the files of a batch, and give each a unique output name."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_elastica.batch.outcomes import Outcome
from napari_elastica.files.formats import VENDOR_TIFFS, VENDORS, is_image
from napari_elastica.storage.records import read_record

_SIDECARS = {
    *(".txt", ".md", ".log", ".csv", ".tsv", ".json", ".yaml", ".yml", ".toml", ".ini", ".db"),
    *(".xml", ".xmp", ".ome", ".lifext", ".index", ".html"),
}


@dataclass(frozen=True)
class Input:
    """A file, and where its results go."""

    path: Path
    stem: Path
    """The start of its results' paths, relative to the output folder."""


@dataclass(frozen=True)
class Inputs:
    """The files to decompose, and those in the same folders that are not read."""

    files: list[Input]
    unread: list[Outcome]

    def __len__(self) -> int:
        return len(self.files)

    def without(self, aids: Sequence[Path]) -> "Inputs":
        """Leave out any mask, flat field or dark frame that lies among the images."""
        left_out = set(map(_real, aids))
        files = [one for one in self.files if _real(one.path) not in left_out]
        among = [one.path for one in self.files if _real(one.path) in left_out]
        return Inputs(
            files, self.unread + [Outcome(p, "unread", "given as an option") for p in among]
        )


def find_inputs(named: Sequence[Path], results: Sequence[Path] = ()) -> Inputs:
    """List the named files, and the images in the named folders and their subfolders.

    The output mirrors the subfolders. In folders, hidden files and sidecars are skipped silently.
    This package's own results are skipped and reported, as are the ``results`` that the caller has
    already left out.
    """
    found: dict[Path, Input] = {}
    unread = {_real(path): _passed_over(path) for path in results}
    for name in named:
        paths = []
        for entry in _walk(name) if os.path.isdir(name) and not is_image(name) else ():
            if isinstance(entry, Outcome):
                unread[_real(entry.path)] = entry
            else:
                paths.append(entry)
        for path in paths or [name]:
            place = path.parent.relative_to(name) if path != name else Path()
            found.setdefault(_real(path), Input(path, place / _stem(path)))
    inputs = list(found.values())
    # A microscope's file often lies beside its export, whose results keep their names.
    native = (*VENDORS, *VENDOR_TIFFS)
    plain = _named_apart([entry for entry in inputs if entry.path.suffix.lower() not in native])
    by_path = {entry.path: entry for entry in plain}
    files = [by_path.get(entry.path, entry) for entry in _named_apart(inputs)]
    return Inputs(files, [outcome for path, outcome in unread.items() if path not in found])


def digest(path: Path) -> str:
    """A short hash of a file's real path."""
    return hashlib.sha256(os.fsencode(_real(path))).hexdigest()[:8]


def _walk(folder: Path) -> Iterator[Path | Outcome]:
    """The images below a folder, the folders that cannot be listed, and the files not read."""
    try:  # os.access would ignore access control lists, so just try
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        yield folder
        return
    for path in paths:
        if is_image(path):
            yield path if read_record(path) is None else _passed_over(path)
        elif os.path.isdir(path):
            yield from (
                [Outcome(path, "unread", "linked folder")] if path.is_symlink() else _walk(path)
            )
        elif path.suffix.lower() not in _SIDECARS:
            yield Outcome(path, "unread", path.suffix.lower() or "without extension")


def _passed_over(result: Path) -> Outcome:
    return Outcome(result, "unread", "made by napari-elastica")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _stem(path: Path) -> str:
    stem = Path(os.path.abspath(path)).stem
    return stem[:-4] if stem.lower().endswith(".ome") else stem or "image"


def _named_apart(inputs: list[Input]) -> list[Input]:
    for mark in (_extension, _folder, digest):
        inputs = _told_apart(inputs, mark)
    return inputs


def _told_apart(inputs: list[Input], mark: Callable[[Path], str]) -> list[Input]:
    """Add a suffix to stems that clash, ignoring case, if that suffix tells them apart."""
    keys = [str(entry.stem).casefold() for entry in inputs]
    marks = [mark(entry.path) for entry in inputs]
    variety = Counter(
        key for key, _ in {(k, m.casefold()) for k, m in zip(keys, marks, strict=True)}
    )
    return [
        Input(entry.path, entry.stem.with_name(f"{entry.stem.name}_{suffix}"))
        if variety[key] > 1
        else entry
        for entry, key, suffix in zip(inputs, keys, marks, strict=True)
    ]


def _extension(path: Path) -> str:
    return path.suffix.lstrip(".")


def _folder(path: Path) -> str:
    return _real(path).parent.name
