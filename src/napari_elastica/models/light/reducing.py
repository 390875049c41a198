"""How far an image is reduced to its thumbnail."""

import math
from collections.abc import Sequence

import numpy as np

# By the number of axes, the least side of a thumbnail: it still shows a page's strokes, or a rim.
_LEAST_SIDE = {2: 480, 3: 112}
# Strokes are a few pixels wide however large the page is, so bins stay this small if they can.
_LARGEST_BIN = 4
# This bounds the memory that a thumbnail takes.
_MAX_VALUES = 2048**2


def reduction(pixels: Sequence[int], spacing: Sequence[float]) -> tuple[int, ...]:
    """How many pixels along each axis make one of the thumbnail."""
    side = (math.prod(pixels) * math.prod(spacing)) ** (1 / len(pixels)) // _LEAST_SIDE[len(pixels)]
    return bounded_factors(pixels, spacing, min(max(side, 1), _LARGEST_BIN))


def bounded_factors(
    pixels: Sequence[int], spacing: Sequence[float], side: float
) -> tuple[int, ...]:
    """Factors for bins of this length in pixels, or longer if there would be too many."""
    while math.prod(np.divide(pixels, factors := factors_for(pixels, spacing, side))) > _MAX_VALUES:
        side *= math.sqrt(2)
    return factors


def factors_for(pixels: Sequence[int], spacing: Sequence[float], side: float) -> tuple[int, ...]:
    """Factors for bins of about this length in pixels. Finer axes are reduced more."""
    pairs = zip(pixels, spacing, strict=True)
    return tuple(max(1, min(round(side / step), length // 2)) for length, step in pairs)
