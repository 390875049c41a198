"""Notice that a source has changed or vanished since its reading began."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_elastica.storage.guard import is_clutter
from napari_elastica.storage.stores import is_store, vanished

# A close look at a file reads so many evenly spaced pieces of so many bytes.
_PIECES, _PIECE_BYTES = 16, 2**16


class Stamps:
    """The sizes and times of some files, and of the files at the top of some zarr stores.

    A ``close`` look takes in all of a store's chunks. It also hashes pieces of each plain file,
    since some drives keep times to 2 seconds only, and some programs restore them.
    """

    def __init__(self, sources: Iterable[Path] = (), close: bool = False) -> None:
        self._close = close
        self._stamps = {source: _stamp(source, close) for source in sources}
        self._stores = [source for source in self._stamps if is_store(source)]

    @classmethod
    def joined(cls, several: Iterable["Stamps"]) -> "Stamps":
        """All of some stamps that are not close ones. Of two for one source, the first counts."""
        joined = cls()
        for stamps in several:
            joined._stamps = stamps._stamps | joined._stamps
            joined._stores += stamps._stores
        return joined

    def check(self, sources: Iterable[Path] | None = None) -> None:
        """Raise an OSError if one of these sources, or of all, is not as it was first seen."""
        for source in self._stamps if sources is None else sources:
            if (now := _stamp(source, self._close)) is None:
                raise vanished(source)
            if self._stamps.setdefault(source, now) != now:
                raise OSError(f"{source} changed while it was in use; run it again")

    def check_stores(self) -> None:
        """A check that is quick enough for each block. A store that is gone reads as zeros."""
        for store in self._stores:
            if not is_store(store):
                raise vanished(store)

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Check after a block, also after one that fails: a change is then the likely cause."""
        try:
            yield
        except Exception:
            self.check()
            raise
        self.check()


def _stamp(source: Path, close: bool) -> bytes | None:
    digest = hashlib.sha256()
    try:
        is_folder = source.is_dir()
        for file in _files_in(source, close) if is_folder else [source]:
            stat = file.stat()
            digest.update(repr((str(file), stat.st_size, stat.st_mtime_ns)).encode())
        if close and not is_folder:
            with source.open("rb") as stream:
                for start in range(0, stat.st_size, max(stat.st_size // _PIECES, _PIECE_BYTES)):
                    stream.seek(start)
                    digest.update(stream.read(_PIECE_BYTES))
    except OSError:
        return None
    return digest.digest()


def _files_in(folder: Path, deep: bool) -> Iterator[Path]:
    with os.scandir(folder) as listing:
        entries = [entry for entry in listing if not is_clutter(entry.name)]
    for entry in sorted(entries, key=lambda entry: entry.name):
        if entry.is_file():
            yield Path(entry)
        elif deep and entry.is_dir(follow_symlinks=False):
            yield from _files_in(Path(entry), deep)
