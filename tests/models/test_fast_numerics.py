"""What stands in for a slower function of NumPy or SciPy gives that function's values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from scipy import fft, ndimage

from napari_elastica import Parameters, decompose, scenes
from napari_elastica.models import cosine, threads
from napari_elastica.models.boxes import box_mean
from napari_elastica.models.filters import blurred
from napari_elastica.models.quantiles import median, quantile
from tests.helpers import assert_same_parts

seeds = st.integers(0, 2**32)


@given(seeds, array_shapes(max_dims=3, max_side=9), st.integers(1, 25), st.booleans())
def test_box_means_are_those_of_scipy(seed, shape, side, mirror):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape).astype(np.float32)
    axes = [axis for axis in range(len(shape)) if rng.random() < 0.7] or [0]
    mode = "reflect" if mirror else "constant"
    expected = ndimage.uniform_filter(values.astype(float), side, mode=mode, axes=axes)
    found = box_mean(values, side, axes, mirror)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert not np.shares_memory(found, values)


@given(seeds, st.sampled_from([(1, 1), (3, 5, 9), (2, 70, 90), (2, 4, 3, 8)]), st.floats(0, 9))
def test_gaussian_blurs_are_those_of_scipy(seed, shape, sigma):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape[::-1]).astype(np.float32).T
    spacing = rng.uniform(1, 3, max(len(shape) - 1, 2))
    axes = tuple(range(-len(spacing), 0))
    sigmas = np.minimum(sigma / spacing, shape[-len(spacing) :])
    expected = ndimage.gaussian_filter(values, sigmas, truncate=2.5, axes=axes)
    found = blurred(values, sigma, spacing.tolist())
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert not np.shares_memory(found, values)


@given(
    seeds,
    st.sampled_from([1, 2, 7, 30_000]),
    st.floats(0, 1) | st.floats(0, 0.01) | st.floats(0.99, 1),
    st.sampled_from(["mixed", "sorted", "ties", "low in the sample"]),
)
def test_quantiles_are_those_of_numpy(seed, size, share, order):
    values = np.random.default_rng(seed).normal(size=size)
    if order == "sorted":
        values.sort()
    elif order == "ties":
        values = values.round()
    elif order == "low in the sample":
        values[::17] -= 10
    assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-9)
    assert median(values) == pytest.approx(np.median(values), abs=1e-9)


@given(seeds, st.integers(1, 40), st.floats(0.2, 30))
def test_a_blur_of_the_spectrum_is_that_of_the_pixels(seed, length, sigma):
    line = np.random.default_rng(seed).normal(size=length)
    found = fft.idct(fft.dct(line) * cosine.gaussian_symbol(length, sigma))
    np.testing.assert_allclose(found, ndimage.gaussian_filter1d(line, sigma), atol=1e-9)


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
@pytest.mark.parametrize("parameters", [None, Parameters.paper(max_num_iter=4)])
def test_slabs_leave_no_seams(rng, monkeypatch, parameters, shading):
    image = rng.poisson(300 * scenes.globe(96).noisy().clip(0) + 20).astype(np.float32)
    image[rng.integers(96, size=20), rng.integers(96, size=20)] = 5000
    image[40:50, 10:30] = np.nan
    whole = decompose(image, parameters, shading=shading)
    monkeypatch.setattr(threads, "_SLAB", 2 * 96)
    assert_same_parts(decompose(image, parameters, shading=shading), whole, atol=1e-2)
