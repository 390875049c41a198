"""Find the files that a lazy or memory-mapped array reads."""

import gc
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import zarr
from dask.highlevelgraph import HighLevelGraph

# The search takes about a second for this many.
_MAX_OBJECTS = 500_000
_MAX_PATH = 4096


class StorePath(type(Path())):  # type: ignore[misc]
    """The path of a zarr store. When it is gone, nothing else tells it from a file's."""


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
    paths: set[Path] = set()
    waiting, seen = deque([data]), {id(data): data}
    while waiting and len(seen) < _MAX_OBJECTS:
        item = waiting.popleft()
        if path := _named_by(item):
            paths.add(path.absolute())
            continue
        for other in _references(item):
            if id(other) not in seen:
                seen[id(other)] = other
                waiting.append(other)
    return paths


def _named_by(item: object) -> Path | None:
    if isinstance(item, zarr.Array) and isinstance(item.store, zarr.storage.LocalStore):
        return StorePath(item.store.root, item.path)
    if isinstance(item, np.memmap) and item.filename:
        return Path(item.filename)
    is_name = isinstance(item, str) and len(item) < _MAX_PATH and "." in item
    if isinstance(item, str | Path) and (is_name or isinstance(item, Path)):
        if str(item).lower().endswith(".zarr") and os.path.isdir(item):
            return StorePath(item)
        return Path(item) if os.path.isfile(item) else None
    return None


def _references(item: object) -> Iterator[object]:
    """What an object holds. Modules, classes and globals would lead to the whole program."""
    if isinstance(item, np.ndarray):
        yield item.base
    elif isinstance(item, FunctionType):
        yield from (item.__closure__, item.__defaults__)
    elif not isinstance(item, type | ModuleType):
        yield from gc.get_referents(item)
