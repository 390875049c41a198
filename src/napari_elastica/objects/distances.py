"""The Euclidean distance transform, for objects that are a few dozen pixels wide."""

import math
from collections.abc import Sequence

import numpy as np

from napari_elastica.models.compiling import kernel
from napari_elastica.models.dtypes import Flags, Floats


def distances(inside: Flags, spacing: Sequence[float]) -> Floats:
    """Each pixel's distance from the nearest one outside.

    SciPy's ``distance_transform_edt`` gives the same, but spends its time on the background too.
    """
    squares = np.where(np.ascontiguousarray(inside), np.float32(np.inf), np.float32(0))
    for axis, step in enumerate(spacing):
        lines = squares.reshape(math.prod(inside.shape[:axis]), inside.shape[axis], -1)
        squares = lines.copy()
        _along_axis(lines, step * step, squares)
    return np.sqrt(squares).reshape(inside.shape)


@kernel
def _along_axis(squares: Floats, step_squared: float, out: Floats) -> None:
    """Lower each squared distance by way of its neighbours along the middle one of three axes."""
    count, length, inner = squares.shape
    for n in range(count):
        for y in range(length):
            for x in range(inner):
                k = 1
                while k < length and k * k * step_squared < out[n, y, x]:
                    for other in (y - k, y + k):
                        if 0 <= other < length:
                            through = squares[n, other, x] + k * k * step_squared
                            if through < out[n, y, x]:
                                out[n, y, x] = through
                    k += 1
