"""Recognise stained tissue, whose file often says nothing and which fills the frame like a scene.

The numbers were set on three stained sections and about 70 colour photos.
"""

import numpy as np

from napari_elastica.job.checks.subsampling import Bins
from napari_elastica.models.filters import blurred
from napari_elastica.models.illumination.thumbnail import Thumbnail

# Light shines through a section, so its darkest percent and its median reach these shares of white.
_DARKEST, _MEDIAN = 0.2, 0.5
# Haematoxylin, eosin and their like absorb green most. This share of all colour is then magenta.
_MAGENTA = 0.8
# The optical densities of any two stains lie in a plane, with at most this share off it.
_OFF_PLANE = 0.04
# Cells give three quarters of the frame a fine contrast of at least this share of white.
_CELLS = 0.02
# A picture whose colours differ by less than this share of white is gray.
_COLOURED = 0.02


def is_stained(thumbnail: Thumbnail) -> bool:
    """Whether a plane is translucent, and is either magenta or full of detail in two stains."""
    if len(thumbnail.values) != 3:
        return False
    grid = Bins.for_image(thumbnail.inside.shape[1:], (1, 1))
    bins = grid.means(thumbnail.inside, None) * thumbnail.unit + thumbnail.origin
    known = np.isfinite(bins.sum(axis=0))
    if not grid.are_enough(known) or (white := np.quantile(bins[:, known], 0.99)) <= 0:
        return False
    colours = bins[:, known] / white
    darkest, median = np.quantile(colours.mean(axis=0), (0.01, 0.5))
    if darkest < _DARKEST or median < _MEDIAN:
        return False
    (red, green, blue), chroma = colours, np.ptp(colours, axis=0)
    if chroma[green < np.minimum(red, blue)].sum() > _MAGENTA * chroma.sum():
        return True
    densities = -np.log(colours.clip(0.02, 1))
    thinnest = np.linalg.eigvalsh(densities @ densities.T)[0]
    gray = np.where(known, bins.mean(axis=0) / white, median).astype(np.float32)
    contrast = blurred(abs(gray - blurred(gray, 2)), 3.5)[known]
    has_two_stains = chroma.mean() > _COLOURED and thinnest < _OFF_PLANE**2 * np.sum(densities**2)
    return bool(has_two_stains and np.quantile(contrast, 0.25) > _CELLS)
