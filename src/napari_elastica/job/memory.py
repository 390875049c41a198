"""How much memory a decomposition takes."""

import math

import numpy as np

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Layout
from napari_elastica.job.machine import available_bytes as available_bytes

_RESULT_BYTES = 25
_SOLVER_BYTES = 75


def needed_bytes(source: ArrayLike, layout: Layout, workers: int, of_steps: int = 0) -> int:
    """An estimate for the parts, the solvers that run at once, and loading the image.

    ``of_steps`` is what the steps need for each value.
    """
    is_loaded = isinstance(source, np.ndarray) and not isinstance(source, np.memmap)
    loading = 0 if is_loaded else source.dtype.itemsize
    solving = min(workers, layout.num_solves) * layout.colours * math.prod(layout.pixels)
    return math.prod(layout.shape) * (_RESULT_BYTES + of_steps + loading) + solving * _SOLVER_BYTES


def check_memory(source: ArrayLike, layout: Layout, workers: int, of_steps: int = 0) -> None:
    """Refuse an image that will not fit, before any of it is loaded."""
    needed, available = needed_bytes(source, layout, workers, of_steps), available_bytes()
    if needed > available:
        raise MemoryError(
            f"decomposing shape {layout.shape} at once needs about {needed / 1e9:,.1f} GB, but "
            f"{available / 1e9:,.1f} GB is available; use decompose_lazy, which works by plane "
            "and by tile"
        )
