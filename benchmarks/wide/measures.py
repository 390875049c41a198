"""Scores against ground truth."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, spatial
from skimage import morphology, util

from benchmarks.common import Array, psnr

# The slopes, in gray levels a pixel, that are tried as the threshold for a contour.
_CONTOUR_THRESHOLDS = np.geomspace(1, 60, 30)


def rms(values: Array) -> float:
    """The root mean square."""
    return float(np.linalg.norm(np.ravel(values).astype(float)) / np.sqrt(np.size(values)))


def value_range(image: Array) -> float:
    """From the 0.5th to the 99.5th percentile."""
    low, high = np.percentile(image, (0.5, 99.5))
    return float(high - low)


def psnr_in_range(found: Array, truth: Array) -> float:
    """PSNR with the truth's range as the peak. It counts up to 50 dB, so that a mean is finite."""
    peak = value_range(truth)
    return min(psnr(found / peak, truth / peak), 50.0)


def flat_share(picture: Array) -> float:
    """The share of an 8-bit RGB picture's pixels whose slope is below one gray level."""
    values = picture.astype(float)
    down, across = np.diff(values, axis=0)[:, 1:], np.diff(values, axis=1)[1:]
    return float(np.mean(np.mean(down**2 + across**2, axis=-1) < 1))


def edge_strength(picture: Array) -> Array:
    """The slope of an RGB picture where it peaks across an edge, and 0 elsewhere."""
    down, across = (
        ndimage.gaussian_filter(picture.astype(float), 0.7, order, axes=(0, 1))
        for order in ((1, 0), (0, 1))
    )
    slope = np.sqrt(np.mean(down**2 + across**2, axis=-1))
    # Squaring the gradient doubles its angle, so colours that change in opposite senses agree.
    angle = np.angle(np.mean((across + 1j * down) ** 2, axis=-1)) / 2
    rows, columns = np.indices(slope.shape)
    is_peak = np.ones(slope.shape, bool)
    for side in (-1, 1):
        neighbour = rows + side * np.sin(angle), columns + side * np.cos(angle)
        is_peak &= slope >= ndimage.map_coordinates(slope, neighbour, order=1, mode="nearest")
    return np.where(is_peak, slope, 0)


def contour_counts(picture: Array, votes: Array) -> Array:
    """For each threshold: edge pixels near a drawn contour, all edge pixels, votes met, all votes.

    ``votes`` counts the people who drew a contour at each pixel. Near is within 3 pixels.
    """
    edges, disc = edge_strength(picture), morphology.disk(3)
    is_near = ndimage.maximum_filter(votes, footprint=disc) > 0
    strongest_near = ndimage.maximum_filter(edges, footprint=disc)
    counts = []
    for threshold in _CONTOUR_THRESHOLDS:
        is_edge, met = edges > threshold, votes[strongest_near > threshold]
        counts.append([np.sum(is_edge & is_near), is_edge.sum(), met.sum(), votes.sum()])
    return np.array(counts, float)


def contour_score(counts: Sequence[Array]) -> float:
    """The F-measure in % of several pictures' counts, at the threshold that is best for all."""
    right, edges, met, votes = np.sum(counts, axis=0).T
    precision, recall = right / np.maximum(edges, 1), met / votes
    return float(100 * np.max(2 * precision * recall / np.maximum(precision + recall, 1e-9)))


def shading_error(found: Array, truth: Array, brightness: Array) -> float:
    """The local mean squared error in % of a shading and of the reflectance that it leaves.

    Each window of 20² pixels may have a factor of its own. Pixels whose truth is 0 don't count.

    References
    ----------
    .. [1] R. Grosse, M. K. Johnson, E. H. Adelson and W. T. Freeman, "Ground truth dataset and
       baseline evaluations for intrinsic image algorithms", ICCV 2009.
    """
    inside = truth > 0

    def window_sums(values: Array) -> Array:
        return util.view_as_windows(values * inside, 20, step=10).sum(axis=(2, 3))

    def unexplained(estimate: Array, true: Array) -> float:
        factors = window_sums(estimate * true) / np.maximum(window_sums(estimate**2), 1e-12)
        return 1 - np.sum(factors * window_sums(estimate * true)) / window_sums(true**2).sum()

    found, truth = (np.maximum(one, one[inside].mean() / 1000) for one in (found, truth))
    errors = unexplained(found, truth), unexplained(brightness / found, brightness / truth)
    return float(100 * np.mean(errors))


def detection_score(image: Array, centres: Array) -> float:
    """The F1 in % of an image's local maxima, at the best threshold. A hit is within 2 pixels."""
    peaks = np.argwhere(image == ndimage.maximum_filter(image, 5))
    peaks = peaks[np.argsort(-image[*peaks.T], kind="stable")]
    distances, nearest = spatial.KDTree(centres).query(peaks)
    hits = np.flatnonzero(distances <= 2)
    first_hits = np.sort(hits[np.unique(nearest[hits], return_index=True)[1]])
    found, taken = np.arange(len(first_hits)) + 1, first_hits + 1
    return float(100 * np.max(2 * found / (taken + len(centres)), initial=0))


def brightness_error(foreground: Array, truth: Array, centres: Array) -> float:
    """The median error in % of the sums over 5² pixels around some centres."""
    found, true = (
        ndimage.uniform_filter(one.astype(float), 5)[*centres.T] for one in (foreground, truth)
    )
    return float(100 * np.median(abs(found - true) / true))
