"""Share work among threads: kernels by bands of an array, and generators as whole tasks."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from itertools import islice, pairwise
from typing import Any, NamedTuple, TypeVar

Band = tuple[int, int]
Task = Callable[[int, int], None]
Stages = Generator[None, None, None]
_Step = TypeVar("_Step")
_Result = TypeVar("_Result")

# With fewer values per thread than this, waking a thread costs more than it saves.
_MIN_SHARE = 60_000
# A band with more values than this does not stay in the cache between two steps.
_MAX_BAND = 600_000
# The values in a slab, so that NumPy's temporaries stay in the cache, and the slabs per stage.
_SLAB, _STAGE = 2**17, 32


class Stage(NamedTuple):
    """A task, and the margins that it must leave at a band's ends while other bands run."""

    task: Task
    after_start: int = 0
    before_stop: int = 0


class Team(ThreadPoolExecutor):
    """A thread pool that includes the calling thread, and lasts for one solve."""

    def __init__(self, workers: int, size: int) -> None:
        self._size = size
        self._workers = max(1, min(workers, size // _MIN_SHARE))
        super().__init__(self._workers, thread_name_prefix="elastica")

    def split(self, length: int, multiple: int, least: int = 1) -> list[Band]:
        """Cut an axis into bands of about ``least`` or more that start at multiples of a number.

        Aligned bands give each value the same SIMD lane for any number of workers.
        """
        count = self._workers * -(-self._size // (_MAX_BAND * self._workers))
        count = max(1, min(count, length // max(least, multiple)))
        cuts = [multiple * round(length * i / count / multiple) for i in range(count)]
        return list(pairwise([*cuts, length]))

    def run(self, task: Task, bands: Sequence[Band]) -> None:
        """Call ``task(start, stop)`` for every band, and wait for all."""
        waiting = iter(bands)

        def work() -> None:
            for start, stop in waiting:
                task(start, stop)

        helpers = [self.submit(work) for _ in range(min(self._workers, len(bands)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():  # one that has not woken yet has nothing left to do
                helper.result()

    def sweep(self, stages: Sequence[Stage], bands: Sequence[Band]) -> None:
        """Run stages in turn, where each needs the last one's result on nearby rows.

        A thread takes the inside of a band through all stages while it is in the cache, and the
        seams between bands follow. That spares the threads a wait after every stage.
        """
        length = bands[-1][1]

        def inside(start: int, stop: int) -> None:
            for task, after, before in stages:
                task(start + after if start else 0, stop - before if stop < length else length)

        def seam(cut: int, _: int) -> None:
            for task, after, before in stages:
                if after or before:
                    task(cut - before, cut + after)

        self.run(inside, bands)
        self.run(seam, bands[1:])


def in_threads(
    tasks: Iterable[Generator[_Step, None, _Result]],
    workers: int,
    take: Callable[[_Result], object],
) -> Generator[_Step, None, None]:
    """Run generators side by side, and yield all their steps. Closing this stops them.

    ``take`` gets the results in the order of the tasks, so the number of threads changes no bit.
    Few tasks are begun ahead of the one that is due, so few results wait in memory.
    """
    if workers <= 1:
        for task in tasks:
            take((yield from task))
        return
    stop, steps = threading.Event(), queue.SimpleQueue[tuple[_Step, ...]]()

    def drive(task: Generator[_Step, None, _Result]) -> Any:
        with closing(task):
            try:
                while not stop.is_set():
                    steps.put((next(task),))
            except StopIteration as end:
                return end.value

    waiting, begun = iter(tasks), deque[Future[_Result]]()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="elastica")
    try:
        while True:
            for task in islice(waiting, 2 * workers - len(begun)):
                begun.append(pool.submit(drive, task))
                begun[-1].add_done_callback(lambda _: steps.put(()))
            if not begun and steps.empty():
                return
            yield from steps.get()
            while begun and begun[0].done():
                take(begun.popleft().result())
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def in_slabs(
    task: Callable[[slice], None], shape: Sequence[int], workers: int, least: int = 1
) -> Stages:
    """Call a task for cuts along the second axis of (channels, *pixels), yielding between stages.

    Each cut is at least ``least`` long. The cuts do not depend on the number of workers.
    """
    size, length = math.prod(shape), shape[1]
    slabs = list(pairwise([*range(0, length, max(_SLAB * length // size, least)), length]))
    # One cheap pass needs a larger array than a solve does before a thread pays off.
    with Team(workers, size // 8) as team:
        for first in range(0, len(slabs), _STAGE):
            team.run(lambda start, stop: task(slice(start, stop)), slabs[first : first + _STAGE])
            yield
