"""Tell real changes between two frames from noise.

``variance`` is the noise variance of a difference at one pixel, stored at half size. ``powers`` is
the noise's power relative to white noise, as (level, channel, 1, 1), where each level is binned by
2 once more. The constants were fitted on generated movies.
"""

import numpy as np

from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.steps.texture.denoising import halved
from napari_elastica.steps.time.plane_filters import box, repeated

LEVELS = 4
# Noise alone may have this many standard deviations more energy than on average.
_CHANCE = 2.0
# How much the excess energy counts at each level, and the side of the square that it is taken over.
_PRICES, _SIDE = (0.3, 1.0, 1.0, 0.5), 5
# How much it counts where blocks that touch have moved in different ways.
_ROUGH = 0.3
# If the weights in a square of this side (at half size) average this far below 1, the frames show
# different things there, and any agreement is by chance.
_SURROUNDINGS, _UNRELATED = 61, 0.7
# Flicker is measured over squares of this side at a quarter of the size. It counts from this many
# standard deviations.
_FLICKER_SIDE, _FLICKER_SCORE = 21, 3.0


def flicker(difference: Floats, variance: Floats, powers: Floats) -> Floats:
    """The low frequencies of a difference: a change of illumination, or bleaching."""
    side = _FLICKER_SIDE
    offset = box(box(halved(halved(difference)), side), side)
    # Two boxes in a row leave 2/3 of the standard deviation that one leaves.
    chance = box(halved(variance), side) * powers[-1] * Real((_FLICKER_SCORE / 6 / side) ** 2)
    offset *= (1 - chance / np.maximum(offset * offset, chance + Real(1e-30))).clip(0)
    return repeated(offset, 4, difference.shape)


def agreement(
    energy: Floats, difference: Floats, roughness: Floats, variance: Floats, powers: Floats
) -> Floats:
    """A neighbour's weight from 0 to 1, at half size.

    ``difference`` is the images' difference at half size. ``energy`` holds the squared difference
    of the images and then of the reconstructions, at half size and divided by the variance.
    """
    channels = len(difference)
    excesses = [_excess(box(energy[:channels], 3) / powers[0], 6, _PRICES[0])]
    # The reconstructions have little noise left, so they reveal faint edges that the images do not.
    excesses[0] += box(energy[channels:], 3) / powers[1]
    deviation: Floats = np.sqrt(variance)
    scores = difference / deviation
    for level in range(1, LEVELS):
        scores = halved(scores) if level > 1 else scores
        mean = box(scores * scores, _SIDE) * (4**level / powers[level])
        excesses.append(_excess(mean, _SIDE, _PRICES[level]))
    total = excesses.pop()
    while len(excesses) > 1:
        total = box(repeated(total, 2, excesses[-1].shape), 3) + excesses.pop()
    total = (total + excesses[0]).max(axis=0) + Real(_ROUGH) * roughness
    weight = 1 / (1 + total) ** 2
    doubt = box(1 - weight, _SURROUNDINGS) / Real(_UNRELATED)
    weights: Floats = weight * (1 - doubt * doubt).clip(0) ** 2
    return weights


def _excess(mean: Floats, side: int, price: float) -> Floats:
    """How far the mean of side² squared scores lies above what chance gives."""
    excess: Floats = Real(price) * (mean - Real(1 + _CHANCE * 2**0.5 / side)).clip(0)
    return excess
