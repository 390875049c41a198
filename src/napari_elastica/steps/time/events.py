"""Put back the flashes, peaks and onsets that an average over time has blurred.

Events are detected in three differences: the frame minus its weighted average, the frame minus the
plain mean of its neighbours, and the future minus the past. The last sums the evidence of several
frames, so it finds an onset that is too faint for any pair of them.
"""

import numpy as np
from scipy import ndimage

from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.filters import blurred
from napari_elastica.steps.texture.denoising import doubled, halved
from napari_elastica.steps.time.plane_filters import box, repeated

# For each size of event: how often the differences are binned by 2 again, the Gaussian's width and
# the region's side at that level, and the detection threshold in standard deviations.
_SIZES = ((0, 0.6, 3, 4.5), (0, 1.1, 5, 3.9), (0, 2.0, 7, 3.3), (1, 2.0, 5, 3.9))
# To restore a frame's noisy image, the other two differences may add at most this many standard
# deviations to the frame's own evidence.
_HELP = 1.0
# What is put back is blurred by this share of the width at which it was found: for the
# reconstruction, and for the image.
_BLURS = (0.8, 0.6)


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
