"""The illumination of one plane or volume at each shading size.

Sizes halve from step to step. Step 0 is no illumination, 1 a round quadratic, 2 any quadratic,
and the rest are splines. A size between two steps blends them.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_elastica.models.binning import enlarged
from napari_elastica.models.dtypes import Doubles, Flags, Floats, Real
from napari_elastica.models.illumination.pairs import Fit, Pairs, Test
from napari_elastica.models.illumination.spline import TINY, polynomials, splines, transformed
from napari_elastica.models.quantiles import RANGE, weighted_median

EVEN = 8.0
"""The shading size of step 0, in lengths of the image."""
VIGNETTE, QUADRATIC, HAZE = 1, 2, 5
"""Named steps. ``HAZE``, a quarter of the image's length, is the finest that is tested."""

# The bins along a side in 2-D and 3-D: enough that some between the objects are background.
_BINS = {2: 64, 3: 32}
# The distances of the pairs, as shares of that many bins: across an edge, an object, a colony.
_DISTANCES = (1 / 32, 1 / 8, 3 / 8)
# A finer step has this many bins per shading size, up to a total that bounds its time.
_BINS_A_WAVE, _MAX_BINS = 6, 2**19
FLOOR = 0.01
"""Differences below this share of the range are too small to matter, or to be trusted."""
# On a page, the floor is this share of the ink's darkness, so that a shadow's edge is followed.
_PAGE_FLOOR = 0.12
# A refinement has this penalty even where it is flat, so that it decays inside a large object.
_TETHER = 0.02
# Bins within this many floors of the plainest bins' level, a quarter of the range, are background.
_BACKGROUND = 25
# Below this share of the brightest bins the image is black, and shows no gain.
_BLACK = 0.02
# For a quadratic, the jackknife holds out each of 4 × 4 blocks. A spline could not bridge gaps that
# large, so it is refitted without each quarter of 8 × 8 blocks.
_STRIPS = 4


class Bins(NamedTuple):
    """An image in bins, as (colours, *grid). ``values`` are 0 where they are not ``known``."""

    values: Floats
    known: Flags


