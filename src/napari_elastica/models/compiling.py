"""The one way in which this package compiles kernels.

numba compiles a kernel at its first call after installing, while the user waits. These rules keep
that wait short, and ``benchmarks/start.py`` measures it:

- Allocate arrays in Python and pass them in. Within a kernel, each NumPy function is compiled
  too, once for each set of argument types.
- Copy and fill with loops. Assigning an array to a slice compiles the text of an error message,
  which alone takes over a second.
- Call a kernel with one set of argument types only.
- Keep helpers shallow. A helper is optimised by itself, and again in each function above it.
"""

import math
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

CACHE_LINE = 16
"""The number of float32 values in one line of the processor's cache."""

# Kernels are serial and release the GIL. numba's own ``parallel=True`` aborts the process when
# two threads enter it, which a preview beside a run would do. NumPy's error model drops the
# zero-division checks that keep a loop from being vectorised. Nothing calls a kernel from C.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a loop on first use, and cache it on disk where a folder is writable."""
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        with suppress(RuntimeError, OSError):  # numba found no folder that it can write to
            compiled.enable_caching()
            compiled._cache = _Cache(compiled._cache)
    return cast(_Function, compiled)


def fused(function: _Function) -> _Function:
    """A ``kernel`` for finite numbers, whose sums and products may be fused and reordered.

    It must call ``inlined`` functions only. Another such kernel would round in one way when it has
    just been compiled, and in another when it comes from the cache.
    """
    return kernel(function, fastmath=True)


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it. Called from Python, it runs uncompiled.

    Its arguments must be finite: it may use the processor's reciprocal roots, refined to float32.
    It must stand in the file of those kernels, since numba's cache watches that file alone.
    """
    # Unlike ``njit``, this does not compile the helper again for each constant that it is given.
    return register_jitable(forceinline=True, fastmath=True, **_OPTIONS)(function)


def aligned_zeros(*shape: int) -> NDArray[np.float32]:
    """An array of zeros that starts on a cache line, where SIMD code reads it fastest."""
    size = math.prod(shape)
    memory = np.zeros(size + CACHE_LINE, np.float32)
    skip = -memory.ctypes.data // memory.itemsize % CACHE_LINE
    return memory[skip : skip + size].reshape(shape)


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Within this block, call ``notify`` once, just before the first of our kernels is compiled.

    It runs on the thread that compiles. Loading a kernel from the cache does not count, and
    neither does compiling in another process, such as a worker of a dask cluster.
    """
    with event.install_listener("numba:compile", _FirstCompile(notify)):
        yield


class _Cache:
    """numba's cache on disk, which stops no run. What it cannot load is compiled again."""

    def __init__(self, cache: Any) -> None:
        self._cache, self.cache_path, self.flush = cache, cache.cache_path, cache.flush
        cache._cache_file = _CheckedFiles(cache._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._cache.load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # numba cannot add to a damaged index
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # the disk is full or read-only, and the index may be damaged
            self._cache.save_overload(sig, data)


class _CheckedFiles:
    """A kernel's index and data files, with a check that an entry is intact and the right one.

    Damaged machine code would crash the process. And numba writes the index first, so after a
    failed write it can name a data file of an older release or of another processor.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush
        self._stamp = numba.__version__, files._source_stamp

    def save(self, key: object, data: object) -> None:
        packed = self._files._dump((key, self._stamp, data))
        # Under a key of its own, since releases without this check may share the folder.
        self._files.save(("checked", key), (zlib.crc32(packed), packed))

    def load(self, key: object) -> object:
        entry = self._files.load(("checked", key))
        if entry is None or entry[0] != zlib.crc32(entry[1]):
            return None
        its_key, its_stamp, data = pickle.loads(entry[1])
        return data if (its_key, its_stamp) == (key, self._stamp) else None


class _FirstCompile(event.Listener):
    """numba sends its events under its compiler's lock, so two threads cannot both be first."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify, self._is_done = notify, False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self._is_done and module.startswith(f"{__package__}."):
            self._is_done = True
            self._notify()

    def on_end(self, _: Any) -> None:
        pass
