"""Refuse to write where that would destroy the user's data.

``check_replaceable`` needs no knowledge of the sources, and runs for every file that is written.
A ``Guard`` adds the sources that its caller knows of.
"""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import zarr

from napari_elastica.storage.digests import holds_pixels
from napari_elastica.storage.logs import quietly
from napari_elastica.storage.records import RECORD_KEY, is_ours
from napari_elastica.storage.stores import ZARR_METADATA, is_store

_OWN_ATTRIBUTES = {RECORD_KEY, "ome", "multiscales", "omero"}
_CLUTTER = (".ds_store", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory")
_in_force: ContextVar[tuple["Guard", ...]] = ContextVar("guards", default=())


class Guard:
    """Sources that must not be overwritten. Links count as what they lead to.

    ``digests`` are the ``pixel_digests`` of sources in memory, whose files are not known.
    """

    def __init__(self, digests: Iterable[str] = ()) -> None:
        self._digests = set(digests)
        self._sources = _Places()
        self._holders = _Places()
        """The folders that contain a source, at any depth."""
        self._closed = _Places()
        """The folders that must not be written into."""

    def protect(self, paths: Iterable[Path], close_folders: bool = False) -> None:
        """Add sources. With ``close_folders``, no folder among them may be written into."""
        for path in (spelling for entry in paths for spelling in _spellings(entry)):
            self._sources.add([path])
            self._holders.add(path.parents)
            if os.path.isdir(path) and (close_folders or is_store(path)):
                self._closed.add([path, *filter(is_store, path.parents)])

    def check(self, target: Path) -> None:
        """Refuse a path that is a source, holds one, or lies in one or in its store."""
        for place in _spellings(target):
            if place in self._sources:
                relation = "is the source image of a layer or a run"
            elif place in self._holders:
                relation = "holds a source image"
            elif any(parent in self._closed for parent in place.parents):
                relation = "lies in a source image, or in the store that holds one"
            else:
                continue
            raise _refusal(target, relation)
        if self._digests and os.path.isfile(target) and not is_ours(target):
            with quietly():
                if holds_pixels(target, self._digests):
                    raise _refusal(target, "holds the pixels of a source image")

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Within this block, check every file that this thread writes."""
        token = _in_force.set((*_in_force.get(), self))
        try:
            yield
        finally:
            _in_force.reset(token)


def _refusal(target: Path, relation: str) -> ValueError:
    return ValueError(
        f"{target} {relation}, and inputs are never overwritten; choose another place"
    )


def is_clutter(name: str) -> bool:
    """Whether a file is one that file managers leave in the folders that they show."""
    return name.lower() in _CLUTTER or name.startswith("._")


def check_replaceable(target: Path) -> None:
    """Refuse to replace a folder, unless we wrote all that is in it, or to damage a zarr store."""
    for guard in _in_force.get():
        guard.check(target)
    for place in _spellings(target):
        nodes = map(_node, filter(is_store, place.parents))
        if place.name in ZARR_METADATA or any(isinstance(node, zarr.Array) for node in nodes):
            raise ValueError(f"{target} is a part of a zarr store; choose another place")
    if not os.path.isdir(target):
        return
    attributes = dict(node.attrs) if isinstance(node := _node(target), zarr.Group) else {}
    if RECORD_KEY not in attributes:
        raise FileExistsError(
            f"{target} is a folder that napari-elastica did not write, so it is not replaced; "
            "choose another name"
        )
    if added := next(_additions(target, attributes), None):
        raise FileExistsError(
            f"{target} is not replaced, since {added} was added to it; choose another name"
        )


def _spellings(path: Path) -> list[Path]:
    """A path with its links resolved, and as it is written, since a store may hold links."""
    real = Path(os.path.realpath(path))
    return [real] if ".." in path.parts else list(dict.fromkeys([real, path.absolute()]))


def _node(folder: Path) -> Any:
    try:
        return zarr.open(folder, mode="r")
    except Exception:  # any failure means that it is no zarr array or group
        return None


def _additions(store: Path, attributes: dict[str, Any]) -> Iterator[str]:
    """What one of our OME-Zarr images holds besides its metadata and the chunks of its levels."""
    ome = attributes.get("ome", attributes)
    for key in sorted({*attributes, *ome} - _OWN_ATTRIBUTES - {"version"}):
        yield f"the attribute {key!r}"
    levels = {level["path"] for im in ome.get("multiscales", [])[:1] for level in im["datasets"]}
    for folder, folders, files in os.walk(store, onerror=_raise):
        within = Path(folder).relative_to(store)
        depth = len(within.parts)
        for name in (*folders, *files):
            is_chunk = name.isdigit() or (name, depth) == ("c", 1)
            is_metadata = name in ZARR_METADATA and depth < 2
            if not ((is_chunk if depth else name in levels) or is_metadata or is_clutter(name)):
                yield str(within / name)


def _raise(error: OSError) -> None:
    raise error


class _Places:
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
