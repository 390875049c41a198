"""Give a cartoon's contours the sharpness that they have in the picture.

References
----------
.. [1] K. He, J. Sun and X. Tang, "Guided Image Filtering", IEEE Transactions on Pattern Analysis
   and Machine Intelligence 35(6), 2013. ``Enlargement`` is its local linear model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from napari_elastica.models.binning import enlarged
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred, dot

# In pixels: the blur that defines a contour's profile, and the window in which it is fitted.
_PROFILE, _WINDOW = 1.0, 1.5
# Profiles fainter than this share of the data range are left alone.
_FAINTEST = 0.01


def contour_share(cartoon: Floats, image: Floats, spacing: Sequence[float]) -> Floats:
    """The part of ``image - cartoon`` that belongs to the cartoon's own contours.

    The solver makes soft contours too sharp and thin lines too pale. That error is proportional
    to the cartoon's finest detail, which texture is not, so a local regression finds it.
    """
    detail = cartoon - blurred(cartoon, _PROFILE, spacing)
    detail *= np.clip(_slope(image - cartoon, detail, spacing), -1, 1)
    return detail


def _slope(response: Floats, regressor: Floats, spacing: Sequence[float]) -> Floats:
    """The least-squares slope of the response on the regressor, in a window around each pixel."""
    covariance, variance = (
        blurred(dot(one, regressor), _WINDOW, spacing) for one in (response, regressor)
    )
    return covariance / (variance + np.float32(_FAINTEST**2))


@dataclass(frozen=True)
class Enlargement:
    """Upsamples the cartoon of a binned image, with the full image as a guide for contours.

    In each bin the cartoon is modelled as ``offset + slope * picture``. The slope is near 1 on a
    contour that the cartoon kept, and 0 in its flat regions. The result stays between the lowest
    and the highest value of the bins around, so that no halo can form. Then features get
    their share of the picture itself.
    """

    fields: Floats
    """The offset, lowest and highest value of each colour, and then the slope and the share."""

    @classmethod
    def of(cls, cartoon: Floats, picture: Floats, share: Floats, spacing: Sequence[float]) -> Self:
        """Fit the model to a cartoon and its binned picture, both (colours, *bins)."""
        kept, whole = (one - blurred(one, _PROFILE, spacing) for one in (cartoon, picture))
        slope = np.clip(_slope(kept, whole, spacing), 0, 1)
        around = [1] + [3] * len(spacing)
        low, high = ndimage.minimum_filter(cartoon, around), ndimage.maximum_filter(cartoon, around)
        return cls(np.concatenate([cartoon - slope * picture, low, high, [slope, share]]))

    def at(self, picture: Floats, factors: Sequence[float], box: Sequence[slice]) -> Floats:
        """Evaluate the cartoon in a box of the full image. ``factors`` are the bin sizes."""
        fields = enlarged(self.fields, factors, box, extrapolate=False)
        (cartoon, low, high), (slope, share) = np.split(fields[:-2], 3), fields[-2:]
        cartoon += slope * picture
        np.minimum(np.maximum(cartoon, low, out=cartoon), high, out=cartoon)
        return cartoon + share * (picture - cartoon)
