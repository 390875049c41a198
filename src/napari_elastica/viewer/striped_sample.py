"""Sample data with stripes."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data


def striped() -> list[tuple[Any, dict[str, Any], str]]:
    """A micrograph with drawn shadows that start inside it and run 3° off the rows, and noise."""
    rng = np.random.default_rng(0)
    absorbers = (rng.random((576, 576)) < 8e-4) * rng.uniform(0.2, 1, (576, 576))
    depth = ndimage.gaussian_filter(np.cumsum(absorbers, axis=1), (1.2, 2))
    shadows = np.exp(-ndimage.rotate(depth, 3, reshape=False, order=1)[32:-32, 32:-32])
    shadows /= ndimage.gaussian_filter(shadows, 25)
    tissue = 280.0 - data.immunohistochemistry()[..., 2]
    counts = rng.poisson(8 * tissue * shadows).astype(np.uint16)
    return [(counts, {"name": "striped"}, "image")]
