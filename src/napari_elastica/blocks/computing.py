"""Read, compute and write dask arrays, on local threads or on a cluster, with progress."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute

from napari_elastica.job.arrays import ArrayLike, load

Report = Callable[[float], object]
"""Is called with the fraction that is done. It cancels the work by raising."""
Compute = Callable[[Sequence[Any], Report], Sequence[Any]]

_CONNECT_SECONDS = 10


@contextmanager
def computer(workers: int, scheduler: str | None = None) -> Iterator[Compute]:
    """A function that computes collections together, here or at a scheduler's address."""
    if scheduler is None:
        yield partial(compute_here, workers)
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a dask scheduler at {scheduler}: {error}") from error
    with client:
        yield partial(_compute_on, client)


def compute_here(workers: int, collections: Sequence[Any], report: Report) -> Sequence[Any]:
    """Use dask's threaded scheduler. No task is still running when this returns or raises."""

    def after_task(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
        left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
        report(len(state["finished"]) / (len(state["finished"]) + left))

    callbacks = [(None, None, None, after_task, None)]
    with ThreadPoolExecutor(workers, thread_name_prefix="elastica") as pool:
        return compute(
            *collections, scheduler="threads", pool=pool, callbacks=callbacks, optimize_graph=False
        )


def _compute_on(client: Any, collections: Sequence[Any], report: Report) -> Sequence[Any]:
    from distributed import as_completed, futures_of

    held = client.persist(list(collections), optimize_graph=False)
    futures = futures_of(held)
    try:
        for count, future in enumerate(as_completed(futures, loop=client.loop), start=1):
            if future.status != "finished":
                future.result()
            report(count / len(futures))
        return client.compute(held, sync=True)
    finally:
        client.cancel(futures)


def as_dask(data: ArrayLike, chunks: Any) -> da.Array:
    """Wrap an array for dask. Unlike ``from_array``, this does not copy one that is in memory."""
    if isinstance(data, da.Array):
        return data
    return da.map_blocks(
        partial(_read, data),
        chunks=da.core.normalize_chunks(chunks, data.shape, dtype=data.dtype),
        meta=np.empty((0,) * len(data.shape), data.dtype),
        name=f"read-{uuid.uuid4().hex}",
    )


def _read(data: ArrayLike, block_info: Any = None) -> Any:
    return load(data[place_of(block_info[None])])


def place_of(info: dict[str, Any]) -> tuple[slice, ...]:
    """The index of a block, from its entry in dask's ``block_info``."""
    return tuple(slice(*ends) for ends in info["array-location"])
