"""How much contrast an image has at each scale, and of which sign."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.light.cells import binned, grown, quantiles
from napari_elastica.models.problem import Floats

_PLANES = 6
_COARSE = 9
# What a band keeps of white noise, and its quantiles at 2 and 98 % in standard deviations.
_BAND_NOISE, _NORMAL_RANGE = 0.48, 4.1
_NORMAL_QUANTILE_30 = 0.385


class Band(NamedTuple):
    """What lies between 2 and 9 times a scale."""

    scale: int
    contrast: float
    """The range of the values, less that of the noise."""
    skew: float
    """From -1 for dark objects on a bright ground to 1 for the reverse."""
    sparsity: float
    """The range against that of the middle half: 1 for noise or grain, and more for objects."""


class Scales(NamedTuple):
    """An image's octaves."""

    noise: float
    """The standard deviation of the white noise."""
    bands: list[Band]

    @property
    def contrast(self) -> float:
        """That of the strongest band."""
        return max(band.contrast for band in self.bands)

    @property
    def typical(self) -> Band:
        """The finest band that shows most of the contrast."""
        return next(band for band in self.bands if band.contrast >= 0.8 * self.contrast)

    def up_to(self, scale: float) -> "Scales":
        """Without the coarser bands."""
        return Scales(self.noise, [b for b in self.bands if b.scale <= max(scale, 1)])

    @property
    def skew(self) -> float:
        """The skew up to twice the typical scale, where the contrast counts."""
        fine = self.up_to(2 * self.typical.scale).bands
        weights = [band.contrast**2 + 1e-30 for band in fine]
        return float(np.average([band.skew for band in fine], weights=weights))


def measure_scales(brightness: Floats, coarsest: float = math.inf) -> Scales:
    """Measure a plane, or a few planes of a volume. NaN marks what is left out."""
    planes = brightness.reshape(-1, *brightness.shape[-2:])
    planes = planes[len(planes) // (2 * _PLANES) :: -(-len(planes) // _PLANES)]
    low, middle, high = quantiles(planes, 0.02, 0.5, 0.98)
    if high > low:  # so that debris does not set the contrast
        planes = np.where(abs(planes - middle) > 8 * (high - low), np.float32(np.nan), planes)
        planes = np.clip(planes, middle - 2 * (high - low), middle + 2 * (high - low))
    coarsest = min(coarsest, math.sqrt(np.count_nonzero(~np.isnan(planes)) / len(planes)) / 24)
    noise, scale = white_noise(planes), 1
    bands: list[Band] = []
    while (not bands or scale <= coarsest) and (band := _band(planes, scale, noise / scale)):
        bands.append(band)
        planes, scale = binned(planes, (2, 2)), 2 * scale
    return Scales(noise, bands or [Band(1, high - low, 0.0, 1.0)])


def white_noise(planes: NDArray[np.floating[Any]]) -> float:
    """The standard deviation of the noise, where the planes are plain."""
    twists = np.abs(np.diff(np.diff(planes, axis=1), axis=2))
    return quantiles(twists, 0.3)[0] / (2 * _NORMAL_QUANTILE_30)


def _band(planes: Floats, scale: int, noise: float) -> Band | None:
    holes, margin = np.isnan(planes), _COARSE // 2
    inner = np.s_[:, margin:-margin, margin:-margin]
    whole = ~np.stack([grown(plane, margin) for plane in holes])[inner]
    if np.count_nonzero(whole) < 150:
        return None
    fine = box_mean(np.where(holes, 0, planes), 2, axes=(1, 2))
    values = (fine - box_mean(fine, _COARSE, axes=(1, 2)))[inner][whole]
    low, lower, middle, upper, high = quantiles(values, 0.02, 0.25, 0.5, 0.75, 0.98)
    of_noise = _NORMAL_RANGE * _BAND_NOISE * min(noise, white_noise(planes))
    contrast = math.sqrt(max((high - low) ** 2 - of_noise**2, 0))
    skew = (high + low - 2 * middle) / (high - low + 1e-30)
    return Band(scale, contrast, skew, (high - low) / (3 * (upper - lower) + 1e-30))
