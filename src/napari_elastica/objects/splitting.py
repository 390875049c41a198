"""Label a frame: threshold it, split objects that touch, and drop debris and noise."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import segmentation

from napari_elastica.job.layout import whole_of
from napari_elastica.models.binning import enlarged
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.filters import blurred
from napari_elastica.models.morphology import erosion
from napari_elastica.objects.choosing import Choice
from napari_elastica.objects.heights import Heights

Labels = NDArray[np.int32]

# Depth is also measured within this share of an object's height, where dark seams part objects.
_CORE = 0.65
_DEPTH_BLUR = 0.06  # in diameters
# Two objects are one if their neck is wider than this share of the narrower one.
_NECK = 0.87
# Debris is less than this many diameters wide, or down to half of that where sizes vary widely.
# Of an object at the frame's edge, a share of that area is enough.
_DEBRIS, _CUT_SHARE = 0.55, 0.25
# An object is dim below this multiple of Otsu's threshold, and must then be so many diameters wide.
_BRIGHT, _DIM_WIDTH = 1.3, 0.8
# An object's mean height is at least so many standard errors of the noise.
_LEAST_ERRORS = 6.0


def label_frame(heights: Heights, choice: Choice, missing: Flags, noise: float) -> Labels:
    """Number a frame's objects from 1, at its full resolution."""
    excess = heights.excess(choice.least, choice.floor)
    inside = heights.inside(excess)
    cores = heights.inside(heights.excess(choice.least, choice.floor, _CORE))
    blur = max(_DEPTH_BLUR * choice.diameter, 0.7 * min(heights.steps))
    depth = blurred(heights.depth(inside) + heights.depth(cores), blur, heights.steps)
    labels = _split(inside, depth)
    is_kept = _are_objects(labels, heights, choice, noise)
    labels = (np.cumsum(is_kept, dtype=np.int32) * is_kept)[labels]
    if max(heights.factors) > 1:
        whole = whole_of(missing.shape)
        signed = np.where(inside, abs(excess), -abs(excess))
        labels = np.where(inside, labels, ndimage.maximum_filter(labels, 3))
        for axis, factor in enumerate(heights.factors):
            labels = labels.repeat(factor, axis)
        labels = labels[whole] * (enlarged(signed[None], heights.factors, whole, False)[0] > 0)
    labels[missing] = 0
    is_left = np.bincount(labels.ravel()) > 0  # the last two steps may have erased an object
    return labels if is_left[1:].all() else segmentation.relabel_sequential(labels)[0]


def _split(inside: Flags, depth: Floats) -> Labels:
    """A watershed from each peak of the depth, whose basins are joined again at wide necks.

    This gives the seeds of ``h_maxima`` on the depth's logarithm, in a fraction of its time.
    """
    is_peak = inside & (depth >= -erosion(-depth, [1] * depth.ndim))
    seeds, count = ndimage.label(is_peak, np.ones([3] * depth.ndim))
    # The watershed is slow, and only regions with several peaks need it.
    regions, num_regions = ndimage.label(inside)
    last = np.zeros(num_regions + 1, np.int32)
    last[regions[is_peak]] = seeds[is_peak]
    is_shared = np.isin(regions, regions[is_peak][last[regions[is_peak]] != seeds[is_peak]])
    basins = np.where(
        is_shared, segmentation.watershed(-depth, seeds, mask=is_shared), last[regions]
    )
    peaks = np.zeros(count + 1)
    peaks[seeds[is_peak]] = depth[is_peak]
    necks: list[tuple[float, int, int]] = []
    for axis in range(depth.ndim):
        labels, values = np.moveaxis(basins, axis, 0), np.moveaxis(depth, axis, 0)
        meet = (labels[1:] != labels[:-1]) & (labels[1:] > 0) & (labels[:-1] > 0)
        widths = (values[1:][meet] + values[:-1][meet]) / 2
        necks += zip(
            widths.tolist(), labels[1:][meet].tolist(), labels[:-1][meet].tolist(), strict=True
        )
    parents = list(range(count + 1))

    def root(basin: int) -> int:
        while parents[basin] != basin:
            basin = parents[basin]
        return basin

    for width, *pair in sorted(necks, reverse=True):
        lower, higher = sorted(map(root, pair), key=peaks.item)
        if width > _NECK * peaks[lower]:
            parents[lower] = higher
    return np.array([root(basin) for basin in range(count + 1)], np.int32)[basins]


def _are_objects(labels: Labels, heights: Heights, choice: Choice, noise: float) -> Flags:
    """For each label, whether it is large enough and stands clear of threshold and noise."""
    bins = np.bincount(labels.ravel())
    means = np.bincount(labels.ravel(), heights.values.ravel() - choice.floor) / bins.clip(1)
    errors = noise / np.sqrt(bins.clip(1) * math.prod(heights.factors))
    is_clear = (means > choice.clear) & (means > _LEAST_ERRORS * errors)
    is_clear[0] = False
    is_bright, is_cut = (
        means > _BRIGHT * choice.bright,
        np.isin(range(len(bins)), edge_labels(labels)),
    )
    ball = math.prod(heights.in_bins(1)) * math.pi / (2 * labels.ndim)
    debris = ball * _DEBRIS**labels.ndim
    if (sizes := bins[is_clear & is_bright & ~is_cut]).size:
        small, large = np.quantile(sizes, [0.25, 0.75], weights=sizes, method="inverted_cdf")
        debris = min(debris, max(small * (small / large) ** 2, debris / 2**labels.ndim))
    least = np.where(
        is_bright, debris * np.where(is_cut, _CUT_SHARE, 1), ball * _DIM_WIDTH**labels.ndim
    )
    is_kept = is_clear & (bins >= least)
    is_kept[0] = False
    return is_kept


def edge_labels(labels: Labels) -> Labels:
    """The labels that lie on the array's edge."""
    faces = [labels.take([0, -1], axis).ravel() for axis in range(labels.ndim)]
    return np.unique(np.concatenate(faces))
