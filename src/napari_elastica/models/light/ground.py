"""The cells on which the light can be read, and the light at each stiffness."""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.light.cells import Flags, quantiles
from napari_elastica.models.light.plate import Regions
from napari_elastica.models.problem import Floats

# Shading sizes, in lengths of the image, that stand for no light at all and for a quadratic.
EVEN, QUADRATIC = 8.0, 2.0

GROUND = 1
_MISFIT_WINDOW = 5


class Ground:
    """An image's cells, in regions. The first region is the ground, and the others flat objects."""

    def __init__(self, cells: Floats, regions: Regions, noise: float, contrast: float) -> None:
        self.known: Flags = ~np.isnan(cells.sum(axis=0))
        self.colours: Floats = np.where(self.known, cells, np.float32(0))
        self.cells: Floats = self.colours.mean(axis=0)
        self.regions, self.noise, self.contrast = regions, noise, contrast
        self.is_ground: Flags = regions.labels == GROUND
        (extent,) = ndimage.find_objects(self.known.view(np.uint8)) or [np.s_[0:1,] * cells[0].ndim]
        self.length: float = max(np.multiply([c.stop - c.start for c in extent], regions.spacing))
        """The longest side of what is known, in pixels."""
        self._rungs = [np.zeros_like(self.cells)]

    def light(self, size: float) -> Floats:
        """The brightness of the ground at every cell, for a shading size in pixels.

        Each rung of a ladder fits what the last one left at half its size. Under a large object,
        which gives the finer rungs nothing to hold, the light so stays as stiff as the coarse ones.
        """
        octaves = math.log2(self.length / min(size, EVEN * self.length))
        is_rung = octaves < -0.7 or abs(octaves - round(octaves)) < 1e-6
        # A size between two rungs takes the place of one that is close above it.
        count = 2 + math.floor(octaves + 1e-6 if is_rung else octaves - 0.7)
        count = 0 if self.is_even(size) else max(count, 1)
        rungs = self._rungs[: count + 1]
        while len(rungs) <= count:
            rungs.append(self._refined(rungs[-1], QUADRATIC * self.length / 2 ** (len(rungs) - 1)))
        self._rungs = max(self._rungs, rungs, key=len)
        surface = rungs[-1] if is_rung else self._refined(rungs[-1], size)
        return self.levelled(surface, self.cells)

    def is_even(self, size: float) -> bool:
        """Whether a shading size is too large for any light."""
        return size > math.sqrt(EVEN * QUADRATIC) * self.length

    def is_quadratic(self, size: float) -> bool:
        """Whether a shading size allows a quadratic and no more."""
        return size > 1.7 * self.length and not self.is_even(size)

    @property
    def is_scarce(self) -> bool:
        """Whether wide stretches of the image have no ground, and few other regions."""
        return self.reach > 0.15 * self.length and self.regions.cover < 0.4

    def levelled(self, surface: Floats, values: Floats) -> Floats:
        """A surface, moved to pass through the values on the ground."""
        where = self.is_ground if self.is_ground.any() else self.known
        gap = np.sum(values - surface, where=where, dtype=float) / max(np.count_nonzero(where), 1)
        moved: Floats = surface + np.float32(gap)
        return moved

    def left_by(self, size: float) -> float:
        """The unevenness that the light of a shading size leaves."""
        return self.unevenness(self.cells - self.light(size))

    def unevenness(self, left: Floats) -> float:
        """How far values are from flat on the regions, beyond noise, against the contrast."""
        weights, misfit = self.regions.weights, self.regions.misfit(left)
        total, count = (box_mean(a, _MISFIT_WINDOW) for a in (misfit, weights))
        inside = weights > 0
        power = np.sum(total[inside] ** 2 / count[inside]) / max(np.count_nonzero(inside), 1)
        return math.sqrt(max(power - (1.2 * self.resolution) ** 2, 0)) / self.contrast

    @property
    def resolution(self) -> float:
        """What noise alone leaves of unevenness, in the cells' units."""
        return self.noise / math.sqrt(_MISFIT_WINDOW**self.known.ndim)

    @cached_property
    def reach(self) -> float:
        """The distance from the ground within which nine cells in ten lie, in pixels."""
        if not self.is_ground.any():
            return self.length
        distance = ndimage.distance_transform_edt(~self.is_ground, self.regions.spacing)
        return quantiles(distance[self.known], 0.9)[0]

    @cached_property
    def enclosed(self) -> float:
        """The share of the cells that have ground on both sides, along some axis."""
        between = np.zeros_like(self.known)
        for axis in (-1, -2):
            before = np.logical_or.accumulate(self.is_ground, axis)
            after = np.logical_or.accumulate(np.flip(self.is_ground, axis), axis)
            between |= before & np.flip(after, axis)
        return float(between[self.known].mean()) if self.known.any() else 0.0

    def _refined(self, surface: Floats, size: float) -> Floats:
        left = self.cells - surface
        if size >= QUADRATIC * self.length:
            return surface + self.regions.quadratic(left)
        return surface + self.regions.plate(left, size)
