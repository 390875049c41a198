"""Find where a picture is textured, so that the solver smooths more there.

Texture has high local variance over an area, while a contour or an eye has it only along a line or
at a point. A morphological opening of the local variance therefore keeps only the texture's.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred, dot, odd_sides
from napari_elastica.models.morphology import erosion
from napari_elastica.models.problem import Problem


class _Kind(NamedTuple):
    """A kind of texture. Lengths are in texture sizes."""

    extent: float
    """The smallest width of an area that counts as textured."""
    weight: float
    """The factor from its amplitude, as a share of the data range, to the added smoothing level."""
    most: float = math.inf
    """The limit on what it adds. More would blur the contours of a bold pattern."""


# The blurs that separate fine from coarse texture, and coarse texture from objects, in texture
# sizes.
_FINE_BLUR, _COARSE_BLUR = 0.11, 0.25
# For the fine and the coarse band: the box that averages the variance over a period, and the kinds
# of texture. A face is as busy as foliage, but narrower, so a wide area counts for more.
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
        area = over_areas(power, box, kind.extent * size, spacing)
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


def over_areas(power: Floats, box: Sequence[int], width: float, spacing: Sequence[float]) -> Floats:
    """Keep the power that covers an area of some width. It has been averaged over ``box``."""
    radii = [side // 2 for side in odd_sides(width, spacing, power.shape)]
    # The box filter has eroded the area's rim, so dilate by that much more.
    grown = [radius + side // 2 for radius, side in zip(radii, box, strict=True)]
    return -erosion(-erosion(power, radii), grown)
