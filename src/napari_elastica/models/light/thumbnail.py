"""A reduced copy of a plane or volume, from which its light is fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_elastica.models.light.border import Values, find_border
from napari_elastica.models.light.cells import binned, grown, quantiles
from napari_elastica.models.light.edges import Edges, find_edges
from napari_elastica.models.light.ground import Ground
from napari_elastica.models.light.labelling import (
    AMONG_OBJECTS,
    AMONG_STROKES,
    Least,
    find_ground,
    on_envelope,
)
from napari_elastica.models.light.logarithm import Logarithm
from napari_elastica.models.light.reducing import cell_side, factors_for
from napari_elastica.models.light.scales import Scales, measure_scales
from napari_elastica.models.light.strokes import fill_strokes, find_doubtful
from napari_elastica.models.problem import Floats

Real = np.float32

_MAX_CELLS = 1024
# A wave of the shading size spans this many cells at least.
CELLS_A_WAVE = 5
# The slope of the light is followed over this many cells.
_WINDOW = 10
_LIMIT = 1e3

Grid = tuple[Sequence[int], Sequence[float]]
"""An image's pixels along each axis, and their spacing."""


@dataclass(frozen=True)
class Lighting:
    """How to fit the light. Lengths are in pixels."""

    sign: int = 0
    stroke_width: float = 0.0
    multiplicative: bool = False
    size: float = math.inf

    @property
    def least(self) -> Least:
        """What counts as an object."""
        return AMONG_STROKES if self.stroke_width else AMONG_OBJECTS


class Thumbnail:
    """An image binned by some factors, as (colours, *pixels), with NaN where it is left out.

    What is found in it is kept, so that choosing a lighting and then using it fits once.
    """

    def __init__(
        self, values: Values, grid: Grid, factors: Sequence[int], has_border: bool = True
    ) -> None:
        (self.pixels, self.spacing), self.factors = grid, tuple(factors)
        brightness = values.mean(axis=0)
        self.border = find_border(brightness) if has_border else None
        if self.border is not None:
            brightness[grown(self.border.cells, 2)] = np.nan
        low, self.origin, high = quantiles(brightness, 0.02, 0.5, 0.98)
        self.unit = high - low or float(np.nan_to_num(abs(brightness - self.origin)).max()) or 1.0
        with np.errstate(over="ignore"):
            scaled = np.clip((values.astype(float) - self.origin) / self.unit, -_LIMIT, _LIMIT)
        self.values: Floats = np.where(np.isnan(brightness), np.nan, scaled).astype(Real)
        """The image less ``origin``, in lengths of ``unit``."""
        self._filled = 0.0, self.values
        self._edges: dict[tuple[object, ...], tuple[Floats, Edges]] = {}
        self._grounds: dict[tuple[object, ...], Ground] = {}

    def is_like(self, other: "Thumbnail") -> bool:
        """Whether another shows the same."""
        same_scale = (self.origin, self.unit) == (other.origin, other.unit)
        return same_scale and np.array_equal(self.values, other.values, equal_nan=True)

    @cached_property
    def scales(self) -> Scales:
        """The contrast at each scale, in the thumbnail's pixels."""
        return measure_scales(self.values.mean(axis=0))

    @property
    def pixel(self) -> float:
        """The length of one of its pixels along the last axis, in the image's."""
        return self.factors[-1] * self.spacing[-1]

    @property
    def zero(self) -> float:
        """Where the image's 0 lies among the values."""
        return -self.origin / self.unit

    def cell_factors(self, lighting: Lighting) -> tuple[int, ...]:
        """How many of the thumbnail's pixels make a cell along each axis."""
        side = min(cell_side(self.pixels, self.spacing), lighting.size / CELLS_A_WAVE)
        if lighting.stroke_width:
            side = min(side, max(lighting.stroke_width / 2, 3))
        shape = self.values.shape[1:]
        factors = factors_for(shape, np.multiply(self.spacing, self.factors).tolist(), side)
        return tuple(max(k, -(-n // _MAX_CELLS)) for k, n in zip(factors, shape, strict=True))

    def edges(self, lighting: Lighting) -> tuple[Floats, Edges]:
        """The cells that are fitted, and their edges."""
        key = self._key(lighting)
        if key not in self._edges:
            noise, contrast = self.levels(lighting)
            factors, window, width, _ = key
            bare = binned(self.values, factors)
            filled = binned(self.without_strokes(width), factors) if width else bare
            cells = self.logarithm.of(filled) if lighting.multiplicative else filled
            edges = find_edges(cells, noise, contrast, lighting.least.edge, window)
            if width:
                span = width / np.array(self.cell_spacing(lighting))
                doubtful = find_doubtful(filled.mean(axis=0), bare.mean(axis=0), contrast, span)
                edges = edges._replace(plain=edges.plain & ~doubtful)
            self._edges[key] = cells, edges
        return self._edges[key]

    def ground(self, lighting: Lighting) -> Ground:
        """The regions that the light is fitted to."""
        key = (*self._key(lighting), lighting.sign)
        if key not in self._grounds:
            steps, levels = self.cell_spacing(lighting), self.levels(lighting)
            found = find_ground(*self.edges(lighting), lighting.sign, steps, levels, lighting.least)
            self._grounds[key] = found
        ground = self._grounds[key]
        if lighting.sign and ground.is_quadratic(lighting.size) and ground.is_scarce:
            return on_envelope(ground, lighting.sign)
        return ground

    def cell_spacing(self, lighting: Lighting) -> list[float]:
        """The lengths of a cell, in the image's pixels."""
        steps: list[float] = np.prod(
            [self.spacing, self.factors, self.cell_factors(lighting)], axis=0
        ).tolist()
        return steps

    def levels(self, lighting: Lighting) -> tuple[float, float]:
        """The noise of a cell, and the objects' contrast."""
        noise = self.scales.noise / math.sqrt(math.prod(self.cell_factors(lighting)))
        scales = self.scales.up_to(lighting.stroke_width / self.pixel / 4 or math.inf)
        return noise, max(scales.contrast, 3 * noise, 1e-3)

    def without_strokes(self, width: float) -> Floats:
        """The values with dark strokes up to this width filled in from their sides."""
        filled = self._filled
        if filled[0] != width:
            steps = np.multiply(self.spacing, self.factors)
            filled = self._filled = width, fill_strokes(self.values, width / steps)
        return filled[1]

    def brightness(self, surface: Floats, lighting: Lighting) -> Floats:
        """A surface that was fitted to the cells, among the values."""
        return self.logarithm.undone(surface) if lighting.multiplicative else surface

    @cached_property
    def logarithm(self) -> Logarithm:
        """The map under which a gain is fitted."""
        return Logarithm(self.zero, max(self.scales.noise, 0.02 * max(abs(self.zero), 1)))

    def _key(self, lighting: Lighting) -> tuple[tuple[int, ...], int, float, bool]:
        window = _WINDOW // 2 if lighting.stroke_width else _WINDOW
        cells = lighting.size / min(self.cell_spacing(lighting))
        window = int(np.clip(cells / (1 if lighting.stroke_width else 1.6), 3, window))
        return self.cell_factors(lighting), window, lighting.stroke_width, lighting.multiplicative
