"""The cores and memory that this process may use, which a container or Slurm may limit.

dask reads some of these limits too, but it is slow to import, and it misses the memory limit of a
nested control group, which is where Slurm sets it.
"""

import math
import os
import sys
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20


def count_cores() -> int:
    """The cores that this process may keep busy."""
    affinity = getattr(os, "sched_getaffinity", None)
    allowed = len(affinity(0)) if affinity else os.cpu_count() or 1
    limits = [allowed, _setting("SLURM_CPUS_PER_TASK")]
    for group in _groups("cpu"):
        quota = _words(group / "cpu.max")
        quota = quota or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0].isdigit():
            limits.append(math.ceil(int(quota[0]) / int(quota[1])))
    return min(filter(None, limits))


def count_workers(workers: int | None) -> int:
    """The number of threads to use: by default, the cores that this process may run on."""
    if workers is None:
        return count_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    return int(workers)


def total_bytes() -> int:
    """The most memory that this process may have."""
    return min([int(psutil.virtual_memory().total), *(limit for limit, _ in _memory_limits())])


def available_bytes() -> int:
    """The memory that can still be allocated without swapping or being killed."""
    left = (max(limit - used, 0) for limit, used in _memory_limits())
    return min([int(psutil.virtual_memory().available), *left])


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Yield each limit and its usage. The file cache can be reclaimed, so it is not counted."""
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            for limit in filter(str.isdigit, _words(group / name)):
                words = _words(group / "memory.stat")
                stat = dict(zip(words[::2], map(int, words[1::2]), strict=False))
                yield int(limit), stat.get("anon", stat.get("total_rss", 0))
    cores = _setting("SLURM_CPUS_ON_NODE")
    limits = [(_setting("SLURM_MEM_PER_NODE") or _setting("SLURM_MEM_PER_CPU") * cores) * _MEBIBYTE]
    if sys.platform == "linux":
        import resource

        limits += resource.getrlimit(resource.RLIMIT_RSS)
    yield from ((limit, psutil.Process().memory_info().rss) for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups of version 1 and 2, and those above them."""
    for line in _words(_MEMBERSHIP):
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            leaf = Path(name.lstrip("/"))
            yield from (_GROUPS / controllers / group for group in (leaf, *leaf.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").split()
    except OSError:
        return []


def _setting(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdigit() else 0
