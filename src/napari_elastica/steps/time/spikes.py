"""Find objects that brighten or dim as a whole, as a cell does when it fires.

Such a change can be too faint for any pixel, and too thin for any blur. But it has the shape of the
object, which the frames show well. So a difference between frames is correlated with that shape,
which sums the evidence as the cell's trace does. ``variance`` and ``powers`` are as in ``changes``.
The constants were fitted on generated movies of membranes, cell bodies and dendrites.
"""

import numpy as np
from scipy import ndimage

from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.filters import blurred
from napari_elastica.models.planes import box, halved, repeated

# Lengths are at a quarter of the size. The background is the darkest place in a square this wide.
_BACKGROUND_SIDE = 9
# An object is given at least this height, in standard deviations of the noise.
_FLOOR = 0.2
# For each size of object: the width of the Gaussian that sums the evidence, and the region's side.
_SIZES = ((1.0, 5), (2.2, 9))
# A change starts to count at this many standard deviations, and counts in full at one more.
_SCORE = 3.5
# The width of the Gaussian in which the change is measured. It is small, to keep cells apart.
_FIT = 0.6
# An object of this height, in standard deviations of an image's noise, takes half of its detail.
_CLEAR = 8.0


def background(brightness: Floats, variance: Floats) -> Floats:
    """What to subtract from a plane's brightness to leave the shapes of its objects."""
    darkest = ndimage.minimum_filter(halved(halved(brightness)), _BACKGROUND_SIDE)
    return repeated(box(darkest - Real(_FLOOR) * np.sqrt(halved(variance)), 3), 4, brightness.shape)


def sharpened(heights: Floats, detail: Floats, variance: Floats) -> Floats:
    """Give clear objects the detail that a reconstruction omits. ``variance`` is at full size."""
    clear = box(np.square(heights), 3)
    sharp: Floats = heights + detail * clear / (clear + Real(_CLEAR**2) * variance)
    return sharp


class Objects:
    """The objects of a plane, from their height above the background."""

    def __init__(self, heights: Floats, variance: Floats, powers: Floats) -> None:
        self.heights, self.variance, self.power = heights.clip(0), variance, powers[2]
        self.energy = self._correlated(self.heights) + Real(1e-6)

    def _correlated(self, values: Floats) -> Floats:
        """The sums over 4 × 4 pixels of values times heights, divided by the variance."""
        return 16 * halved(halved(values * self.heights) / self.variance)

    def changed(self, difference: Floats) -> Floats:
        """From 0 to 1, at a quarter of the size: where the objects differ by more than chance."""
        evidence = self._correlated(difference)
        region = np.zeros_like(evidence)
        for sigma, side in _SIZES:
            # The square of a Gaussian is a narrower Gaussian, whose sum is 1 / (4 π σ²).
            chance = blurred(self.energy, sigma / 2**0.5, truncate=3.5) * self.power
            score = abs(blurred(evidence, sigma)) / np.sqrt(chance / Real(4 * np.pi * sigma**2))
            if score.max() > _SCORE:
                found = ndimage.maximum_filter((score - Real(_SCORE)).clip(0, 1), (1, side, side))
                region = np.maximum(region, found)
        return region

    def change(self, difference: Floats, region: Floats) -> Floats:
        """The part of a difference that has the objects' shape, within a region."""
        sums = blurred(np.concatenate([self._correlated(difference), self.energy[None]]), _FIT)
        sums[:-1] *= region
        sums = box(repeated(sums, 2, self.variance.shape), 3)
        return repeated(sums[:-1] / sums[-1], 2, self.heights.shape) * self.heights