class Surfaces:
    """The surfaces fitted to (colours, *pixels), where NaN is excluded. Each fit is cached.

    ``widths`` are the sizes of those pixels along each axis. If ``zero``, the value of black, is
    given, the surfaces are logarithms of a gain. ``ink`` is the darkness of a page's strokes.
    """

    def __init__(
        self, values: Floats, widths: Sequence[Doubles], zero: float | None = None, ink: float = 0.0
    ) -> None:
        self._values, self._widths, self._zero, self._ink = values, widths, zero, ink
        self.sides = np.array([width.sum() for width in widths])
        self._pairs: dict[tuple[int, ...], Pairs] = {}
        self._fits: dict[tuple[int, int], tuple[Pairs, Fit]] = {}
        self._tests: dict[int, Test] = {}

    def at(self, size: float, sign: int) -> Floats:
        """The surface of each colour for a shading size, among objects of this sign."""
        # No step has waves of under two pixels.
        size = max(size, 2 * min(width.max() for width in self._widths))
        position = math.log2(max(EVEN * self.sides.max() / size, 1))
        step = math.floor(position)
        surface = self.of_step(step, sign)
        if position > step:
            finer = self.of_step(step + 1, sign)
            surface = finer + (step + 1 - position) * (resized(surface, finer.shape[1:]) - finer)
        return surface

    def of_step(self, step: int, sign: int = 0) -> Floats:
        """The surface of each colour, as (colours, *grid)."""
        if not step:
            return np.zeros((len(self._values), *self._grid(step)), Real)
        pairs, fit = self._fit(step, sign)
        return np.multiply.outer(1 + fit.tints, fit.surface.reshape(pairs.shape))

    def certainty(self, step: int) -> float:
        """The root mean square of a step's surface, divided by that of its standard error."""
        return self._test(step).certainty

    def gain(self, step: int, where: Flags) -> float:
        """How much of the differences between some bins a step explains when they are held out.

        It is the mean logarithm of the factor by which their squares fall, and at least 0.
        """
        return max(self._fit(step, 0)[0].mean(self._test(step).gains, where), 0)

    @cached_property
    def plainness(self) -> Floats:
        """The inverse of each bin's variance once haze is taken out, or 0 where it is unknown."""
        pairs, fit = self._fit(HAZE, 0)
        variance = pairs.variance(pairs.brightness - fit.surface)
        return np.divide(pairs.known, variance, dtype=Real).reshape(pairs.shape)

    @cached_property
    def background(self) -> Flags:
        """The bins that lie near the level of the plainest, once haze is taken out."""
        pairs, fit = self._fit(HAZE, 0)
        left = pairs.brightness - fit.surface
        is_near = abs(left - weighted_median(left, self.plainness)) < _BACKGROUND * pairs.floor
        return np.reshape(is_near & pairs.known, pairs.shape)

    @cached_property
    def bins(self) -> Bins:
        """The binned image that all steps up to ``HAZE`` are fitted to."""
        return self._binned(self._grid(HAZE))

    def _test(self, step: int) -> Test:
        if step not in self._tests:
            pairs, fit = self._fit(step, 0)
            self._tests[step] = pairs.test(fit, *((2, _STRIPS) if step == HAZE else (_STRIPS, 1)))
        return self._tests[step]

    def _fit(self, step: int, sign: int) -> tuple[Pairs, Fit]:
        key = step, sign * (step > HAZE)
        if key not in self._fits:
            grid = self._grid(step)
            pairs, spacing = self._pairs_on(grid), (self.sides / grid).tolist()
            size = EVEN * self.sides.max() / 2**step
            if step <= QUADRATIC:
                basis = polynomials(grid, spacing, is_round=step == VIGNETTE)
            else:
                basis = splines(grid, spacing, size)
            if step in (VIGNETTE, HAZE):
                fit = pairs.fit(basis)
            elif step < HAZE:
                fit = pairs.stiffened(self._fit(HAZE, 0)[1], basis)
            else:
                # So fine a spline could enter objects, so it only refines the last step. A page's
                # shadows are dark like its ink, and its floor is lenient already.
                start = resized(self.of_step(step - 1, sign), grid).mean(axis=0).ravel()
                basis = basis._replace(stiffness=basis.stiffness + _TETHER)
                fit = pairs.fit(basis, start, 0 if self._ink else sign, skip=bool(self._ink))
            self._fits[key] = pairs, fit
        return self._fits[key]

    def _grid(self, step: int) -> tuple[int, ...]:
        """The bins along each axis. They are about square, and even in number."""
        count = len(self.sides)
        mean_side = math.prod(self.sides) ** (1 / count)
        side = mean_side / _BINS[count]
        # A long strip needs more bins than its area would give it.
        side = min(side, EVEN * self.sides.max() / 2 ** max(step, HAZE) / _BINS_A_WAVE)
        side = max(side, mean_side / _MAX_BINS ** (1 / count))
        pairs = zip(self.sides, self._widths, strict=True)
        return tuple(min(2 * max(round(n / side / 2), 1), len(widths)) for n, widths in pairs)

    def _binned(self, grid: tuple[int, ...]) -> Bins:
        shares = [_overlaps(widths, n) for widths, n in zip(self._widths, grid, strict=True)]
        values, known = self._values, ~np.isnan(self._values[:1])
        if known.all():
            return Bins(transformed(values, shares).reshape(-1, *grid), np.ones(grid, bool))
        cover = transformed(known.astype(Real), shares).reshape(grid)
        totals = transformed(np.where(known, values, 0), shares).reshape(-1, *grid)
        is_known = cover >= max(cover.max() / 2, TINY)
        return Bins(totals * is_known / (cover + TINY), is_known)

    def _pairs_on(self, grid: tuple[int, ...]) -> Pairs:
        if grid not in self._pairs:
            values, known = self.bins if grid == self.bins.known.shape else self._binned(grid)
            low, high = np.quantile(self.bins.values.mean(axis=0)[self.bins.known], RANGE)
            floor = np.asarray(max(FLOOR * (high - low), _PAGE_FLOOR * self._ink))
            if self._zero is not None:
                # The inverse hyperbolic sine is a logarithm that is safe at zero and below.
                black = max(_BLACK * abs(high - self._zero), FLOOR**2)
                intensity = values.astype(float) - self._zero
                # On a page the floor is the paper's, or else dark pictures would have no edges.
                level = high - self._zero if self._ink else intensity.mean(0)
                floor = floor / np.hypot(level, black)
                values = np.arcsinh(intensity / black)
                values = (values - values.mean(where=known)).astype(Real)
            distances = [round(share * _BINS[len(grid)]) for share in _DISTANCES]
            # Values have a range of about 1, so this is a floor for a blank image too.
            floor = np.maximum(floor, FLOOR**2, dtype=Real)
            self._pairs[grid] = Pairs(values, known, floor, distances)
        return self._pairs[grid]


def resized(surface: Floats, grid: Sequence[int]) -> Floats:
    """A surface of (colours, *bins) on another grid over the same image."""
    factors = np.divide(grid, surface.shape[1:]).tolist()
    return enlarged(surface, factors, [slice(0, length) for length in grid])


def _overlaps(widths: Doubles, count: int) -> Floats:
    """The share that each pixel has in each of ``count`` equal bins."""
    ends = np.r_[0, widths.cumsum()] * (count / widths.sum())
    return np.diff(np.clip(ends[:, np.newaxis] - np.arange(count), 0, 1), axis=0).astype(Real)
