"""The thumbnail: a binned copy of a plane or volume, to which its illumination is fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from napari_elastica.models.binning import bounded_factors, grown
from napari_elastica.models.dtypes import Floats, Real, Values
from napari_elastica.models.illumination.border import find_border
from napari_elastica.models.illumination.strokes import fill_strokes, ink_depth
from napari_elastica.models.illumination.surfaces import Surfaces
from napari_elastica.models.quantiles import RANGE, sampled_median, sampled_quantiles
from napari_elastica.parameters import Parameters

# Debris is clipped at this many ranges, so that its square stays well within float32.
_LIMIT = 1e3

Grid = tuple[Sequence[int], Sequence[float]]
"""An image's pixels along each axis, and their spacing."""
# The smallest side of a 2-D and a 3-D thumbnail that still shows text strokes or a rim.
_LEAST_SIDE = {2: 480, 3: 112}
# Strokes are a few pixels wide however large the page is, so bins stay this small if they can.
_LARGEST_BIN = 4


@dataclass(frozen=True)
class IlluminationSettings:
    """The settings by which the illumination is fitted. Lengths are in pixels."""

    sign: int = 0
    stroke_width: float = 0.0
    multiplicative: bool = False
    size: float = math.inf
    strength: float = 1.0

    @classmethod
    def of(cls, parameters: Parameters, multiplicative: bool) -> Self:
        """Convert chosen parameters."""
        sign = sign_of(parameters.polarity or 0)
        width = (parameters.stroke_width or 0.0) if sign < 0 else 0.0
        strength = 1.0 if parameters.shading_strength is None else parameters.shading_strength
        return cls(sign, width, multiplicative, parameters.shading_size or math.inf, strength)


def sign_of(polarity: float) -> int:
    """1 for bright objects, -1 for dark ones, and 0 if neither outweighs the other by 3 to 1."""
    return int(math.copysign(abs(polarity) >= 0.5, polarity))


class Thumbnail:
    """An image binned by some factors, as (colours, *pixels), with NaN where it is left out.

    Fits are cached, so that choosing the settings and then using them costs one fit.
    """

    def __init__(
        self, values: Values, grid: Grid, factors: Sequence[int], has_border: bool = True
    ) -> None:
        (self.pixels, self.spacing), self.factors = grid, tuple(factors)
        brightness = values.mean(axis=0)
        self.border = find_border(brightness) if has_border else None
        if self.border is not None:
            brightness[grown(self.border.bins, 2)] = np.nan
        self.origin, (low, high) = sampled_median(brightness), sampled_quantiles(brightness, *RANGE)
        self.unit = high - low or float(np.nan_to_num(abs(brightness - self.origin)).max()) or 1.0
        with np.errstate(over="ignore"):
            scaled = np.subtract(values, self.origin, dtype=float)
            scaled /= self.unit
        known = ~np.isnan(brightness)
        np.copyto(scaled, np.nan, where=~known)
        self.values: Floats = scaled.clip(-_LIMIT, _LIMIT, out=scaled).astype(Real)
        """The image as ``(image - origin) / unit``."""
        self.is_empty = not known.any()
        self.box = tuple(map(slice, [0] * known.ndim, known.shape))
        """The bounding box of the known values. Sizes are relative to it, not to the image."""
        if not (self.is_empty or known.all()):
            (self.box,) = ndimage.find_objects(known.view(np.uint8))
        self._surfaces: dict[tuple[float, bool], Surfaces] = {}

    def is_like(self, other: "Thumbnail") -> bool:
        """Whether another thumbnail has the same values."""
        same_scale = (self.origin, self.unit) == (other.origin, other.unit)
        return same_scale and np.array_equal(self.values, other.values, equal_nan=True)

    @property
    def inside(self) -> Floats:
        """The values in the box."""
        return self.values[:, *self.box]

    @property
    def zero(self) -> float:
        """The image's 0, on the scale of ``values``."""
        return -self.origin / self.unit

    def surfaces(self, stroke_width: float = 0.0, multiplicative: bool = False) -> Surfaces:
        """The surfaces fitted to the box, with dark strokes up to this width filled in."""
        key = stroke_width, multiplicative
        if key not in self._surfaces:
            values, ink = self.inside, 0.0
            if stroke_width:
                bin_sizes = np.multiply(self.spacing, self.factors)
                filled = fill_strokes(values, stroke_width / bin_sizes)
                # Filling in widens the holes, which may leave nothing.
                if not np.isnan(filled).all():
                    values, ink = filled, ink_depth(filled, values)
            axes = zip(self.pixels, self.spacing, self.factors, self.box, strict=True)
            widths = [
                step * np.minimum(k, length - k * np.arange(cut.start, cut.stop, dtype=float))
                for length, step, k, cut in axes
            ]
            values = np.zeros_like(values) if self.is_empty else values
            zero = self.zero if multiplicative else None
            self._surfaces[key] = Surfaces(values, widths, zero, ink)
        return self._surfaces[key]


def thumbnail_factors(pixels: Sequence[int], spacing: Sequence[float]) -> tuple[int, ...]:
    """The thumbnail's bin size along each axis."""
    side = (math.prod(pixels) * math.prod(spacing)) ** (1 / len(pixels)) // _LEAST_SIDE[len(pixels)]
    return bounded_factors(pixels, spacing, min(max(side, 1), _LARGEST_BIN))
