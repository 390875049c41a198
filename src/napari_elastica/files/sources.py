"""Find the files that an image depends on, so that a ``Guard`` can protect them."""

import gc
import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import zarr
from dask.highlevelgraph import HighLevelGraph

from napari_elastica.digests import plane_digests
from napari_elastica.files.formats import list_images, read_image
from napari_elastica.files.guard import Guard, refusal
from napari_elastica.files.records import is_ours

# The search takes about a second for this many.
_MAX_OBJECTS = 500_000
_MAX_PATH = 4096
_MAX_PLANES = 64


class SourceGuard(Guard):
    """A guard for some images, and for the other files of their data sets.

    ``digests`` are the ``pixel_digests`` of sources in memory, whose files are not known.
    """

    def __init__(self, sources: Iterable[Path], digests: Iterable[str] = ()) -> None:
        super().__init__()
        self._digests = set(digests)
        self._unlisted = set(sources)
        self.protect(self._unlisted, close_folders=True)

    def check(self, target: Path) -> None:
        """Refuse a target that would harm them."""
        super().check(target)
        if self._unlisted and os.path.isfile(target):  # listing is slow, and members exist
            self.protect(_members(self._unlisted))
            self._unlisted = set()
            super().check(target)
        is_foreign = self._digests and os.path.isfile(target) and not is_ours(target)
        if is_foreign and not self._digests.isdisjoint(_digests_in(target)):
            raise refusal(target, "holds the pixels of a source image")


def files_behind(data: object) -> set[Path]:
    """The files and stores that an array reads, if it is lazy or mapped into memory.

    Arrays have no common way to tell, and dask graphs wrap them in many ways. So this follows
    the references from the array, nearest first, to zarr arrays, memory maps and names of files.
    """
    graph = getattr(data, "dask", None)
    # Each step of a graph is searched apart, so that a huge one cannot hide the others.
    steps = graph.layers.values() if isinstance(graph, HighLevelGraph) else [data]
    return {file for step in steps for file in _search(step)}


def _search(data: object) -> set[Path]:
    found: set[Path] = set()
    waiting, seen = deque([data]), {id(data): data}
    while waiting and len(seen) < _MAX_OBJECTS:
        one = waiting.popleft()
        if path := _named_by(one):
            found.add(path.absolute())
            continue
        for other in _references(one):
            if id(other) not in seen:
                seen[id(other)] = other
                waiting.append(other)
    return found


def _members(sources: set[Path]) -> set[Path]:
    members: set[Path] = set()
    for source in sources:
        if source.resolve() not in members:
            with suppress(ValueError):  # it is gone, or is of a kind that only napari reads
                members.update(file for one in list_images(source).scenes for file in one.files)
    return members


def _digests_in(file: Path) -> Iterator[str]:
    """The digests of the first planes of a file, if it can be read."""
    with suppress(Exception):  # decoders raise all kinds on damaged files
        image = read_image(file)
        y, x = image.axes.index("Y"), image.axes.index("X")
        others = [n for axis, n in enumerate(image.data.shape) if axis not in (y, x)]
        for position in islice(np.ndindex(*others), _MAX_PLANES):
            yield from plane_digests(image.data, position, y, x)


def _named_by(one: object) -> Path | None:
    if isinstance(one, zarr.Array) and isinstance(one.store, zarr.storage.LocalStore):
        return one.store.root / one.path
    if isinstance(one, np.memmap) and one.filename:
        return Path(one.filename)
    is_name = isinstance(one, str) and len(one) < _MAX_PATH and "." in one
    if isinstance(one, str | Path) and (is_name or isinstance(one, Path)):
        is_store = str(one).lower().endswith(".zarr") and os.path.isdir(one)
        return Path(one) if is_store or os.path.isfile(one) else None
    return None


def _references(one: object) -> Iterator[object]:
    """What an object holds. Modules, classes and globals would lead to the whole program."""
    if isinstance(one, np.ndarray):
        yield one.base
    elif isinstance(one, FunctionType):
        yield from (one.__closure__, one.__defaults__)
    elif not isinstance(one, type | ModuleType):
        yield from gc.get_referents(one)
