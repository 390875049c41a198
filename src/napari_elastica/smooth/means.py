"""Means of a smooth part over the pixels that count."""

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import as_floats
from napari_elastica.job.layout import Layout
from napari_elastica.job.piece import Piece
from napari_elastica.models.dtypes import Flags, Floats


def known_in(piece: Piece, layout: Layout) -> Flags | bool:
    """The pixels that are neither missing nor masked, or True if that is all of them."""
    if piece.pixels.dtype.kind != "f" and not np.ma.is_masked(piece.counted):
        return True
    holes = np.isnan(as_floats(layout.view(piece.counted), np.float32))
    return ~holes if holes.any() else True


def totals(values: Floats, known: Flags | bool) -> NDArray[np.float64]:
    """For each colour, the sum and the number of the known values."""
    axes = tuple(range(1, values.ndim))
    count = values[0].size if known is True else np.sum(known, axes, keepdims=True)
    return np.array(np.broadcast_arrays(values.sum(axes, float, keepdims=True, where=known), count))


def mean_of(sums: NDArray[np.float64], default: float) -> Floats:
    """The mean that ``totals`` stand for, or a default if nothing was counted."""
    total, count = sums
    return np.where(count, total / np.maximum(count, 1), default).astype(np.float32)
