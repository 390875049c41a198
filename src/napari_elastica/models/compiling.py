"""The one way in which this package compiles kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels are serial and release the GIL. numba's own ``parallel=True`` aborts the process when
# two threads enter it, which a preview beside a run would do. NumPy's error model drops the
# zero-division checks that keep a loop from being vectorised.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile a loop on first use, and cache it on disk where a folder is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS, **options)(function))


def fused(function: _Function) -> _Function:
    """A ``kernel`` of finite numbers, whose sums and products may be fused and reordered.

    It must call ``inlined`` functions only. Another such kernel would round in one way when it has
    just been compiled, and in another when it comes from the cache.
    """
    return kernel(function, fastmath=True)


def inlined(function: _Function) -> _Function:
    """Compile a function into the kernels that call it.

    Its arguments must be finite: it may use the processor's reciprocal roots, refined to float32.
    It must stand in the file of those kernels, since numba's cache watches that file alone.
    """
    return cast(_Function, numba.njit(forceinline=True, fastmath=True, **_OPTIONS)(function))
