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
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS, **options)(function))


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
