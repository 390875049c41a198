"""Scores against ground truth."""

import numpy as np
from scipy import ndimage

from benchmarks.common import Array, psnr


def noise_score(found: Array, truth: Array, rescale: bool) -> float:
    """PSNR for 8 bits, on request after the best gain and offset."""
    if rescale:
        slope = np.cov(found.ravel(), truth.ravel())[0, 1] / found.var()
        found = truth.mean() + slope * (found - found.mean())
    return psnr(found / 255, truth / 255)


def shadow_score(found: Array, truth: Array) -> float:
    """PSNR for 8 bits, after each colour is brought to the truth's mean."""
    return psnr(found / found.mean((0, 1)) * truth.mean((0, 1)) / 255, truth / 255)


class Objects:
    """Labelled objects, each with its brightness above the ring 8 to 20 pixels around it."""

    def __init__(self, image: Array, labels: Array) -> None:
        self.labels = labels.astype(int)
        away, nearest = ndimage.distance_transform_edt(self.labels == 0, return_indices=True)
        self.background = away > 8
        rings = np.where(self.background & (away < 20), self.labels[*nearest], 0)
        ids, areas = np.unique(rings[rings > 0], return_counts=True)
        ids = ids[areas >= 30]
        heights = ndimage.mean(image, self.labels, ids) - ndimage.median(image, rings, ids)
        self.ids, self.heights = ids[heights > 0], heights[heights > 0]

    def error(self, flattened: Array) -> float:
        """The median error in % of those heights, when they are read against one level."""
        level = np.median(flattened[self.background])
        heights = ndimage.mean(flattened, self.labels, self.ids) - level
        return float(np.median(100 * abs(heights - self.heights) / self.heights))


class Outline:
    """Where the objects are, inside any field stop. They are the smaller of the two classes."""

    def __init__(self, image: Array, labels: Array) -> None:
        is_object = labels > 0 if np.mean(labels > 0) < 0.6 else labels == 0
        blurred = ndimage.gaussian_filter(image, 2)
        lit = ndimage.binary_fill_holes(blurred - blurred.min() > 0.15 * np.ptp(blurred))
        has_stop = lit[is_object].mean() > 0.9 and lit.mean() > 1.5 * is_object.mean() + 0.15
        self.inside = ndimage.binary_erosion(
            lit | ~np.bool_(has_stop), iterations=6, border_value=1
        )
        self.truth = is_object[self.inside]
        band = (blurred - ndimage.uniform_filter(blurred, 61))[self.inside]
        self.sign = int(np.sign(band[self.truth].mean()))

    def dice(self, flattened: Array) -> float:
        """The overlap in % at the best single threshold."""
        found = self.truth[np.argsort(-self.sign * flattened[self.inside])].cumsum()
        return float(200 * np.max(found / (np.arange(found.size) + 1 + found[-1])))


def seams(tiles: Array, corners: Array) -> float:
    """The mean difference in % between tiles side by side, blurred, where they overlap."""
    blurred, differences = ndimage.gaussian_filter(tiles, 4, axes=(1, 2)), []
    size = np.array(tiles.shape[1:])
    for a, b in zip(*np.triu_indices(len(tiles), 1), strict=True):
        start, stop = np.maximum(corners[a], corners[b]), np.minimum(corners[a], corners[b]) + size
        if min(stop - start) > 16 and max((stop - start) / size) > 0.5:
            one, two = (
                blurred[k][*map(slice, start - corners[k], stop - corners[k])] for k in (a, b)
            )
            differences.append(100 * abs(one - two).mean() / ((one + two) / 2).mean())
    return float(np.mean(differences))


def contrast_kept(tiles: Array, before: Array) -> float:
    """How much in % is left of what sets each blurred tile apart from the mean tile."""

    def own(stack: Array) -> Array:
        blurred = ndimage.gaussian_filter(stack, 4, axes=(1, 2))
        relative = blurred / blurred.mean(axis=0)
        return relative - relative.mean(axis=(1, 2), keepdims=True)

    now, then = own(tiles), own(before)
    return float(100 * np.vdot(now, then) / np.vdot(then, then))
