"""Changes of the size of rounding, as between two processors, hardly change a result."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from napari_elastica import decompose
from napari_elastica.models.planes import halved
from napari_elastica.models.problem import drain
from napari_elastica.steps.texture import denoising as texture
from napari_elastica.steps.texture.step import FILTER
from napari_elastica.steps.time import motion
from napari_elastica.steps.time.changes import LEVELS
from napari_elastica.steps.time.merging import Plane, merge

TISSUE = 1 - data.immunohistochemistry()[..., 2] / 255
NOISE = 0.08


def panned(height, width, frames=4):
    clean = [TISSUE[t : t + height, 2 * t : 2 * t + width] for t in range(frames)]
    return np.random.default_rng(0).normal(clean, NOISE).astype(np.float32)


def nudged(values, size=1e-7):
    return np.random.default_rng(1).normal(values, size).astype(np.float32)


def merged(movie):
    known = np.ones(movie.shape[1:], bool)
    variance = halved(np.full(known.shape, NOISE**2, np.float32))
    planes = [
        Plane.of(frame[None], ndimage.gaussian_filter(frame, 1.5)[None], variance, known)
        for frame in movie
    ]
    return np.concatenate(drain(merge(planes, 1, np.ones((LEVELS, 1, 1, 1), np.float32)))[:2])


def filtered(planes):
    guess = ndimage.gaussian_filter(planes, (0, 1.5, 1.5))
    variance = np.full_like(planes, NOISE**2)
    return texture.denoise(planes[None], guess[None], variance, (), 0.06, FILTER)


@pytest.mark.parametrize("shape", [(200, 64), (200, 8), (8, 200), (200, 4)])
def test_no_block_jumps_at_a_mirrored_border(shape):
    def shifts(pair):
        first, second = (np.pad(plane, motion.MARGIN, "symmetric") for plane in pair)
        noise = np.full([len(motion.block_centres(length)) for length in shape], 1e-3, np.float32)
        return motion.Tracker([first], [noise]).follow([second])

    pair = panned(*shape, frames=2)
    assert shifts(pair).any()
    assert abs(shifts(nudged(pair)) - shifts(pair)).max() < 1e-3


def test_the_average_over_time_is_steady():
    movie = panned(200, 64)
    assert abs(merged(nudged(movie)) - merged(movie)).max() < 1e-5


@pytest.mark.parametrize("planes", [1, 4])
@pytest.mark.parametrize("size", [1e-7, 1e-6])
def test_the_texture_filter_changes_in_proportion_to_its_input(planes, size):
    image = panned(256 // planes, 256, planes)
    change = abs(filtered(nudged(image, size)) - filtered(image))
    assert change.max() < 500 * size
    assert np.quantile(change, 0.99) < 50 * size


def test_a_whole_movie_is_as_steady_as_its_frames():
    """The solver makes single pixels of each frame differ by about 1e-4."""
    movie = panned(60, 400)
    first, second = (decompose(image, time_axis=0) for image in (movie, nudged(movie)))
    change = abs(first.denoised - second.denoised)
    assert np.quantile(change, 0.99) < 1e-4
    assert np.median(change) < 2e-6


def test_the_noise_variance_moves_by_fractions_of_a_pixel_and_stops_at_the_border():
    plane = np.add.outer(100 * np.arange(9), np.arange(12)).astype(np.float32)
    blocks = [len(motion.block_centres(2 * length)) for length in plane.shape]
    moved = motion.warp_halved(plane, np.full((*blocks, 2), (1, -2.5), np.float32))
    expected = ndimage.shift(plane, (-0.5, 1.25), order=1, mode="nearest")
    np.testing.assert_allclose(moved, expected, rtol=1e-6)
