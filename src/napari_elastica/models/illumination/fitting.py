"""Fit the illumination of one plane or volume, and evaluate it at any of its pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.dtypes import Doubles, Floats, Real
from napari_elastica.models.illumination.border import Border
from napari_elastica.models.illumination.surfaces import FLOOR, resized
from napari_elastica.models.illumination.thumbnail import IlluminationSettings, Thumbnail
from napari_elastica.models.quantiles import sampled_median

# A gain stays within this factor of 1, so that dividing by it is safe.
_MAX_GAIN = 1e3
# The background level is measured on about this many bins, which fit between most objects.
_LEVEL_BINS = 160**2
# The search for the mode starts this far from the median towards the side without objects, since
# objects may cover most of the image. It converges within this many steps.
_OFF_CENTRE, _STEPS = 0.6, 12


@dataclass(frozen=True)
class Illumination:
    """A smooth part on bins of size ``factors``, with mean 0 or, as a gain, mean 1."""

    smooth: Floats
    factors: tuple[float, ...]
    level: Doubles
    """For each colour, the brightness of the background once the smooth part is taken out."""
    border: Border | None
    border_factors: tuple[int, ...]
    corner: tuple[float, ...] = field(default=(), kw_only=True)
    """The position of the first bin along each axis, in bins, if it is not at the origin."""

    def at(self, box: Sequence[slice]) -> Floats:
        """The smooth part at the pixels of a box."""
        starts = (round(n * k) for n, k in zip(self.corner, self.factors, strict=False))
        moved = [slice(cut.start - n, cut.stop - n) for cut, n in zip(box, starts, strict=False)]
        return enlarged(self.smooth, self.factors, moved or box)

    def coarser(self, factors: Sequence[int]) -> Self:
        """Adapt to a copy of the image that is binned by these factors."""
        return replace(self, factors=tuple(np.divide(self.factors, factors).tolist()))

    def __sizeof__(self) -> int:
        return self.smooth.nbytes + (self.border.bins.nbytes if self.border else 0)


def fit_illumination(thumbnail: Thumbnail, settings: IlluminationSettings) -> Illumination:
    """Fit the illumination, and find the level of the background without it."""
    surfaces = thumbnail.surfaces(settings.stroke_width, settings.multiplicative)
    smooth = settings.strength * surfaces.at(settings.size, settings.sign)
    shape = thumbnail.inside.shape[1:]
    side = math.ceil((math.prod(shape) / _LEVEL_BINS) ** (1 / len(shape)))
    values = binned(thumbnail.inside, [min(side, length) for length in shape])
    known = ~np.isnan(values[0]) | thumbnail.is_empty
    values = np.nan_to_num(values[:, known]).astype(float)

    def seen(surface: Floats) -> Floats:
        return resized(surface, known.shape)[:, known]

    each = (-1, *[1] * len(shape))
    smooth = smooth - seen(smooth).mean(axis=1).reshape(each)
    if settings.multiplicative:
        smooth = np.exp(np.clip(smooth, -math.log(_MAX_GAIN), math.log(_MAX_GAIN)))
        smooth /= seen(smooth).mean(axis=1).reshape(each)
        corrected = (values - thumbnail.zero) / seen(smooth) + thumbnail.zero
    else:
        corrected, smooth = values - seen(smooth), smooth * np.float64(thumbnail.unit)
    level = _background_level(corrected, settings.sign) * thumbnail.unit + thumbnail.origin
    factors = surfaces.sides / thumbnail.spacing / smooth.shape[1:]
    corner = np.multiply([cut.start for cut in thumbnail.box], thumbnail.factors) / factors
    sides, border = tuple(factors.tolist()), (thumbnail.border, thumbnail.factors)
    smooth, level = smooth.astype(Real), level.reshape(each)
    return Illumination(smooth, sides, level, *border, corner=tuple(corner.tolist()))


def _background_level(values: Doubles, sign: int) -> Doubles:
    """The mode of (colours, bins) that lies nearest to the background's side, by mean shift."""
    brightness = values.mean(axis=0)
    # Most neighbours differ by noise alone, and twice their median difference spans it.
    width = max(2 * sampled_median(abs(np.diff(brightness))), FLOOR)
    level = np.quantile(brightness, (1 - sign * _OFF_CENTRE) / 2, method="nearest")
    for _ in range(_STEPS):
        weights = np.exp(-(((brightness - level) / width) ** 2))
        level = np.average(brightness, weights=weights)
    return np.asarray(np.average(values, axis=1, weights=weights))
