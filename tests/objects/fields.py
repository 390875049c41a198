"""Drawn fields of objects and spots."""

import numpy as np
from scipy import ndimage

GRID = [(y, x) for y in range(24, 128, 40) for x in range(24, 128, 40)]


def balls(centres=GRID, radii=10, heights=400, shape=(128, 128), spacing=1):
    grid, image = np.moveaxis(np.indices(shape), 0, -1), np.zeros(shape)
    radii, heights = (np.broadcast_to(values, len(centres)) for values in (radii, heights))
    for centre, radius, height in zip(centres, radii, heights, strict=True):
        image[np.linalg.norm((grid - centre) * spacing, axis=-1) < radius] = height
    return ndimage.gaussian_filter(image, np.divide(0.7, spacing))


def gaussians(centres, sigma=1.5, heights=300, shape=(128, 128)):
    grid, image = np.moveaxis(np.indices(shape), 0, -1), np.zeros(shape)
    for centre, height in zip(centres, np.broadcast_to(heights, len(centres)), strict=True):
        image += height * np.exp(-0.5 * (((grid - centre) / sigma) ** 2).sum(axis=-1))
    return image


def photons(signal, background=100, seed=0):
    return np.random.default_rng(seed).poisson(background + signal).astype(np.uint16)


def vignette(side):
    y, x = np.mgrid[:side, :side] / side
    return 1 - (y - 0.45) ** 2 - (x - 0.55) ** 2
