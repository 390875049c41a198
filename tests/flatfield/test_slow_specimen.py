"""A shared shading keeps out cells that stay in one place for many fields."""

import numpy as np
import pytest
from scipy import ndimage

from napari_elastica import decompose, estimate_shading
from tests.drawing import grid, vignette

SIDE = 160
GAIN = vignette((SIDE, SIDE))


def discs(cells):
    y, x = np.ogrid[:SIDE, :SIDE]
    image = np.zeros((SIDE, SIDE))
    for row, column, radius, height in cells:
        image[(y - row) ** 2 + (x - column) ** 2 < radius**2] = height
    return ndimage.gaussian_filter(image, 1)


def colonies(seed, frames=36):
    """A few cells that wander and divide, with a glow around them."""
    rng = np.random.default_rng(seed)
    cells = np.c_[rng.uniform(20, SIDE - 20, (6, 2)), np.full(6, 3.5), rng.uniform(400, 700, 6)]
    movie = []
    for _ in range(frames):
        cells = np.vstack([cells, cells[rng.random(len(cells)) < 0.11]])
        cells[:, :2] += rng.normal(0, 4, (len(cells), 2))
        movie.append(discs(cells))
    return np.array(movie) + 0.3 * ndimage.gaussian_filter(movie, 8, axes=(1, 2))


def unevenness(shading, empty):
    return np.ptp(np.percentile((empty - shading.offset) / shading.gain, [0.2, 99.8]))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("level", "sign", "fading"), [(150, 1, 1), (1500, -1, 1), (150, 1, 0.6)])
def test_later_colonies_leave_no_holes_in_the_first_frame(rng, seed, level, sign, fading):
    specimen = (level + sign * colonies(seed)) * np.linspace(1, fading, 36)[:, None, None]
    shading = estimate_shading(100 + rng.poisson(specimen * GAIN))
    assert np.std(shading.gain / GAIN) < 0.03
    assert unevenness(shading, 100 + level * GAIN) < 25  # a twentieth of a cell's contrast


def test_dust_is_still_found_in_a_time_lapse(rng):
    y, x = grid((SIDE, SIDE))
    dust = 1 - 0.15 * (np.hypot(y - 0.3, x + 0.2) < 0.08)
    shading = estimate_shading(100 + rng.poisson((400 + colonies(1)) * GAIN * dust))
    relative = shading.gain / GAIN
    assert np.median(relative[dust < 1]) / np.median(relative) == pytest.approx(0.85, abs=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_cells_that_overlap_by_chance_in_a_few_fields_are_no_shading(seed):
    rng = np.random.default_rng(seed)
    wells = [
        discs(rng.uniform([0, 0, 5, 360], [SIDE, SIDE, 9, 600], (count, 4)))
        for count in (10, 30, 50, 70, 90, 90)
    ]
    shading = estimate_shading(100 + rng.poisson((40 + np.array(wells)) * GAIN))
    assert unevenness(shading, 100 + 40 * GAIN) < 25


def test_a_time_lapse_that_never_shows_its_background_is_warned_of(rng):
    tissue = np.exp(6 * ndimage.gaussian_filter(rng.normal(size=(60, SIDE, SIDE)), (0.7, 3, 3)))
    frames = rng.poisson(3000 * tissue * GAIN)
    warnings = decompose(frames[0], shading=estimate_shading(frames)).warnings
    assert "may hold some of the specimen" in warnings[0]
    frames = 100 + rng.poisson((150 + colonies(0)) * GAIN)
    assert not decompose(frames[0], shading=estimate_shading(frames)).warnings
