"""Run one step over arrays in memory."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.layout import Index, key_of, overlap, relative, shape_of
from napari_elastica.job.piece import Piece
from napari_elastica.job.setup import Setup
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain, relay
from napari_elastica.models.threads import in_threads
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import Decomposition
from napari_elastica.steps.step import Patch, Step

Read = Callable[[Index], Sequence[Piece]]
"""Gives a step's inputs at an index of the whole image."""


def patches_of(step: Step, plan: Plan, box: Index) -> Iterator[tuple[Setup, Patch]]:
    """All the work for a box of the image, each patch with the setup of its channel."""
    for plane in plan.layout.indices(box):
        setup = plan.setups[plan.layout.channel_of(plane)]
        if step.has_work(setup.parameters):
            yield from ((setup, patch) for patch in step.patches(plan.layout, plane))


def reach(step: Step, plan: Plan, box: Index) -> Index:
    """The smallest box that holds this one, and all that a step reads for it."""
    reads = [box, *(read for _, patch in patches_of(step, plan, box) for read in patch.reads)]
    return tuple(
        slice(min(cut.start for cut in cuts), max(cut.stop for cut in cuts))
        for cuts in zip(*reads, strict=True)
    )


def run_step(
    step: Step, plan: Plan, read: Read, box: Index, workers: int
) -> Generator[float, None, list[Floats]]:
    """What a step finds in a box. It yields the share that is done."""
    work = list(patches_of(step, plan, box))
    totals, done = [np.zeros(shape_of(box), np.float32) for _ in range(step.num_found)], 0

    def find(setup: Setup, patch: Patch, reads: list[Callable[[], Any]]) -> Any:
        prepared: list[Any] = []
        for get in reversed(reads):  # newest first: other threads are preparing the rest
            prepared.insert(0, get())
            yield
        return patch.crop((yield from step.find(setup, patch, prepared)))

    def prepare(setup: Setup, index: Index) -> Any:
        return step.prepare(setup, *read(index))

    def tasks() -> Iterator[Any]:
        # Keep only the latest patch's reads, so that memory holds just the frames around it.
        shared: dict[object, Callable[[], Any]] = {}
        for setup, patch in work:
            shared = {
                key_of(index): shared.get(key_of(index)) or _once(partial(prepare, setup, index))
                for index in patch.reads
            }
            yield find(setup, patch, list(shared.values()))

    def add(found: list[Floats]) -> None:
        nonlocal done
        add_up(totals, box, [(work[done][1].kept, found)])
        done += 1

    yield from relay(in_threads(tasks(), min(workers, len(work)), add), lambda _: done / len(work))
    return totals


def add_up(
    totals: list[Floats], box: Index, shares: Iterable[tuple[Index, Sequence[Floats]]]
) -> list[Floats]:
    """Add what was found at some indices to the totals of a box, where they overlap."""
    for index, found in shares:
        if (both := overlap(index, box)) is not None:
            for total, values in zip(totals, found, strict=True):
                total[relative(both, box)] += values[relative(both, index)]
    return totals


def inputs_of(parts: Decomposition[Any]) -> list[Any]:
    """The arrays that a step after the solve reads. The last is the mask."""
    return [parts.reconstructed, parts._unstriped, parts._outside]


def as_pieces(*arrays: NDArray[Any]) -> list[Piece]:
    """Turn crops of the arrays from ``inputs_of`` into pieces. The last array is their mask."""
    return [Piece(pixels, arrays[-1]) for pixels in arrays[:-1]]


def reader_of(parts: Decomposition[Floats], index: Index) -> Read:
    """Read from parts that cover this index of the image."""
    arrays = inputs_of(parts)
    return lambda read: as_pieces(*(array[relative(read, index)] for array in arrays))


def run_on_request(
    step: Step, plan: Plan, workers: int, parts: Decomposition[Floats], pause: Callable[[], object]
) -> list[Floats]:
    """Run a step on parts in memory, given the plan for just those. ``pause`` may cancel it."""
    whole = plan.layout.index({})
    running = run_step(step, plan, reader_of(parts, whole), whole, workers)
    return drain(relay(running, lambda _: pause()))


def _once(function: Callable[[], Any]) -> Callable[[], Any]:
    """Call a function on first use. Other threads wait for its result."""
    lock, cached = threading.Lock(), cache(function)

    def get() -> Any:
        with lock:
            return cached()

    return get
