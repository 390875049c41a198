"""A first guess for missing pixels."""

import numpy as np

from napari_elastica.models.dtypes import Flags, Floats


def fill_missing(image: Floats, missing: Flags) -> Floats:
    """Fill each missing pixel with the mean of the smallest pyramid block that has known ones."""
    if not missing.any():
        return image
    if missing.all():
        return np.zeros_like(image)
    total, count = np.where(missing, np.float32(0), image), (~missing).astype(np.float32)
    for axis, length in enumerate(image.shape):
        pairs = np.arange(0, length, 2)
        total, count = np.add.reduceat(total, pairs, axis), np.add.reduceat(count, pairs, axis)
    coarse = fill_missing(np.divide(total, np.maximum(count, 1), out=total), count == 0)
    filled = image.copy()
    filled[missing] = coarse[tuple(index // 2 for index in np.nonzero(missing))]
    return filled
