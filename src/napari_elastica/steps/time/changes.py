"""Tell real changes between frames from noise, and restore the events that averaging blurs.

Events are flashes, peaks and onsets. They are detected in three differences: the frame minus its
weighted average, the frame minus the plain mean of its neighbours, and the future minus the past.
The last sums the evidence of several frames, so it finds an onset too faint for any pair of them.

``variance`` is the noise variance of a difference at one pixel, stored at half size. ``powers`` is
the noise's power relative to white noise, as (level, channel, 1, 1), where each level is binned by
2 once more. The constants were fitted on generated movies.
"""

import numpy as np
from scipy import ndimage

from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.filters import blurred
from napari_elastica.models.planes import box, doubled, halved, repeated

LEVELS = 4
# Noise alone may have this many standard deviations more energy than on average.
_CHANCE = 2.0
# The weight of the excess energy at each level, and the side of the box that averages it.
_PRICES, _SIDE = (0.3, 1.0, 1.0, 0.5), 5
# The penalty where adjacent blocks have moved differently.
_ROUGH = 0.3
# If the weights in a square of this side (at half size) average this far below 1, the frames show
# different things there, and any agreement is by chance.
_SURROUNDINGS, _UNRELATED = 61, 0.7
# Flicker is measured over squares of this side at a quarter of the size. It counts from this many
# standard deviations.
_FLICKER_SIDE, _FLICKER_SCORE = 21, 3.0
# For each size of event: how often the differences are binned by 2 again, the Gaussian's width and
# the region's side at that level, and the detection threshold in standard deviations.
_SIZES = ((0, 0.6, 3, 4.5), (0, 1.1, 5, 3.9), (0, 2.0, 7, 3.3), (1, 2.0, 5, 3.9))
# To restore a frame's noisy image, the other two differences may add at most this many standard
# deviations to the frame's own evidence.
_HELP = 1.0
# What is put back is blurred by this share of the width at which it was found: for the
# reconstruction, and for the image.
_BLURS = (0.8, 0.6)


def flicker(difference: Floats, variance: Floats, powers: Floats) -> Floats:
    """The low frequencies of a difference: a change of illumination, or bleaching."""
    side = _FLICKER_SIDE
    offset = box(box(halved(halved(difference)), side), side)
    # Applying the box twice leaves 2/3 of the standard deviation that applying it once leaves.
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
    return weight * (1 - doubt * doubt).clip(0) ** 2


def _excess(mean: Floats, side: int, price: float) -> Floats:
    """How far the mean of side² squared scores lies above what chance gives."""
    return Real(price) * (mean - Real(1 + _CHANCE * 2**0.5 / side)).clip(0)


def restored(of_image: Floats, of_guess: Floats, scores: Floats, powers: Floats) -> Floats:
    """Return the events, to be added to a frame's average.

    ``of_image`` and ``of_guess`` are the frame's image and reconstruction less their averages.
    ``scores`` has the three differences at half size, each divided by its noise. Around any event
    the frame gets its own reconstruction back. Where the frame alone shows the event, it gets its
    blurred image back too, which keeps the event's full brightness.
    """
    regions: tuple[list[tuple[float, Floats]], ...] = [], []
    for level, (halvings, sigma, side, least) in enumerate(_SIZES, start=1):
        impulse = np.pad(np.ones((1, 1), Real), 2 * side)
        passed = powers[min(level, len(powers) - 1)] * np.square(blurred(impulse, sigma)).sum() / 4
        squares = np.square(blurred(2 * halved(scores) if halvings else scores, sigma)) / passed
        alone = np.sqrt(squares[0].max(axis=0))
        best = np.maximum(alone, np.sqrt((squares[1] + squares[2]).max(axis=0)))
        tests = (best, side), (np.minimum(best, alone + Real(_HELP)), max(side - 2, 3))
        for detected, (score, extent) in zip(regions, tests, strict=True):
            if score.max() > least:
                region = box(ndimage.maximum_filter((score - Real(least)).clip(0, 1), extent), 3)
                width = sigma * 2**halvings
                detected.append((width, repeated(region, 1 << halvings, scores.shape)))
    events = np.zeros_like(of_image)
    for lost, blur, some in zip((of_guess, of_image), _BLURS, regions, strict=True):
        for width, region in some:
            rest = lost - events
            if width < 1:
                events += repeated(region, 2, rest.shape) * blurred(rest, 2 * width * blur)
            else:
                events += doubled(region * blurred(halved(rest), width * blur), rest.shape)
    return events
