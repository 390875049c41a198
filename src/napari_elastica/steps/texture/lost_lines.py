"""Find the rows or columns that a scanner dropped and filled with a dark value."""

import numpy as np
from scipy import ndimage

from napari_elastica.models.dtypes import Flags, Floats

# More blank lines in a row than this are padding, or a part of the scene.
_THICKEST = 3
# The lines beside a lost one are brighter by this many standard errors. In sparse photon counts a
# line can be empty by chance.
_SCORE = 5.0
# A line is blank if it varies by less than this share of what the lines beside it do.
_ROUNDING = 1e-3


def lost_lines(image: Floats) -> Flags:
    """A mask of the lost lines in (colours, planes, height, width). It has no colour axis."""
    brightness = image.mean(axis=0)
    rows, columns = _lost_rows(brightness), _lost_rows(brightness.swapaxes(-1, -2))
    return rows[:, :, None] | columns[:, None, :]


def _lost_rows(planes: Floats) -> Flags:
    mean, spread = planes.mean(axis=-1, dtype=float), planes.std(axis=-1, dtype=float)
    side = 2 * _THICKEST + 1
    is_blank = spread <= _ROUNDING * ndimage.maximum_filter1d(spread, side)
    is_thick = ndimage.binary_opening(is_blank, np.ones((1, _THICKEST + 1), bool))
    not_blank = np.array([mean, spread, np.ones_like(mean)]) * ~is_blank
    mean_beside, spread_beside, share = ndimage.uniform_filter1d(not_blank, side)
    is_dark = (mean_beside - share * mean) * planes.shape[-1] ** 0.5 > _SCORE * spread_beside
    return is_blank & ~is_thick & is_dark
