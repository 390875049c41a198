"""A frame's height above its background, on bins that suit the objects' diameter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import filters

from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.filters import blurred, box_blurred
from napari_elastica.models.morphology import erosion, opening
from napari_elastica.objects.distances import distances

# The least number of bins across an object, in a plane and in a volume.
_BINS = {2: 16, 3: 10}
# Lengths, in diameters.
_BLUR = 0.05  # evens out the objects' own texture
_BACKGROUND_RADIUS = 1.0  # of the opening that follows the haze between objects
_SPECK_RADIUS = 0.21  # smaller specks do not count for an object's brightness
_REACH = 0.3  # from an object's outline to its full brightness
# An opening that leaves less than this share of the local mean has removed the object itself.
_RING = 0.4
# An outline lies at this share of its object's brightness.
_OUTLINE = 0.45
# One object has at most so many holes that sink below this share of its height.
_MOST_HOLES, _GAP_HEIGHT = 3, 0.25
# Values near a plain divide are fewer than this share of the smaller class. A ramp has a third.
_VALLEY = 0.2
_SAMPLED_VALUES = 30_000


@dataclass(frozen=True)
class Heights:
    """Objects are above 0, whichever their sign. Lengths are in the image's finest pixels."""

    values: Floats
    background: Floats
    known: Flags
    factors: tuple[int, ...]
    steps: tuple[float, ...]
    """The size of a bin along each axis."""
    diameter: float
    divide: float
    """The value that plainly parts objects from background, or infinity if there is none."""

    @classmethod
    def of(
        cls,
        frame: Floats,
        missing: Flags,
        spacing: tuple[float, ...],
        diameter: float,
        wider: float = 1,
    ) -> Self:
        """Bin and blur a frame whose objects are bright, and subtract its background.

        With ``wider``, that background passes under objects so many times as wide.
        """
        side = diameter / _BINS[frame.ndim]
        pairs = zip(spacing, frame.shape, strict=True)
        factors = tuple(max(min(int(side / step), length // 2), 1) for step, length in pairs)
        steps = tuple(np.multiply(spacing, factors).tolist())
        values = blurred(binned(frame, factors), _BLUR * diameter, steps)
        radii = np.divide(_BACKGROUND_RADIUS * diameter * wider, steps)
        under = opening(box_blurred(values, (radii / 8).tolist()), radii.tolist())
        divide = _divide(pooled([frame]))
        np.minimum(under, divide, out=under)  # what lies above is no haze, but a very large object
        background = box_blurred(under, (radii / 2).tolist())
        known = binned(missing.astype(np.float32), factors) < 1
        return cls(values - background, background, known, factors, steps, diameter, divide)

    def in_bins(self, diameters: float) -> list[float]:
        """A length along each axis."""
        return [diameters * self.diameter / step for step in self.steps]

    @cached_property
    def tops(self) -> Floats:
        """At each bin, the height of the object that is nearby."""
        radii = self.in_bins(_SPECK_RADIUS)
        cores, means = opening(self.values, radii), box_blurred(self.values, radii)
        cores = np.where(cores > _RING * means, cores, means)  # the opening removes a thin ring too
        return box_blurred(-erosion(-cores, self.in_bins(_REACH)), self.in_bins(_REACH / 3))

    def excess(self, threshold: float, floor: float, share: float = _OUTLINE) -> Floats:
        """Positive within objects: above the threshold, and above a share of their own height.

        ``floor`` is the height of the background, since an opening runs below its noise.
        """
        return self.values - floor - np.maximum(threshold, share * (self.tops - floor))

    def inside(self, excess: Floats) -> Flags:
        """The bins with an excess, and their holes, but not the gaps in a sheet of objects."""
        regions, count = ndimage.label(np.pad(excess <= 0, 1, constant_values=True))
        regions = regions[(slice(1, -1),) * excess.ndim]
        is_filled = np.arange(count + 1) != 1  # the first region lies outside
        deep = (regions > 1) & (self.values < _GAP_HEIGHT * self.tops)
        gaps, first = np.unique(regions[deep], return_index=True)
        if len(gaps) > _MOST_HOLES:
            bodies = ndimage.label(regions != 1)[0][deep][first]
            is_filled[gaps] = np.bincount(bodies)[bodies] <= _MOST_HOLES
        return is_filled[regions] & self.known

    def depth(self, inside: Flags) -> Floats:
        """Each bin's distance from the background."""
        if inside.all():
            return np.full(inside.shape, self.diameter / 2, np.float32)
        return distances(inside, self.steps)


def pooled(arrays: list[Floats]) -> NDArray[np.float64]:
    """A sample of all their values, or a 0 if there are none."""
    stride = sum(array.size for array in arrays) // _SAMPLED_VALUES | 1
    values = np.concatenate([array.ravel()[::stride] for array in arrays], dtype=float)
    return values if values.size else np.zeros(1)


def _divide(values: NDArray[np.float64]) -> float:
    """Midway between Otsu's two classes, if few values lie there."""
    is_high = values > filters.threshold_otsu(values)
    if not is_high.any():
        return math.inf
    low, high = values[~is_high].mean(), values[is_high].mean()
    between = np.mean(abs(values - (low + high) / 2) < (high - low) / 6)
    is_plain = between < _VALLEY * min(is_high.mean(), 1 - is_high.mean())
    return float(low + high) / 2 if is_plain else math.inf
