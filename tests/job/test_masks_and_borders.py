"""Masks, field stops, black borders and padding."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_elastica import Parameters, decompose, decompose_lazy
from napari_elastica.job.overlay import Overlay
from napari_elastica.models.illumination.border import find_border
from tests.drawing import blobs, grid, vignette, with_noise
from tests.helpers import assert_adds_up, assert_same_parts

SHAPE = (220, 240)
Y, X = grid(SHAPE)
TRUTH = blobs(SHAPE, 25, (3, 6))[0]
ILLUMINATION = vignette(SHAPE, 0.3)
FIELD = 1000 * (1 - 0.5 * TRUTH) * ILLUMINATION
SHAPES = {
    "circle": np.hypot(X, Y) < 0.92,
    "cut circle": np.hypot(X - 0.5, Y) < 1.2,
    "letterbox": abs(Y) < 0.7,
    "one side": X < 0.8,
    "rotated": abs(X) + abs(Y) < 1.2,
}


def assert_kept_out(parts, image, inside):
    neutral = parts.shading == "multiplicative"
    np.testing.assert_array_equal(parts.structure[~inside], image[~inside].astype("f4"))
    assert (parts.smooth[~inside] == neutral).all()
    assert not parts.oscillatory[~inside].any()
    assert not parts.foreground[~inside].any()


def assert_flat(parts, inside, illumination=ILLUMINATION):
    left = (parts.smooth / illumination)[
        ndimage.binary_erosion(inside, iterations=3, border_value=1)
    ]
    assert np.quantile(abs(left / np.median(left) - 1), 0.99) < 0.02


@pytest.mark.parametrize("name", ["circle", "cut circle", "letterbox", "one side"])
def test_a_field_stop_is_found(name):
    inside = SHAPES[name]
    image = with_noise(
        ndimage.gaussian_filter(1.0 * inside, 0.7) * FIELD + 20, np.where(inside, 10, 2)
    )
    parts = decompose(image, shading="auto")
    assert_kept_out(parts, image, ndimage.binary_dilation(inside, iterations=2))
    assert_flat(parts, inside, ILLUMINATION + 0.02)
    assert parts.parameters.polarity == -1
    assert parts.parameters.noise_level == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("value", [0, 700, 4095])
@pytest.mark.parametrize(
    "inside", [SHAPES["rotated"], (X < 0.3) | (Y > 0.2)], ids=["turned", "gap"]
)
def test_padding_is_found(inside, value):
    image = np.where(inside, with_noise(FIELD, 10), value)
    parts = decompose(image, shading="multiplicative")
    assert_kept_out(parts, image, ndimage.binary_dilation(inside))
    assert_flat(parts, inside)


def test_tiles_find_the_same_border_to_the_pixel():
    inside = ndimage.zoom(SHAPES["rotated"], 5, order=0)
    image = np.where(inside, with_noise(ndimage.zoom(FIELD, 5, order=1), 10), 0)
    parts = decompose_lazy(image, 400, parameters=Parameters(max_num_iter=1))
    assert np.mean((parts.smooth.compute() == 0) == inside) < 1e-4


@pytest.mark.parametrize(
    "image",
    [
        with_noise(20 + 1000.0 * SHAPES["circle"], 5),
        np.maximum(with_noise(200 * blobs(SHAPE)[0] - 3, 3), 0),
        with_noise(20 + 1000 * np.exp(-((X**2 + Y**2) ** 2) / 0.2), 3),
    ],
    ids=["large disc", "clipped background", "fading glow"],
)
def test_a_dark_background_is_no_border(image):
    parts = decompose(image)
    assert np.mean(parts.oscillatory[:20, :20] == 0) < 0.5


@pytest.mark.parametrize(("shape", "photons"), [((15, 128, 128), 1.2), ((128, 128), 2)])
def test_pixels_without_a_photon_are_no_field_stop(shape, photons):
    counts = np.random.default_rng(0).poisson(photons, shape).astype(float)
    counts.flat[0] = 0
    assert find_border(counts) is None


def test_the_published_scheme_looks_for_no_border():
    image = np.where(SHAPES["circle"], with_noise(FIELD, 10), 0)
    assert decompose(image, Parameters.paper(max_num_iter=3)).smooth[0, 0] != 0


@pytest.mark.parametrize("method", ["elastica", "cep"])
def test_what_is_outside_a_mask_changes_nothing_inside(rng, method):
    inside, image = (np.hypot(X - 0.2, Y) > 0.3) & (X > -0.8), with_noise(FIELD, 10)
    other = np.where(inside, image, 1e5 * rng.random(SHAPE))
    first, second = (decompose(f, mask=inside, method=method) for f in (image, other))
    for name in ("structure", "smooth", "foreground"):
        np.testing.assert_array_equal(getattr(first, name)[inside], getattr(second, name)[inside])
    assert_kept_out(second, other, inside)
    assert_adds_up(second, other)
    assert abs(second.smooth.mean()) < 1e-3


def test_only_missing_pixels_are_nan(image):
    inside = np.ones(image.shape, bool)
    inside[:20] = False
    image[[5, 40], 9] = np.nan
    parts = decompose(image, mask=inside)
    for name in ("structure", "smooth", "oscillatory", "corrected", "foreground", "denoised"):
        np.testing.assert_array_equal(np.isnan(getattr(parts, name)), np.isnan(image))


def test_a_mask_may_be_for_one_plane_or_for_all_and_may_be_lazy(image):
    stack = np.stack([np.dstack([image, image**2, 1 - image])] * 2)
    labels = np.zeros(image.shape, "u1")
    labels[10:, :50] = 7
    plane = decompose(stack, rgb=True, mask=labels)
    for mask in (np.stack([labels > 0] * 2), labels[None], da.from_array(labels, 25)):
        assert_same_parts(decompose(stack, rgb=True, mask=mask), plane)
        assert_same_parts(decompose_lazy(stack, rgb=True, mask=mask), plane)
    tiled = decompose_lazy(da.from_array(stack), 32, rgb=True, mask=labels)
    np.testing.assert_array_equal(tiled.structure[1, :10], stack[1, :10])
    one_empty = decompose(stack, rgb=True, mask=np.stack([labels, 0 * labels]))
    np.testing.assert_array_equal(one_empty.structure[1], stack[1])


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (np.ones((5, 5), bool), r"mask has shape \(5, 5\).*\(60, 72\)"),
        (np.zeros((60, 72), bool), "outside the mask"),
        ("cells.tif", "mask must be an array"),
    ],
)
def test_a_bad_mask_is_named(image, mask, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decompose(image, mask=mask)


@given(st.integers(0, 9), st.integers(0, 9), st.integers(1, 3), st.integers(1, 6))
def test_an_overlay_follows_its_image_into_pieces_and_coarser_copies(top, left, factor, side):
    values = np.arange(900).reshape(30, 30)
    moved = Overlay.along(values, (1, 2)).cut((slice(3, 4), slice(top, 30), slice(left, 30)))
    found = moved.coarser({1: factor, 2: factor}).read((slice(0, 1), *[slice(0, side)] * 2))
    expected = values[top + factor // 2 :: factor, left + factor // 2 :: factor][:side, :side]
    np.testing.assert_array_equal(found, expected[None])
