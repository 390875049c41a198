"""Sample data with out-of-focus haze."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def layer_of_cells(rng: np.random.Generator, shape: tuple[int, int]) -> NDArray[np.float64]:
    """An optical section of cells with grainy nuclei, vesicles and membranes, from 0 to about 1."""
    y, x = np.indices(shape)
    grain = ndimage.gaussian_filter(rng.normal(size=shape), 1.5)
    section = np.zeros(shape)
    for row, column in np.mgrid[55 : shape[0] : 125, 60 : shape[1] : 130].reshape(2, -1).T:
        down, across = y - row - rng.normal(0, 12), x - column - rng.normal(0, 12)
        angle = np.arctan2(down, across) + rng.uniform(0, 7)
        radius = np.hypot(down, across) * (1 + 0.14 * np.cos(2 * angle)) / rng.uniform(38, 50)
        outline = radius + 0.05 * np.cos(5 * angle)
        vesicles = (rng.random(shape) < 5e-3) & (radius > 0.5) & (outline < 0.9)
        cell = 0.15 * (outline < 1) + 0.7 * (abs(outline - 1) < 0.03) + 7 * vesicles
        section += rng.uniform(0.6, 1) * (cell + (radius < 0.42) * (0.7 + 0.7 * grain))
    return np.asarray(ndimage.gaussian_filter(section, 1))


def hazy() -> list[tuple[Any, dict[str, Any], str]]:
    """Drawn cells in their own glow and in the light of four other layers, as photon counts."""
    rng, shape = np.random.default_rng(0), (384, 512)
    section = layer_of_cells(rng, shape)
    light = section + sum(0.5 * ndimage.gaussian_filter(section, sigma) for sigma in (5, 12))
    for sigma in (10, 14, 20, 30):
        other = ndimage.rotate(section, rng.uniform(20, 340), reshape=False, order=1, mode="wrap")
        light += ndimage.gaussian_filter(other, sigma)
    return [((100 + rng.poisson(600 * light)).astype(np.uint16), {"name": "hazy"}, "image")]
