"""From the files of a batch to its images, each once and under a name of its own."""

import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from napari_elastica.batch.inputs import Input, Inputs, digest
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.files.contents import Scene
from napari_elastica.files.formats import is_image, list_images, one_line
from napari_elastica.storage.guard import is_clutter

_HASHED_BYTES = 256 * 2**20


@dataclass(frozen=True)
class BatchImage:
    """An image of a batch."""

    path: Path
    """The input that it is named after."""
    scene: Scene
    stem: Path
    """The start of its results' paths, relative to the output folder."""
    span: tuple[float, float]
    """Where it starts and ends in the count of files that are done."""
    notes: tuple[str, ...]
    """What there is to say of its whole file, if it is the first image of it."""
    listed_in: Path
    number: int
    """The file that was opened to list it, and its place in that list."""
    fingerprint: Callable[[Path], str]

    def source(self) -> dict[str, Any]:
        """What a record says of it, so that a later run knows it again."""
        real = self.path.resolve()
        own = real if real in self.scene.files else self.scene.files[0]
        source = {"name": self.path.name, "fingerprint": self.fingerprint(own)}
        if self.scene.name:
            source["scene"] = self.scene.name
        if others := [self.fingerprint(file) for file in self.scene.files if file != own]:
            source["members"] = hashlib.sha256(" ".join(others).encode()).hexdigest()
        return source


def find_images(inputs: Inputs) -> Iterator[BatchImage | Outcome]:
    """Each image that has pixels in the inputs, and a failure for each input that gives none.

    Files are opened one at a time. A set is listed once, at the first of its files.
    """
    waiting = {Path(os.path.realpath(one.path)): one for one in inputs.files}
    taken = {str(one.stem).casefold() for one in inputs.files}
    while waiting:
        done, (real, one) = len(inputs) - len(waiting), next(iter(waiting.items()))
        try:
            _check_is_no_folder(one.path)
            contents = list_images(one.path)
        except Exception as error:  # whatever one file does, the others must still run
            del waiting[real]
            yield Outcome(one.path, "failed", one_line(error))
            continue
        owners = [_owner(scene, real, waiting) for scene in contents.scenes]
        owned = [(number, owner) for number, owner in enumerate(owners) if owner]
        if one not in owners:
            yield Outcome(one.path, "failed", "the description of its set gives it no plane")
        for file in [
            real,
            *(file for number, _ in owned for file in contents.scenes[number].files),
        ]:
            waiting.pop(file, None)
        step = (len(inputs) - len(waiting) - done) / max(len(owned), 1)
        remembered = cache(fingerprint)
        for count, (number, owner) in enumerate(owned):
            scene, span = contents.scenes[number], (done + count * step, done + (count + 1) * step)
            stem, notes = _stem(owner, scene, taken), () if count else tuple(contents.notes)
            yield BatchImage(owner.path, scene, stem, span, notes, one.path, number, remembered)


def fingerprint(path: Path) -> str:
    """A mark of the content: a hash for small files, and sizes and times for the rest."""
    if path.is_file() and path.stat().st_size <= _HASHED_BYTES:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    size = latest = 0
    for one in path.rglob("*") if path.is_dir() else [path]:
        if one.is_file() and (one == path or not is_clutter(one.name)):
            stat = one.stat()
            size, latest = size + stat.st_size, max(latest, stat.st_mtime_ns)
    return f"{size} bytes, {latest}"


def _check_is_no_folder(path: Path) -> None:
    if os.path.isdir(path) and not is_image(path):
        try:
            os.listdir(path)
        except OSError as error:
            raise ValueError(f"the folder cannot be read: {error.strerror or error}") from error
        raise ValueError("the folder holds no images")


def _owner(scene: Scene, opened: Path, waiting: dict[Path, Input]) -> Input | None:
    """The input that a scene is named after: the one opened, or another that holds its pixels."""
    if opened in scene.files or opened in scene.files[0].parents:
        return waiting[opened]
    return next((waiting[file] for file in scene.files if file in waiting), None)


def _stem(owner: Input, scene: Scene, taken: set[str]) -> Path:
    """The input's stem with the scene's name, and a mark if that is some other image's."""
    if not scene.name:
        return owner.stem
    stem = owner.stem.with_name(f"{owner.stem.name}_{scene.name}")
    while str(stem).casefold() in taken:
        stem = stem.with_name(f"{stem.name}_{digest(owner.path)}")
    taken.add(str(stem).casefold())
    return stem
