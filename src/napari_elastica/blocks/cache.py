"""Remember recent blocks, so that asking for one part after another solves each block once.

Within one ``compute`` dask shares the work itself. napari computes each layer apart.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from dask.sizeof import sizeof

from napari_elastica.job.machine import total_bytes

# Blocks of any plane are cached up to the first limit. Those of the planes requested last, which
# are the ones on screen, are cached up to the second.
_HISTORY_BYTES = 256 * 2**20
_CURRENT_BYTES = total_bytes() // 4
_CURRENT_PLANES = 4


class Key(NamedTuple):
    """The plane or volume that a result belongs to, and the result's name within it."""

    plane: tuple[str, Hashable]
    """The token of its graph, and its position."""
    name: Hashable


_lock = threading.Lock()
_results: OrderedDict[Key, Future[Any]] = OrderedDict()
_sizes: dict[Key, int] = {}


def remembered(key: Key | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the function, unless a call with this key was made or is under way."""
    if key is None:
        return function(*arguments)
    mine: Future[Any] = Future()
    with _lock:
        future = _results.setdefault(key, mine)
        _results.move_to_end(key)
    if future is mine:
        try:
            result = function(*arguments)
        except BaseException as error:
            with _lock:
                del _results[key]
            mine.set_exception(error)
            raise
        mine.set_result(result)
        with _lock:
            _sizes[key] = sizeof(result)
            _evict()
    return future.result()


def forget(token: str) -> None:
    """Drop all cached results of the graph that has this token."""
    with _lock:
        for key in [key for key in _sizes if key.plane[0] == token]:
            del _sizes[key], _results[key]


def own_copy(block: Any, name: str) -> Any:
    """Copy one part of a block, so that no caller can change the cache."""
    return np.array(block[name])


def _evict() -> None:
    total = sum(_sizes.values())
    if total <= _HISTORY_BYTES:
        return
    current = list(dict.fromkeys(key.plane for key in reversed(_results)))[:_CURRENT_PLANES]
    for key in [key for key in _results if key in _sizes]:
        if total > (_CURRENT_BYTES if key.plane in current else _HISTORY_BYTES):
            total -= _sizes.pop(key)
            del _results[key]
