"""Find where a picture is textured, so that the solver smooths more there.

Texture has power over an area, while a contour or an eye has it along a line or at a point. A
morphological opening of the local power therefore keeps that of texture alone.
"""

import math
from collections.abc import Generator, Iterator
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
    most: float = math.inf
    """What it adds at most. More would blur the contours of a bold pattern."""


# The blurs that part fine from coarse texture, and that from the objects, in texture sizes.
_FINE_BLUR, _COARSE_BLUR = 0.11, 0.25
# For each of the two: the box that evens out the power within a period, and its kinds. A face is
# as busy as foliage, but narrower, so a wide area counts for more than a narrow one.
_BANDS = ((0.4, [_Kind(1.3, 18)]), (0.6, [_Kind(2, 42), _Kind(5, 165, 3.7)]))
# The weight of noise times the texture size: just enough to keep it out of the cartoon.
_NOISE = 90
# Debris far outside the data range must not overflow.
_MAX_POWER = 100


def smoothing_level(
    problem: Problem, size: float, gain: float, noise: float
) -> Generator[None, None, Floats]:
    """The factor on the solver's thresholds at each pixel: 1 where there is no texture.

    White noise of this standard deviation, in all colours together, does not count as texture.
    """
    spacing, shape = problem.spacing, problem.image.shape[1:]

    def bands(image: Floats) -> Iterator[Floats]:
        middle = blurred(image, _FINE_BLUR * size, spacing)
        yield image - middle
        yield middle - blurred(image, _COARSE_BLUR * size, spacing)

    def opened(power: Floats, box: list[int], kind: _Kind) -> Floats:
        extent = odd_sides(kind.extent * size, spacing, shape)
        # The box has worn the area's rim down, so the area grows back by as much.
        grown = [a + b - 1 for a, b in zip(extent, box, strict=True)]
        area = ndimage.maximum_filter(ndimage.minimum_filter(power, extent), grown)
        square = area.clip(0) * np.float32((gain * kind.weight) ** 2)
        return square / (1 + square / np.float32((gain * kind.most) ** 2))

    impulse = np.zeros([1, *odd_sides(2 * size, spacing, shape)], np.float32)
    impulse.flat[impulse.size // 2] = noise
    total = np.full(shape, 1 + (_NOISE / size * noise) ** 2, np.float32)
    for band, of_noise, (side, kinds) in zip(
        bands(problem.image), bands(impulse), _BANDS, strict=True
    ):
        box = odd_sides(side * size, spacing, shape)
        power = box_mean(np.minimum(dot(band, band), _MAX_POWER), box) - np.sum(of_noise**2)
        for kind in kinds:
            yield
            total += opened(power, box, kind)
    return np.sqrt(total)
