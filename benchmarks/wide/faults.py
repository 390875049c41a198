"""Known vignettes, spots and stripes, to add to real images."""

import numpy as np
from scipy.ndimage import gaussian_filter, rotate

from benchmarks.common import Array

_SPOT_SIGMA, _SPOT_SPACING = 1.3, 24


def vignetted(image: Array, rng: np.random.Generator) -> Array:
    """Dimmed by the cos⁴ law, off centre, to a half in the farthest corner. The type stays."""
    rows, columns = np.indices(image.shape[:2])
    centre = rng.uniform(0.35, 0.65, 2) * image.shape[:2]
    distance = np.hypot(rows - centre[0], columns - centre[1])
    gain = np.cos(np.arctan(np.sqrt(np.sqrt(2) - 1) * distance / distance.max())) ** 4
    dimmed = image * (gain[..., None] if image.ndim == 3 else gain)
    return (dimmed if image.dtype.kind == "f" else np.rint(dimmed)).astype(image.dtype)


def with_spots(specimen: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Photon counts of faint spots on a defocused specimen, the spots alone, and their centres."""
    places = [range(16, length - 7, _SPOT_SPACING) for length in specimen.shape]
    grid = np.reshape(np.meshgrid(*places, indexing="ij"), (2, -1))
    centres = (grid + rng.integers(-7, 8, grid.shape)).T
    heights = np.zeros(specimen.shape)
    heights[*centres.T] = rng.uniform(40, 120, len(centres))
    spots = 2 * np.pi * _SPOT_SIGMA**2 * gaussian_filter(heights, _SPOT_SIGMA)
    background = 100 + 300 * gaussian_filter(specimen, 6)
    return rng.poisson(background + spots).astype(np.uint16), spots, centres


def with_lines(image: Array, rng: np.random.Generator) -> Array:
    """Each column has an offset, as on a thermal camera."""
    offsets = gaussian_filter(rng.normal(size=image.shape[1]), rng.uniform(0.3, 1.5))
    return image + 0.06 * (offsets - offsets.mean()) / offsets.std()


def with_curtains(image: Array, rng: np.random.Generator) -> Array:
    """Vertical streaks that begin and end, as in FIB-SEM."""
    streaks = gaussian_filter(rng.normal(size=image.shape), rng.uniform((30, 0.8), (80, 2)))
    return image + 0.06 * streaks / streaks.std()


def with_shadows(image: Array, rng: np.random.Generator) -> Array:
    """Scattered absorbers dim all that lies behind them, as in a light sheet. Up to 4° of tilt."""
    margin = 64
    shape = np.add(image.shape, 2 * margin)
    absorbers = (rng.random(shape) < 4e-4) * rng.uniform(0.2, 1, shape)
    depth = gaussian_filter(absorbers.cumsum(axis=0), (2, 1.2))
    depth = rotate(depth, rng.uniform(-4, 4), reshape=False)[margin:-margin, margin:-margin]
    transmitted = np.exp(-0.7 * depth)
    return image * transmitted / gaussian_filter(transmitted, 25)
