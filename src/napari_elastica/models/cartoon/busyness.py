"""Find where a picture is textured, so that the solver smooths more there.

Texture has power over an area, while a contour or an eye has it along a line or at a point. A
morphological opening of the local power therefore keeps that of texture alone.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.cartoon.filters import blurred, dot, odd_sides
from napari_elastica.models.problem import Floats, Problem


class _Kind(NamedTuple):
    """A kind of texture. Lengths are in texture sizes."""

    extent: float
    """The least width of an area that counts."""
    weight: float
    """Its amplitude, as a share of the data range, times this is what it adds to the level."""


# The blurs that part fine from coarse texture, and that from the objects, in texture sizes.
_FINE_BLUR, _COARSE_BLUR = 0.11, 0.25
# The boxes that even out the power within one period of each.
_FINE_BOX, _COARSE_BOX = 0.4, 0.6
# A face is as busy as foliage, but narrower. So a wide area counts for more than a narrow one.
_FINE, _NARROW, _WIDE = _Kind(1.3, 30), _Kind(2, 50), _Kind(5, 150)
# The level grows more slowly than the amplitude, which spares the contours of bold patterns.
_GROWTH = 0.85
# Debris far outside the data range must not overflow.
_MAX_POWER = 100


def smoothing_level(problem: Problem, size: float, gain: float) -> Generator[None, None, Floats]:
    """The factor on the solver's thresholds at each pixel: 1 where there is no texture."""
    spacing, shape = problem.spacing, problem.image.shape[1:]

    def power(band: Floats, box: list[int]) -> Floats:
        return box_mean(np.minimum(dot(band, band), _MAX_POWER), box)

    def opened(power: Floats, box: list[int], kind: _Kind) -> Floats:
        extent = odd_sides(kind.extent * size, spacing, shape)
        # The box has worn the area's rim down, so the area grows back by as much.
        grown = [a + b - 1 for a, b in zip(extent, box, strict=True)]
        area = ndimage.maximum_filter(ndimage.minimum_filter(power, extent), grown)
        return area.clip(0) * np.float32((gain * kind.weight) ** 2)

    middle = blurred(problem.image, _FINE_BLUR * size, spacing)
    box = odd_sides(_FINE_BOX * size, spacing, shape)
    total = 1 + opened(power(problem.image - middle, box), box, _FINE)
    yield
    middle -= blurred(problem.image, _COARSE_BLUR * size, spacing)
    box = odd_sides(_COARSE_BOX * size, spacing, shape)
    coarse = power(middle, box)
    for kind in (_NARROW, _WIDE):
        yield
        total += opened(coarse, box, kind)
    level: Floats = total ** np.float32(_GROWTH / 2)
    return level
