"""Tell the slopes of the light from the edges of objects."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_elastica.models import cosine
from napari_elastica.models.boxes import box_mean
from napari_elastica.models.light.cells import Flags, quantiles
from napari_elastica.models.problem import Floats

Real = np.float32

# An edge is this many times as steep as the slopes that the plainest 30 % of cells stay under;
# less where those are noise, which varies less than a real ground does.
_CLEAR, _CLEAR_OF_NOISE = 2.5, 2.2
# Above this share of the contrast a slope is an edge however rough the rest is, noise apart.
_SURE = 0.1
# With more noise than this share of the contrast, slopes are averaged before they are judged.
_NOISY = 0.025
# Light changes its hue far less than its brightness, so a change of hue counts this much more.
_HUE = 3
# A slope that takes more cells than this to change by its own size is too soft for an edge.
_WIDEST = 3


class Edges(NamedTuple):
    """What the edges say of the cells."""

    plain: Flags
    """Cells with no edge in or beside them."""
    structure: Floats
    """The brightness less all slopes that are not edges. It drifts, so it only sorts cells."""
    tint: Floats
    """How far the hue of that structure stands out from the usual one."""


def find_edges(cells: Floats, noise: float, contrast: float, least: float, window: int) -> Edges:
    """Follow the slope that nearby cells share, coarse to fine, and mark those that leave it.

    No edge is lower than the share ``least`` of the contrast. The shared slope ends up as
    flexible as ``window``, in cells.
    """
    spread = 1.0
    if len(cells) == 3:
        red, green, blue = cells
        turned = _HUE * (red - blue) / 6**0.5, _HUE * (red - 2 * green + blue) / 18**0.5
        cells, spread = np.stack([cells.mean(axis=0), *turned]), (1 + 2 * _HUE**2) ** 0.5
    slopes = np.stack([differences(cells, axis) for axis in range(1, cells.ndim)])
    known = ~np.isnan(slopes).any(axis=(0, 1))
    slopes[:, :, ~known] = 0
    axes = tuple(range(-known.ndim, 0))
    judged, scatter, clear = slopes, 1.7 * noise * spread, _CLEAR
    if noise > _NOISY * contrast:
        judged, scatter = box_mean(slopes, 3, axes=axes), 0.45 * noise * spread
        clear = _CLEAR_OF_NOISE
    shared = np.zeros_like(slopes)

    bends = sum(differences(slope, axis) ** 2 for axis, slope in enumerate(judged, start=1))
    sharpness = _WIDEST**2 * box_mean(np.sum(bends, axis=0), 3)

    def steepness() -> Floats:
        """Against the threshold, and squared."""
        off = judged - shared
        power = box_mean(np.einsum("ac...,ac...->...", off, off), 3)
        power = np.minimum(power, sharpness)
        fifth, low = np.sqrt(np.maximum(quantiles(power[known], 0.2, 0.3), 0))
        most = max(_SURE * contrast, clear * scatter, fifth)
        ratio: Floats = power / Real(max(min(clear * low, most), least * contrast) ** 2)
        return ratio

    for width in (4, 2, 1, 1, 1):
        weights = np.divide(known, (1 + 2.25 * np.minimum(steepness(), 1e6)) ** 2, dtype=Real)
        support = _blurred(weights, width * window, axes) + Real(0.03 * weights.mean() + 1e-20)
        shared += _blurred(weights * (slopes - shared), width * window, axes) / support
    plain = known & (steepness() < 1)
    structure, *hues = (
        colour - integrated(shared[:, number]) for number, colour in enumerate(cells)
    )
    if not hues:
        return Edges(plain, structure, np.zeros_like(structure))
    tint = np.hypot(*(hue - quantiles(hue[plain], 0.5)[0] for hue in hues))
    return Edges(plain, structure, np.maximum(tint - 3 * quantiles(tint[plain], 0.5)[0], 0))


def differences(cells: Floats, axis: int) -> Floats:
    """Forward differences, and backward ones on the far face."""
    steps = np.diff(cells, axis=axis)
    return np.concatenate([steps, steps.take([-1], axis)], axis)


def _blurred(values: Floats, width: int, axes: tuple[int, ...]) -> Floats:
    for _ in range(2):
        values = box_mean(values, width | 1, axes, mirror=False)
    return values


def integrated(slopes: Floats) -> Floats:
    """The surface whose forward differences are closest to these."""
    source = np.zeros_like(slopes[0])
    for axis, slope in enumerate(slopes):
        flux, along = np.moveaxis(slope, axis, 0)[:-1], np.moveaxis(source, axis, 0)
        along[:-1] -= flux
        along[1:] += flux
    symbol = reduce(np.add.outer, map(cosine.laplacian_symbol, source.shape)).astype(Real)
    symbol.flat[0] = np.inf
    surface: Floats = fft.idctn(fft.dctn(source) / symbol)
    return surface
