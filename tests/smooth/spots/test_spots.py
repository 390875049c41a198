"""The size of spots, and the background under them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_elastica.models.filling import fill_missing
from napari_elastica.models.morphology import opening
from napari_elastica.models.problem import drain
from napari_elastica.smooth.spots.background import SIZE_IN_SIGMAS, spot_background, spot_margin
from napari_elastica.smooth.spots.size import find_spots

blur = ndimage.gaussian_filter


class Scene:
    """Gaussian spots on haze, or on cells with sharp borders, with shot noise."""

    def __init__(
        self,
        sigma=1.3,
        gap=16,
        height=110,
        cells=False,
        cluster=1,
        shape=(192, 192),
        spacing=(1, 1),
    ):
        rng, sigmas = np.random.default_rng(0), np.divide(sigma, spacing)
        haze = blur(rng.normal(size=shape), 10 * sigmas)
        haze = (haze - haze.mean()) / haze.std()
        self.background = 100 + 400 * blur(1.0 * (haze > 0), sigmas) if cells else 250 + 40 * haze
        count = int(np.prod(shape / (gap * sigmas))) // cluster
        at = np.repeat(rng.uniform(0, shape, (count, len(shape))), cluster, axis=0)
        at += rng.normal(0, 3 * sigmas, at.shape)
        self.at = tuple(at.clip(0, np.subtract(shape, 1)).astype(int).T)
        points = np.zeros(shape)
        np.add.at(points, self.at, height * np.prod(np.sqrt(2 * np.pi) * sigmas))
        self.spots = blur(points, sigmas)
        self.image = rng.poisson(self.background + self.spots).astype(np.float32)
        self.sigmas, self.spacing, self.size = sigmas, spacing, SIZE_IN_SIGMAS * sigma

    def brightness_error(self, background):
        wrong, true = (blur(x, self.sigmas) for x in (background - self.background, self.spots))
        return np.median(abs(wrong[self.at]) / true[self.at])


def background_of(image, size=9.0, spacing=(1, 1), polarity=1, missing=None):
    return drain(spot_background(image[None], spacing, size, polarity, missing))[0]


def sigma_of(image, spacing=(1, 1), **options):
    return find_spots([image[None]], spacing, **options).size / SIZE_IN_SIGMAS


SCENES = {
    "tiny": {"sigma": 0.8},
    "usual": {},
    "large": {"sigma": 4, "gap": 12},
    "dense": {"gap": 8},
    "clustered": {"gap": 12, "cluster": 5},
    "bright": {"height": 3000},
    "on cells": {"cells": True},
    "oblong pixels": {"sigma": 2, "spacing": (1, 2)},
    "volume": {"gap": 10, "shape": (40, 48, 48), "spacing": (1, 1, 1)},
    "stack": {"sigma": 1.5, "gap": 10, "shape": (12, 96, 96), "spacing": (3, 1, 1)},
}


@pytest.mark.parametrize("name", SCENES)
def test_spots_are_measured_and_keep_their_brightness(name):
    scene = Scene(**SCENES[name])
    found = find_spots([scene.image[None]], scene.spacing)
    assert found.polarity == 1
    assert found.size == pytest.approx(scene.size, rel=0.15)
    assert scene.brightness_error(background_of(scene.image, found.size, scene.spacing)) < 0.08


@pytest.mark.parametrize(("correlation", "bound"), [(0, 0.1), (1, 0.3)])
def test_noise_does_not_bias_the_background(correlation, bound):
    noise = blur(np.random.default_rng(0).normal(size=(192, 192)), correlation)
    assert abs(background_of(noise / noise.std()).mean()) < bound


def test_bright_spots_leave_no_dark_ring():
    scene = Scene(height=3000, gap=24)
    error = background_of(scene.image) - scene.background
    assert abs(error[(scene.spots > 1) & (scene.spots < 100)].mean()) < 0.002 * 3000


def test_a_sharp_border_leaves_no_rim():
    cell = 100 + 400 * blur(1.0 * (np.hypot(*np.mgrid[-64:64, -64:64]) < 40), 1.3)
    image = np.random.default_rng(0).poisson(cell).astype(np.float32)
    assert abs(blur(background_of(image) - cell, 1.3)).max() < 0.05 * 400


def test_a_larger_size_keeps_larger_spots():
    scene = Scene(sigma=4, gap=12)
    small, large = (scene.brightness_error(background_of(scene.image, size)) for size in (7, 28))
    assert small > 0.7 > 0.1 > large


@settings(max_examples=15, deadline=None)
@given(st.floats(-20, 20), st.sampled_from([1, -1]), st.floats(-1e4, 1e4), st.integers(0, 7))
def test_units_sign_and_orientation_do_not_matter(exponent, sign, offset, turn):
    def turned(values):
        return np.rot90(values.T if turn > 3 else values, turn)

    image, gain = Scene(cells=True, height=400, shape=(80, 100)).image, sign * 10**exponent
    other = turned(gain * (image + offset))
    found = find_spots([other[None]], (1, 1))
    assert found.polarity == sign
    assert found.size == pytest.approx(SIZE_IN_SIGMAS * sigma_of(image), rel=1e-3)
    back = background_of(other, polarity=sign) / gain - offset
    np.testing.assert_allclose(back, turned(background_of(image)), atol=0.2)


def test_a_volume_may_lie_any_way():
    scene = Scene(**SCENES["stack"])
    turned = scene.image.transpose(1, 2, 0)
    assert sigma_of(turned, (1, 1, 3)) == pytest.approx(sigma_of(scene.image, (3, 1, 1)))
    expected = background_of(scene.image, spacing=(3, 1, 1)).transpose(1, 2, 0)
    np.testing.assert_allclose(background_of(turned, spacing=(1, 1, 3)), expected, atol=0.05)


@pytest.mark.parametrize(("shape", "spacing"), [((192, 192), (1, 1)), ((48, 40, 96), (2, 1, 1))])
def test_a_tile_with_its_margin_agrees_with_the_whole(shape, spacing):
    scene = Scene(cells=True, gap=10, shape=shape, spacing=spacing)
    cut, margin = np.s_[7:, ..., 13:], spot_margin(9.0, spacing)
    whole = background_of(scene.image, spacing=spacing)[cut]
    tile = background_of(scene.image[cut], spacing=spacing)
    inner = np.s_[margin[0] :, ..., margin[-1] :]
    assert abs(tile - whole)[inner].max() < 0.2 < abs(tile - whole).max()


def test_slabs_agree_with_the_whole_and_can_be_cancelled_between(monkeypatch):
    image = Scene(cells=True, shape=(100, 400)).image
    whole, stages = (
        background_of(image),
        len(list(spot_background(image[None], (1, 1), 9.0, 1, None))),
    )
    monkeypatch.setattr("napari_elastica.smooth.spots.background._SLAB_PIXELS", 100**2)
    np.testing.assert_allclose(background_of(image), whole, atol=0.2)
    assert len(list(spot_background(image[None], (1, 1), 9.0, 1, None))) == 3 * stages > 0


def test_the_size_follows_the_spots_without_steps():
    sigmas = np.linspace(1.2, 2.2, 6)
    found = [sigma_of(Scene(sigma).image) for sigma in sigmas]
    np.testing.assert_allclose(found, sigmas, rtol=0.06)


@pytest.mark.parametrize(
    "image",
    [
        Scene(height=0).image,
        Scene(height=0, cells=True).image,
        blur(Scene(height=0).image, 1),
        np.zeros((40, 40)),
        np.full((40, 40), np.nan),
        np.eye(2),
    ],
)
def test_without_spots_the_size_is_the_usual_one(image):
    found = find_spots([image[None]], (1, 1))
    assert (found.size, found.polarity) == (pytest.approx(10.5, rel=0.1), 1)
    assert found.votes < 1


def test_a_given_polarity_picks_the_spots_to_measure():
    image = Scene(1.0).image - 2 * Scene(3.0, gap=20).spots
    assert sigma_of(image, polarity=1) == pytest.approx(1, rel=0.15)
    assert sigma_of(image, polarity=-1) == pytest.approx(3, rel=0.15)


def test_spots_are_found_in_one_corner_of_a_large_sample():
    image = np.random.default_rng(0).poisson(250, (1024, 1024)).astype(float)
    image[:192, :192] += Scene(2.5, gap=12).spots
    assert sigma_of(image) == pytest.approx(2.5, rel=0.1)


def test_holes_do_not_disturb_their_surroundings():
    scene = Scene(2)
    missing = np.random.default_rng(1).random(scene.image.shape) < 0.05
    missing[60:130, :90] = True
    assert sigma_of(np.where(missing, np.nan, scene.image)) == pytest.approx(2, rel=0.1)
    found = background_of(fill_missing(scene.image, missing), scene.size, missing=missing)
    assert np.isfinite(found).all()
    assert np.std((found - scene.background)[~missing]) < 4


def test_colours_are_treated_apart_and_the_image_is_left_alone():
    image = np.array([Scene().image, Scene(cells=True).image])
    before = image.copy()
    found = drain(spot_background(image, (1, 1), 9.0, 1, None))
    np.testing.assert_array_equal(image, before)
    np.testing.assert_array_equal(found[1], background_of(image[1]), strict=True)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (3, 2), (1, 9, 9), (20, 20)])
@pytest.mark.parametrize("size", [1e-3, 9, 1e9])
def test_a_constant_of_any_shape_is_all_background(shape, size):
    found = background_of(np.full(shape, 7, np.float32), size, (1,) * len(shape))
    np.testing.assert_allclose(found, 7, rtol=1e-5)


def test_the_opening_keeps_slopes_and_wide_discs_but_no_narrow_ones():
    y, x = np.mgrid[-30:31, -30:31].astype(np.float32)
    np.testing.assert_array_equal(opening(2 * y - x, (6, 6))[6:-6, 6:-6], (2 * y - x)[6:-6, 6:-6])
    wide, narrow = ((np.hypot(y, x) < radius).astype(np.float32) for radius in (12, 5.5))
    assert opening(wide, (6, 6)).sum() > 0.97 * wide.sum()
    assert not opening(narrow, (6, 6)).any()
