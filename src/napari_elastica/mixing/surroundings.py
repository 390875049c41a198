"""What lies around each pixel: its region's brightness, the paper's colour, or a plain blur.

Each is found plane by plane on bins, and has a bounded reach. So a lazy array gives the same
values from overlapping tiles. Arrays have the image's axes, and a last one for 1 or 3 colours.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_elastica.mixing.frame import Frame
from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred

_BINS_A_SIGMA, _TRUNCATE = 3, 2.5
_SAMPLES_A_SIDE, _ROWS_AT_ONCE = 8, 64

# Shadows: the sigma of a region, as a share of the image's length.
_REGION = 1 / 20
# Brightness is compared as log(share of white + _BLACK). A step of _EDGE in that parts two regions.
_BLACK, _EDGE = 0.03, 0.2
# A bilateral filter steepens soft edges, which a lift would then reverse. So the pixel has a share.
_OWN_SHARE = 0.2

# White: the sigma over which the paper's colour is averaged, as a share of the image's length.
_PAPER = 1 / 50
# Paper lies within about this share of the background's brightness, and then of its local colour.
_LIKE_PAPER = 0.06
# Where less than this share is like paper, as amid stained tissue, the background's level counts.
_LITTLE_PAPER = 0.3


class _Bins(NamedTuple):
    """The bins of a plane, and a Gaussian on them. Arrays are (colours, y, x)."""

    factors: tuple[int, ...]
    sigmas: tuple[float, ...]
    """In bins."""

    def mean(self, values: Floats, weights: Any = 1, default: Any = 0, few: float = 1e-3) -> Floats:
        """The weighted local mean, on bins and without NaN.

        Where the mean weight is below ``few``, the default makes up for what is lacking.
        """
        is_known = np.isfinite(values).all(axis=0, keepdims=True)
        weights = np.where(is_known, weights, 0).astype(np.float32, copy=False)
        spacing = [1 / sigma for sigma in self.sigmas]
        total, weight = (
            blurred(binned(terms, self.factors), 1, spacing, _TRUNCATE)
            for terms in (weights * np.where(is_known, values, 0), weights)
        )
        lacking = np.maximum(few - weight, 0)
        mean: Floats = (total + lacking * default) / (weight + lacking)
        return mean

    def at_pixels(self, bins: Floats, plane: Floats) -> Floats:
        """Interpolate bins at the pixels of their plane."""
        box = [slice(0, length) for length in plane.shape[1:]]
        return enlarged(bins, self.factors, box, extrapolate=False)


def local_mean(values: Any, frame: Frame, share: float) -> Any:
    """A Gaussian blur whose sigma is a share of the image's length."""
    return _by_planes(_blur, values, frame, share)


def region_brightness(brightness: Any, frame: Frame) -> Any:
    """The brightness of the region that a pixel belongs to. Both are shares of white."""
    return _by_planes(_bilateral, brightness, frame, _REGION)


def paper_tint(relative: Any, frame: Frame) -> Any:
    """The local colour of the paper, for an image that is divided by its background level."""
    return _by_planes(_paper, relative, frame, _PAPER, blurs=2)


def _blur(plane: Floats, bins: _Bins) -> Floats:
    return bins.at_pixels(bins.mean(plane), plane)


def _bilateral(plane: Floats, bins: _Bins) -> Floats:
    """A bilateral filter of the logarithm, interpolated between a few levels of brightness."""
    logs = np.log(plane.clip(0, 1) + np.float32(_BLACK))
    levels = np.arange(math.log(_BLACK), math.log(1 + _BLACK) + _EDGE, _EDGE).tolist()

    def around(level: float, values: Floats) -> Floats:
        return bins.mean(values, np.exp(-(((values - level) / _EDGE) ** 2) / 2), level)

    # A few pixels of each bin are enough. Their mean would invent levels along an edge.
    steps = [max(factor // _SAMPLES_A_SIDE, 1) for factor in bins.factors]
    rows, columns = (
        (np.arange(n) + 0.5) / k - 0.5 for n, k in zip(logs.shape[1:], bins.factors, strict=True)
    )
    bins = bins._replace(factors=tuple(np.floor_divide(bins.factors, steps).tolist()))
    grid = np.concatenate([around(level, logs[:, :: steps[0], :: steps[1]]) for level in levels])
    base = np.empty_like(logs)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        cut = slice(start, start + _ROWS_AT_ONCE)
        depths = np.nan_to_num(logs[0, cut] - levels[0]) / _EDGE
        places = np.broadcast_arrays(depths, rows[cut, np.newaxis], columns)
        base[0, cut] = ndimage.map_coordinates(grid, places, order=1, mode="nearest")
    brightness: Floats = np.exp(base + _OWN_SHARE * (logs - base)) - np.float32(_BLACK)
    return brightness


def _paper(plane: Floats, bins: _Bins) -> Floats:
    """The mean of what is as bright as the background, and then of what is near that mean."""

    def mean_without(distance: Floats, default: Any) -> Floats:
        return bins.mean(plane, np.exp(-((distance / _LIKE_PAPER) ** 2)), default, _LITTLE_PAPER)

    tint = mean_without(plane.mean(axis=0) - 1, 1)
    tint = mean_without(abs(plane - bins.at_pixels(tint, plane)).max(axis=0), tint)
    return bins.at_pixels(tint, plane)


def _by_planes(
    find: Callable[[Floats, _Bins], Floats], values: Any, frame: Frame, share: float, blurs: int = 1
) -> Any:
    """Apply a function that blurs so many times in a row, to an array in memory or a lazy one."""
    sigmas = [share * length for length in frame.lengths]
    factors = tuple(2 ** int(math.log2(max(sigma / _BINS_A_SIGMA, 1))) for sigma in sigmas)
    bins = _Bins(factors, tuple(sigma / k for sigma, k in zip(sigmas, factors, strict=True)))
    in_memory = partial(_each_plane, find, bins, frame.axes[-2:])
    if isinstance(values, np.ndarray):
        return in_memory(values)
    # Tiles and their halos hold whole bins, so that those are the bins of the whole plane.
    chunks: dict[int, Any] = {values.ndim - 1: -1}
    halos = {}
    for axis, sigma, factor in zip(frame.axes[-2:], bins.sigmas, factors, strict=True):
        halo = factor * (blurs * math.ceil(_TRUNCATE * sigma) + 2)
        side = max(halo, factor * (max(values.chunks[axis]) // factor))
        cuts = [side] * ((values.shape[axis] - halo) // side)
        chunks[axis], halos[axis] = (*cuts, values.shape[axis] - sum(cuts)), halo * bool(cuts)
    tiles = values.rechunk(chunks)
    found = tiles.map_overlap(in_memory, halos, boundary="none", meta=values._meta)
    return found.rechunk(values.chunks)


def _each_plane(
    find: Callable[[Floats, _Bins], Floats], bins: _Bins, axes: tuple[int, ...], values: Floats
) -> Floats:
    found = np.empty_like(values)
    planes, outputs = (np.moveaxis(array, (-1, *axes), (-3, -2, -1)) for array in (values, found))
    for at in np.ndindex(planes.shape[:-3]):
        outputs[at] = find(np.ascontiguousarray(planes[at]), bins)
    return found
