"""Sample data for the steps around the solve: a simulated movie, and simulated stripes."""

import numpy as np
from scipy import ndimage
from skimage import data

from napari_elastica.viewer.samples import Sample

_FRAMES, _SIDE = 40, 192


def movie() -> Sample:
    """Cells that fire and vesicles that move, on a bleaching tissue, as photon counts."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:_SIDE, :_SIDE]
    times = np.arange(_FRAMES)[:, None, None]
    grain = ndimage.gaussian_filter(rng.normal(size=y.shape), 1.5)
    photons = np.tile(5 + 4 * np.exp(-((grain / grain.std() / 0.4) ** 2)), (_FRAMES, 1, 1))
    grid = np.mgrid[32:_SIDE:64, 32:_SIDE:64].reshape(2, -1).T
    for row, column in grid + rng.normal(0, 8, (9, 2)):
        radius = np.hypot(y - row, x - column)
        cell = ndimage.gaussian_filter((radius < 9) - 0.6 * (radius < 4), 0.8)
        since = times - rng.integers(3, _FRAMES - 5)
        photons += cell * (5 + 20 * (since >= 0) * np.exp(-since.clip(0) / 4))
    for start, speed in zip(rng.uniform(0, _SIDE, (12, 2)), rng.normal(0, 2, (12, 2)), strict=True):
        row, column = ((start[k] + speed[k] * times) % _SIDE for k in range(2))
        photons += 25 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 6)
    counts = rng.poisson(photons * np.exp(-times / 120)).astype(np.uint16)
    return [(counts, {"name": "movie"}, "image")]


def striped() -> Sample:
    """A micrograph with drawn shadows that start inside it and run 3° off the rows, and noise."""
    rng = np.random.default_rng(0)
    absorbers = (rng.random((576, 576)) < 8e-4) * rng.uniform(0.2, 1, (576, 576))
    depth = ndimage.gaussian_filter(np.cumsum(absorbers, axis=1), (1.2, 2))
    shadows = np.exp(-ndimage.rotate(depth, 3, reshape=False, order=1)[32:-32, 32:-32])
    shadows /= ndimage.gaussian_filter(shadows, 25)
    tissue = 280.0 - data.immunohistochemistry()[..., 2]
    counts = rng.poisson(8 * tissue * shadows).astype(np.uint16)
    return [(counts, {"name": "striped"}, "image")]
