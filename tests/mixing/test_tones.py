"""Shadows, white and clarity."""

from dataclasses import replace

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_elastica import decompose, decompose_lazy
from napari_elastica.mixing import Mix
from napari_elastica.mixing.combining import combine
from napari_elastica.mixing.frame import white_level
from tests.mixing.test_amounts import PHOTO, parts_of

INKS = {"red": (0.9, 0.3, 0.3), "blue": (0.3, 0.4, 0.9), "pencil": (0.9, 0.9, 0.9)}


def page():
    """Lines of three inks on orange paper, in light that dims and turns blue across it."""
    sheet = np.ones((180, 240, 3))
    for number, ink in enumerate(list(INKS.values()) * 3):
        sheet[20 + 16 * number : 23 + 16 * number, 20:220] = ink
    light = np.linspace((220, 180, 130), (130, 115, 100), 240)
    return np.random.default_rng(0).normal(sheet * light, 1).round().astype(np.uint8)


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), 1 / 255])
def test_paper_becomes_white_and_inks_keep_their_colours(scale):
    found = decompose(page() * scale, rgb=True, task="page").mix(white=1) / (255 * float(scale))
    for columns in (slice(25, 60), slice(180, 215)):
        np.testing.assert_allclose(found[27:32, columns].mean(axis=(0, 1)), 1, atol=0.01)
        for number, ink in enumerate(INKS.values()):
            np.testing.assert_allclose(
                found[21 + 16 * number, columns].mean(axis=0), ink, atol=0.03
            )
    assert found.max() <= 1 + 1e-6


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_white_keeps_the_stain_of_wide_objects_in_any_light(rng, shading):
    y, x = np.mgrid[:200, :300]
    cells = np.minimum(np.hypot(y - 100, x - 60), np.hypot(y - 100, x - 240)) < 25
    image = rng.normal(np.where(cells, 0.6, 1) * np.linspace(3000, 2000, 300), 10).astype("u2")
    found = decompose(image, preset="brightfield", shading=shading).mix(white=1) / 4095
    np.testing.assert_allclose(found[95:105, [60, 240]].mean(axis=0), 0.6, atol=0.03)
    assert found[:40].mean() > 0.995


@pytest.mark.parametrize("blur", [0.01, 1, 3, 8])
@pytest.mark.parametrize(("dark", "bright"), [(15, 200), (20, 70), (60, 120)])
def test_shadows_are_lifted_without_a_halo(dark, bright, blur):
    step = ndimage.gaussian_filter1d(np.where(np.arange(300) < 150, dark, bright * 1.0), blur)
    profile = decompose(np.tile(step, (200, 1)).round().astype("u1"), preset="cartoon").mix(
        shadows=1
    )[100]
    assert profile[0] > 1.6 * dark
    assert np.max(np.maximum.accumulate(profile) - profile) < 0.02 * profile[-1]


def test_shadows_keep_the_contrast_of_detail_and_leave_a_sky(rng):
    image = np.where(np.arange(240) < 120, 50, 220) * rng.normal(1, 0.04, (160, 240))
    found = decompose(image.clip(0, 255).astype("u1"), preset="cartoon").mix(shadows=1)
    assert found[:, :110].std() / found[:, :110].mean() > 0.8 * 0.04
    assert found[:, 121:].mean() == pytest.approx(220, abs=1.5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(1, 100))
def test_shadows_and_clarity_change_no_hue_and_never_pass_white(shadows, smooth):
    mixed = parts_of("gain").mix(smooth=smooth, shadows=shadows).astype(float)
    assert mixed.max() <= 255.01
    np.testing.assert_allclose(np.cross(mixed[..., :3], PHOTO[..., :3]), 0, atol=0.1)
    np.testing.assert_array_equal(mixed[..., 3], 200)


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_clarity_deepens_the_modelling_of_a_face_and_not_its_brightness(shading):
    y, x = np.mgrid[-120:120, -120:120]
    ripple, middle = np.cos(x / 2.5), np.s_[100:140, 100:140]
    parts = decompose(np.full(x.shape, 170, np.uint8), shading=shading)
    light = ((1 + 0.25 * np.exp(-(x**2 + y**2) / 80**2)) * (1 + 0.03 * ripple)).astype("f4")
    smooth = light if shading == "multiplicative" else 170 * (light - 1)
    parts = replace(parts, smooth=smooth, reconstructed=170 * light, shading=shading)
    before, after = parts.mix()[middle], parts.mix(smooth=2)[middle]
    assert after.mean() == pytest.approx(before.mean(), abs=2)
    assert np.mean(np.diff(after) ** 2) > 1.7**2 * np.mean(np.diff(before) ** 2)


@pytest.mark.parametrize("amounts", [{"smooth": 2}, {"shadows": 1}, {"white": 1}])
@pytest.mark.parametrize("tile", [100])
def test_tiles_mix_as_the_whole_does(amounts, tile):
    image = np.tile(page(), (2, 2, 1))[:331, :467]
    lazy = decompose_lazy(image, tile, rgb=True, task="page")
    arrays = {name: part for name, part in vars(lazy).items() if hasattr(part, "dask")}
    whole = replace(lazy, **dict(zip(arrays, dask.compute(*arrays.values()), strict=True)))
    mask = {"mask": image[..., 0] > 170}
    for maps in ({}, mask):
        found = combine(lazy, Mix(**amounts), maps)
        assert found.chunks == lazy.structure.chunks
        np.testing.assert_allclose(found, combine(whole, Mix(**amounts), maps), atol=1e-3)


def test_pixels_that_are_left_out_stay_and_missing_ones_do_not_spread():
    image, mask = page().astype(float), np.ones((180, 240), bool)
    image[90, 100], mask[:30] = np.nan, False
    found = decompose(image, rgb=True, task="page", mask=mask).mix(2, shadows=1, white=1)
    np.testing.assert_array_equal(found[:30], image[:30])
    np.testing.assert_array_equal(np.isnan(found), np.isnan(image))
    assert found[30:34].mean() > 250


def test_each_channel_has_its_own_white():
    gray = page()[..., 1].astype(np.uint16)
    found = decompose(np.stack([gray * 16, gray * 256]), channel_axis=0, task="page").mix(white=1)
    np.testing.assert_allclose(found.max(axis=(1, 2)), [4095, 65535], rtol=1e-6)


@pytest.mark.parametrize("value", [0, -5.0, 1e-12, 7e8])
def test_a_blank_image_stays_finite(value):
    assert np.isfinite(decompose(np.full((20, 2), value)).mix(3, shadows=1, white=1)).all()


@pytest.mark.parametrize(
    ("dtype", "top", "white"),
    [("u1", 20, 255), ("u2", 4096, 4096), ("u2", 9000, 65535), ("f4", 1.1, 1), ("f8", 9, 9)],
)
def test_white_is_the_full_scale_that_the_values_suggest(dtype, top, white):
    assert white_level(np.dtype(dtype), top) == white
