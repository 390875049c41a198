"""Ink and vessels lie too close for any cell to be bare ground, so they are filled in first."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.light.cells import Flags, grown, quantiles
from napari_elastica.models.problem import Floats

Real = np.float32

# Filling that changes a cell by this share of the contrast shows a stroke.
_INKED = 0.15
# Bare cells speak for their surroundings if they are this share of them.
_AMPLE = 0.4


def fill_strokes(values: Floats, widths: NDArray[np.float64]) -> Floats:
    """Close each colour with a box of these widths, after a slight blur that calms the noise."""
    sides = [1, *(min(round(width), 255) | 1 for width in widths.tolist())]
    holes = np.isnan(values[0])
    calm = ndimage.gaussian_filter(np.where(holes, 0, values), 0.7, radius=1, axes=(-2, -1))
    holes = grown(holes, 1)
    calm[:, holes] = -np.inf
    # A box may reach past the frame, or else it would lift the low end of every slope.
    padded = np.pad(calm, [(side // 2,) * 2 for side in sides], constant_values=-np.inf)
    inner = tuple(slice(n // 2, n // 2 + m) for n, m in zip(sides, calm.shape, strict=True))
    closed: Floats = ndimage.minimum_filter(ndimage.maximum_filter(padded, sides), sides)[inner]
    closed[:, holes] = np.nan
    return closed


def find_doubtful(
    filled: Floats, bare: Floats, contrast: float, widths: NDArray[np.float64]
) -> Flags:
    """Filled cells that bare ones nearby can replace, or that a halo has lifted above those."""
    lift = filled - bare
    inked = grown(lift > quantiles(lift, 0.2)[0] + _INKED * contrast, 1)
    is_bare = ~inked & ~np.isnan(lift)

    def around(values: Floats | Flags, strokes: int) -> Floats:
        sides = (strokes * np.minimum(widths, 255)).astype(int) | 1
        return box_mean(values, sides.tolist())

    support = around(is_bare, 5)
    level = around(np.where(is_bare, filled, 0), 5) / np.maximum(support, 1e-3)
    is_halo = (support > 0.05) & (filled > level + _INKED * contrast)
    return inked & (is_halo | (around(is_bare, 3) > _AMPLE))
