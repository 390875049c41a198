"""Tell whether two paths lead to one file or folder, on drives with and without steady inodes."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from pathlib import Path


class Places:
    """A set of absolute paths, which also contains other ways to reach them.

    Inode numbers alone do not tell: some network drives have none or keep changing them, and a
    program that saves a file again gives it a new one. So they only count as they are now.
    """

    def __init__(self) -> None:
        self._paths: set[Path] = set()
        self._alike: defaultdict[Hashable, list[Path]] = defaultdict(list)

    def add(self, paths: Iterable[Path]) -> None:
        """Add paths, which need not exist."""
        for path in set(paths) - self._paths:
            self._paths.add(path)
            for key in _keys(path):
                self._alike[key].append(path)

    def __contains__(self, path: Path) -> bool:
        alike = (other for key in _keys(path) for other in self._alike.get(key, ()))
        return path in self._paths or any(_is_same(path, other) for other in alike)


def _keys(path: Path) -> list[Hashable]:
    """What another path to the same place shares with this one: its name, or its inode."""
    try:
        stat = path.stat()
    except OSError:
        return [_folded(path.name)]
    return [_folded(path.name), *[(stat.st_dev, stat.st_ino)] * bool(stat.st_ino)]


def _is_same(path: Path, other: Path) -> bool:
    try:
        first, second, again = path.stat(), other.stat(), path.stat()
    except OSError:
        return False
    is_steady = first.st_ino != 0 and os.path.samestat(first, again)
    if is_steady and os.path.samestat(first, second):
        return True
    # A drive may ignore case and number each spelling anew, and one share may be mounted twice.
    is_respelled = _folded(str(path)) == _folded(str(other))
    is_twin = (first.st_size, first.st_mtime_ns) == (second.st_size, second.st_mtime_ns)
    return is_twin and (is_respelled or not is_steady or first.st_dev != second.st_dev)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
