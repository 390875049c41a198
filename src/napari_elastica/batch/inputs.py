"""Find the files of a batch, and give each a name of its own."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_elastica.batch.outcomes import Outcome
from napari_elastica.files.formats import VENDORS, is_image
from napari_elastica.storage.records import read_record

_SIDECARS = {
    *(".txt", ".md", ".log", ".csv", ".tsv", ".json", ".yaml", ".yml", ".toml", ".ini", ".db"),
    *(".xml", ".xmp", ".ome", ".lifext", ".index"),
}


@dataclass(frozen=True)
class Input:
    """A file, and where its results go."""

    path: Path
    stem: Path
    """The start of its results' paths, relative to the output folder."""


@dataclass(frozen=True)
class Inputs:
    """The files to decompose, and the others that lay beside them."""

    files: list[Input]
    unread: list[Outcome]

    def __len__(self) -> int:
        return len(self.files)

    def without(self, aids: Sequence[Path]) -> "Inputs":
        """Without a mask or field that lies among the images."""
        left_out = set(map(_real, aids))
        files = [one for one in self.files if _real(one.path) not in left_out]
        among = [one.path for one in self.files if _real(one.path) in left_out]
        return Inputs(
            files, self.unread + [Outcome(p, "unread", "given as an option") for p in among]
        )


def find_inputs(named: Sequence[Path], results: Sequence[Path] = ()) -> Inputs:
    """The files named and the images in the folders named, whose subfolders are mirrored.

    In folders, hidden files and sidecars are passed over in silence. This package's own results
    are passed over and counted, along with the ``results`` that the caller has left out.
    """
    found: dict[Path, Input] = {}
    unread = {_real(path): _passed_over(path) for path in results}
    for name in named:
        paths = []
        for one in _walk(name) if os.path.isdir(name) and not is_image(name) else ():
            if isinstance(one, Outcome):
                unread[_real(one.path)] = one
            else:
                paths.append(one)
        for path in paths or [name]:
            place = path.parent.relative_to(name) if path != name else Path()
            found.setdefault(_real(path), Input(path, place / _stem(path)))
    inputs = list(found.values())
    # A microscope's file often lies beside its export, whose results keep their names.
    plain = _named_apart([one for one in inputs if one.path.suffix.lower() not in VENDORS])
    own = {one.path: one for one in plain}
    files = [own.get(one.path, one) for one in _named_apart(inputs)]
    return Inputs(files, [outcome for path, outcome in unread.items() if path not in found])


def digest(path: Path) -> str:
    """A short mark of where a file is."""
    return hashlib.sha256(os.fsencode(_real(path))).hexdigest()[:8]


def _walk(folder: Path) -> Iterator[Path | Outcome]:
    """The images below a folder, the folders that cannot be listed, and the files not read."""
    try:  # only trying tells, since os.access knows nothing of access control lists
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
    return _real(path).parent.name
