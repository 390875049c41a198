"""How far an image is reduced: to its thumbnail, and to the cells of a fit."""

import math
from collections.abc import Sequence

import numpy as np

# The cells of a fit, by the number of axes; and the least pixels that a cell averages along each.
_CELLS = {2: 160**2, 3: 56**3}
_LEAST_SIDE = {2: 3, 3: 2}
_MAX_VALUES = 2048**2


def cell_side(pixels: Sequence[int], spacing: Sequence[float]) -> float:
    """The length in pixels of the cells that suit an image of this shape."""
    side = float(min(_LEAST_SIDE[len(pixels)], max(round(math.prod(pixels[-2:]) ** 0.5 / 80), 1)))
    while math.prod(np.divide(pixels, factors_for(pixels, spacing, side))) > _CELLS[len(pixels)]:
        side = max(side + 1, side * 1.1)
    return side


def reduction(pixels: Sequence[int], spacing: Sequence[float]) -> tuple[int, ...]:
    """How many pixels along each axis make one of the thumbnail."""
    side = float(np.clip(cell_side(pixels, spacing) // _LEAST_SIDE[len(pixels)], 1, 4))
    return bounded_factors(pixels, spacing, side)


def bounded_factors(
    pixels: Sequence[int], spacing: Sequence[float], side: float
) -> tuple[int, ...]:
    """Factors for bins of this length in pixels, or longer if there would be too many."""
    while math.prod(np.divide(pixels, factors := factors_for(pixels, spacing, side))) > _MAX_VALUES:
        side *= 2**0.5
    return factors


def factors_for(pixels: Sequence[int], spacing: Sequence[float], side: float) -> tuple[int, ...]:
    """Factors for bins of about this length in pixels. Finer axes are reduced more."""
    pairs = zip(pixels, spacing, strict=True)
    return tuple(max(1, min(round(side / step), length // 2)) for length, step in pairs)
