"""The noise's spectrum, which is stored for the cosine transform of 8×8 blocks."""

from collections.abc import Sequence

import numpy as np

from napari_elastica.models.dtypes import Floats

SIDE = 8


def resampled(factors: Sequence[float], shape: Sequence[int]) -> Floats:
    """Interpolate an 8×8 noise spectrum to the frequencies of a transform of another shape."""
    rows, columns = (
        np.stack([np.interp(np.arange(n) * SIDE / n, range(SIDE), one) for one in np.eye(SIDE)], 1)
        for n in shape
    )
    return (rows @ np.reshape(factors, (SIDE, SIDE)) @ columns.T).astype(np.float32)
