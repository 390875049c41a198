"""Keep outputs off the inputs."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from napari_elastica.files.formats import is_image


class Guard:
    """Knows inputs as the file system does, since two spellings can name one file."""

    def __init__(self) -> None:
        self._inputs: set[Hashable] = set()
        self._holders: set[Hashable] = set()
        self._folders: set[Path] = set()

    def protect(self, paths: Iterable[Path]) -> None:
        """Add inputs."""
        for path in (Path(os.path.realpath(one)) for one in paths):
            self._inputs.add(_identity(path))
            self._holders |= {_identity(one) for one in path.parents if one not in self._folders}
            self._folders.update(path.parents)

    def check(self, target: Path) -> None:
        """Refuse a path that is an input, holds one, or lies in one."""
        place = Path(os.path.realpath(target))
        within = (parent for parent in place.parents if _identity(parent) in self._inputs)
        own = _identity(place)
        if own in self._inputs or own in self._holders or any(map(is_image, within)):
            raise ValueError(
                f"{target} is an input or lies in one, and inputs are never overwritten"
            )


def _identity(path: Path) -> Hashable:
    try:
        stat = path.stat()
    except OSError:
        return str(path)
    # Some network drives number no files. They ignore case.
    return (stat.st_dev, stat.st_ino) if stat.st_ino else str(path).casefold()
