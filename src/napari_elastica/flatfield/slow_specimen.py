"""The background of a time-lapse whose specimen moves slowly, such as colonies that grow.

A vote among its frames would take a colony for background wherever it stays for long. But a
specimen only adds light, or only takes it away, so the background is the frames' envelope.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.flatfield.shared_background import Planes
from napari_elastica.models.illumination.surfaces import HAZE, resized
from napari_elastica.models.illumination.thumbnail import Thumbnail

_ROUNDS = 3
_LEAST = 6
# A bin is empty within this many standard deviations of the envelope, after a mean of 3 × 3 bins.
_EMPTY = 5
# Dust is kept beyond this many standard errors.
_DUST = 4


def empty_background(fields: Planes, sign: int, noise: float) -> tuple[Planes, float]:
    """The background without the specimen, and the share of the bins that show it in some frames.

    ``sign`` is 1 for a bright specimen, and -1 for a dark one. NaN is left out.
    """
    fields = sign * fields
    surface = _smooth(np.fmin.reduce(fields))
    # At first, the lowest quarter of each frame counts as empty.
    heights = fields - surface
    heights -= np.nanquantile(heights, 0.25, (1, 2), keepdims=True)
    # The glow of a full frame would pass for its background, so the emptiest third are used.
    used = np.argsort(np.nanmean(abs(heights), axis=(1, 2)))[: max(len(fields) // 3, _LEAST)]
    fields, is_empty, known = fields[used], heights[used] <= 0, ~np.isnan(fields[used])
    for _ in range(_ROUNDS):
        levelled = _levelled(fields, surface, is_empty)
        filled = np.where(known, levelled, surface)
        near = np.where(known, ndimage.uniform_filter(filled, 3, axes=(1, 2)), np.nan)
        is_empty = near <= np.fmin.reduce(near) + _EMPTY * noise / 3
        counts = is_empty.sum(axis=0)
        mean = levelled.sum(axis=0, where=is_empty) / np.where(counts, counts, np.nan)
        surface = _smooth(mean)
    # What stands out on the specimen's side may be a cell that never left. On the other it is dust.
    dust = np.where((surface - mean) * np.sqrt(counts) > _DUST * noise, mean - surface, 0)
    is_plain = (counts > 1) & (mean - surface < _EMPTY * noise)
    return sign * (surface + dust), float(is_plain.sum() / known.any(axis=0).sum())


def _levelled(fields: Planes, surface: Planes, is_empty: NDArray[np.bool_]) -> Planes:
    """Give every frame the same background, in spite of bleaching and flicker."""
    terms = np.stack([np.ones_like(surface), surface - surface.mean()])
    fits = np.array(
        [
            np.linalg.lstsq(terms[:, where].T, (field - surface)[where])[0]
            for field, where in zip(fields, is_empty, strict=True)
        ]
    )
    usual = np.average(fits, axis=0, weights=is_empty.sum(axis=(1, 2)) ** 2)
    return np.asarray(fields - np.tensordot(fits - usual, terms, 1), np.float32)


def _smooth(plane: Planes) -> Planes:
    """The broad shape of a plane, fitted as its illumination would be: around its objects."""
    thumbnail = Thumbnail(plane[np.newaxis], (plane.shape, (1, 1)), (1, 1), has_border=False)
    surface = resized(thumbnail.surfaces().of_step(HAZE - 1), plane.shape)[0] * thumbnail.unit
    return np.asarray(surface + np.nanmedian(plane - surface))
