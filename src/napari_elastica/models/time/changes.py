"""Tell a change between two frames from their noise.

``variance`` is that of a difference's noise at one pixel, as a picture of half the size. ``powers``
has the noise's power against that of white noise, as (level, channel, 1, 1), where each level is
halved once more. The constants were fitted on generated movies.
"""

import numpy as np
from scipy import ndimage

from napari_elastica.models.problem import Floats
from napari_elastica.models.texture import doubled, halved
from napari_elastica.models.time.pictures import blurred, box, repeated

Real = np.float32

LEVELS = 4
# Noise alone may have this many standard deviations more energy than on average.
_CHANCE = 2.0
# How much the excess energy counts at each level, and the side of the square that it is taken over.
_PRICES, _SIDE = (0.3, 1.0, 1.0, 0.5), 5
# How much it counts where blocks that touch have moved in different ways.
_ROUGH = 0.3
# Where the weights in a square of this side (at half size) lack this much of 1 on average, the
# frames show different things, and what agrees there does so by chance.
_SURROUNDINGS, _UNRELATED = 41, 0.7
# Flicker is measured over squares of this side at a quarter of the size. It counts from this many
# standard deviations.
_FLICKER_SIDE, _FLICKER_SCORE = 21, 4.0
# For each size of event: its Gaussian's width and the side of its region, at half size, and the
# standard deviations from which it counts. Small ones have more chances to arise from noise.
_EVENTS = ((0.6, 3, 4.1), (1.1, 5, 3.8), (2.0, 7, 3.5))
# An event is blurred by this share of the width at which it was found.
_EVENT_BLUR = 0.6
# Where the unweighted difference shows an event, this many standard deviations fewer are enough.
_EASED = 2.0


def flicker(difference: Floats, variance: Floats, powers: Floats) -> Floats:
    """The broad share of a difference: a change of illumination, or bleaching."""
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

    ``difference`` is that of the images, halved. ``energy`` is their squared difference and then
    that of the reconstructions, halved and in units of the variance.
    """
    channels = len(difference)
    excesses = [_excess(box(energy[:channels], 3) / powers[0], 6, _PRICES[0])]
    # The reconstructions have little noise left, and show faint edges that no energy does.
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
    found: Floats = weight * (1 - doubt * doubt).clip(0) ** 2
    return found


def events(
    difference: Floats, variance: Floats, unweighted: Floats, its_variance: Floats, powers: Floats
) -> Floats:
    """The spots and patches in a frame less its average that stand out from noise, like a flash.

    The weights have already kept a part of a faint event, and the rest alone may not stand out. So
    ``unweighted``, the difference from the plain mean of the neighbours at half size, has a say.
    """
    pairs = (halved(difference), variance), (unweighted, its_variance)
    found = np.zeros_like(difference)
    for level, (sigma, side, least) in enumerate(_EVENTS, start=1):
        impulse = np.pad(np.ones((1, 1), Real), 2 * side)
        passed = powers[level] * (np.square(blurred(impulse, sigma)).sum() / 4)
        own, other = (
            (abs(blurred(small, sigma)) / np.sqrt(blurred(noise, sigma) * passed)).max(axis=0)
            for small, noise in pairs
        )
        scores = other.clip(own, own + Real(_EASED)) - Real(least)
        if scores.max() <= 0:
            continue
        region = box(ndimage.maximum_filter(scores.clip(0, 1), side), 3)
        rest = difference - found
        if level == 1:
            found += repeated(region, 2, rest.shape) * blurred(rest, 2 * sigma * _EVENT_BLUR)
        else:
            found += doubled(region * blurred(halved(rest), sigma * _EVENT_BLUR), rest.shape)
    return found


def _excess(mean: Floats, side: int, price: float) -> Floats:
    """How far the mean of side² squared scores lies above what chance gives."""
    excess: Floats = Real(price) * (mean - Real(1 + _CHANCE * 2**0.5 / side)).clip(0)
    return excess
