"""Find where a cartoon has to show the picture itself: at eyes, lips, thin lines and soft edges.

The solver drops what is narrow, and makes soft edges too steep. Both errors are small where the
picture is smooth or evenly textured, so they stand out from the texture around them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.chosen import Chosen
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred, dot, odd_sides
from napari_elastica.models.problem import Problem
from napari_elastica.smooth.cartoon.choosing import rounding_of, strength_of
from napari_elastica.smooth.cartoon.shading import gradient
from napari_elastica.smooth.cartoon.texture_map import over_areas


class Limits(NamedTuple):
    """What counts as a feature on a plain ground. Values are shares of the data range."""

    rise: float
    """The cartoon's rise over one usual texture size."""
    loss: float
    """The amplitude of what the cartoon lacks."""
    reach: float
    """The blur that joins a feature's pixels, in usual texture sizes."""
    darkness: float
    """The power of the brightness that the squared limits follow, so that dark hair counts."""
    start: float
    """The multiple of the limits at which the picture begins to show."""


CARTOON = Limits(rise=0.103, loss=0.042, reach=0.22, darkness=0, start=0.28)
RETOUCHING = Limits(rise=0.27, loss=0.036, reach=0.72, darkness=1, start=0.33)
# A slope that the picture lacks counts this many times as much, in power, as one that it has.
_INVENTED = 7
# In usual texture sizes: the blur below which detail is fine, and the width of an area of texture.
# An eye or a mouth is narrower than that.
_FINE, _AREA = 0.25, 5
# With a smaller texture size, too few pixels would be averaged to measure a power.
_LEAST_SIZE = 7
# The power of the texture around raises the squared limits by these factors,
_HIDES_RISE, _HIDES_LOSS = 33, 400
# and by ever larger ones above this amplitude, which is that of rough skin.
_ROUGH = 0.016
# The same factors for the power of noise.
_NOISE_RISE, _NOISE_LOSS = 64, 12
# In multiples of the limits: a feature that shows fully, and one whose reach grows no further.
_ALL, _MOST = 1.4, 6
# Debris far outside the data range must not overflow.
_MAX_POWER = 100


class Sizes(NamedTuple):
    """Texture sizes, in the problem's units of length."""

    usual: float
    """The one that follows the picture's length, unless a smaller one is set."""
    coarsest: float


def picture_share(
    cartoon: Floats, problem: Problem, parameters: Chosen, sizes: Sizes, noise: float
) -> Floats:
    """How much of ``picture - cartoon`` goes back into the cartoon at each pixel, from 0 to 1.

    With a texture gain of 0, all bold texture stays, as hair must in a retouched photo.
    """
    picture, spacing, size = problem.image, problem.spacing, sizes.usual
    strength, gain = strength_of(parameters), parameters.texture_gain
    limits, lost = CARTOON if gain else RETOUCHING, picture - cartoon
    around: Floats = np.zeros(1, np.float32)
    if gain:
        around = _texture_around(picture, spacing, sizes) * np.float32(min(gain, 1) ** 2)
    # A coarse pattern, and the shading of a poster, were dropped on purpose.
    if (excess := sizes.coarsest / size * max(strength, 1) ** 0.5 - 1) > 0.1:
        lost -= blurred(lost, _FINE * size * (1 + 1 / excess), spacing)

    steep, true = (np.sqrt(_power(gradient(image[0], spacing))) for image in (cartoon, picture))
    rise = (steep**2 + _INVENTED * (steep - true).clip(0) ** 2) * np.float32(size**2)
    # A poster's contours are meant to be steep, but it keeps its eyes. The weakest edge is lowered
    # for a coarse pattern, which must not bring that pattern back.
    boldness = min(strength**2 * sizes.coarsest / size, max(strength, 1) ** 2)
    rise /= (limits.rise**2 + _NOISE_RISE * noise**2 + _HIDES_RISE * around) * boldness
    faintest = (limits.loss * min(strength, 1)) ** 2 + _NOISE_LOSS * noise**2
    evidence = rise + _power(lost) / (faintest + _HIDES_LOSS * around / max(strength, 1) ** 0.5)
    evidence /= rounding_of(parameters)  # or the corners and specks would come back
    if limits.darkness:
        evidence /= ((cartoon[0].clip(0, 1) + 0.1) / 0.7) ** limits.darkness
    evidence = np.sqrt(blurred(evidence.clip(max=_MOST**2), limits.reach * size, spacing))
    share: Floats = np.clip((evidence - limits.start) / (_ALL - limits.start), 0, 1)
    return share


def _texture_around(picture: Floats, spacing: Sequence[float], sizes: Sizes) -> Floats:
    """The power of the fine detail that covers an area, with more weight on rough texture."""
    usual, coarsest = (max(size, _LEAST_SIZE) for size in sizes)
    fine = _power(picture - blurred(picture, _FINE * usual, spacing))
    box = odd_sides(coarsest / 2, spacing, fine.shape)
    width = max(_AREA * usual, 2 * coarsest)
    power = box_mean(over_areas(box_mean(fine, box), box, width, spacing), box).clip(0)
    return power * (1 + power / np.float32(_ROUGH**2))


def _power(values: Floats) -> Floats:
    return np.minimum(dot(values, values), _MAX_POWER)
