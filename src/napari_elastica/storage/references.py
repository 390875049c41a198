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
