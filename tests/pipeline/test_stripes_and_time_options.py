"""The options stripes and time_axis, through the public functions."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

from napari_elastica import Parameters, decompose, decompose_lazy
from napari_elastica.api import make_settings
from napari_elastica.blocks import region
from napari_elastica.blocks.region import solve_region
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.models.binning import binned
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import PARTS
from tests.helpers import assert_adds_up, assert_same_parts, psnr

RNG = np.random.default_rng(0)
CLEAN = data.immunohistochemistry()[:256, :256, 0] / 255
NOISY = RNG.normal(CLEAN, 0.02)
CURTAINS = ndimage.gaussian_filter(RNG.normal(size=CLEAN.shape), (60, 1))
CURTAINS *= 0.06 / CURTAINS.std()
STRIPED = NOISY + CURTAINS
STILL = np.broadcast_to(CLEAN[:64, :64], (12, 64, 64))
MOVIE = RNG.normal(STILL, 0.1)


def assert_all_parts_agree(a, b, atol, index=()):
    for name in PARTS:
        np.testing.assert_allclose(
            getattr(a, name), getattr(b, name)[index], atol=atol, err_msg=name
        )


def preview(image, position, box, stripes=False, time_axis=None):
    layout = Layout.of(image.shape, time_axis=time_axis)
    plan = Plan.of(layout, make_settings(stripes=stripes), sample_channels(image, layout), image)
    return drain(solve_region(image, plan, layout.index_at(position), box, 2))


def test_stripes_are_a_part_of_their_own_and_corrected_keeps_its_noise():
    parts = decompose(STRIPED, Parameters(shading_size=1e5), stripes=True)
    assert_adds_up(parts, STRIPED)
    assert np.std(parts.stripes - CURTAINS) < 0.5 * CURTAINS.std()
    np.testing.assert_allclose(parts.corrected, STRIPED - parts.stripes, atol=1e-3)
    assert np.corrcoef(parts.noise.ravel(), parts.stripes.ravel())[0, 1] > 0.9
    unstriped = psnr(decompose(NOISY, Parameters(shading_size=1e5)).denoised, CLEAN)
    assert psnr(parts.denoised, CLEAN + CURTAINS - parts.stripes) > unstriped - 0.3
    np.testing.assert_allclose(parts.mix(), STRIPED, atol=1e-5)
    assert parts.parameters.stripe_angle == pytest.approx(90, abs=1)
    assert_same_parts(parts, decompose(STRIPED, parts.parameters, stripes=True))
    assert_same_parts(parts, pickle.loads(pickle.dumps(parts)))


def test_an_image_without_stripes_is_left_alone():
    parts = decompose(NOISY, stripes=True)
    assert "No stripes found." in parts.notes
    assert not parts.stripes.any()
    assert_same_parts(parts, decompose(NOISY), atol=1e-5)


def test_without_the_option_stripes_are_named_and_not_measured_as_noise():
    parts, plain = decompose(STRIPED), decompose(NOISY)
    assert any("stripes=True" in note for note in parts.notes)
    assert not any("stripes" in note for note in plain.notes)
    assert parts.parameters.noise_level == pytest.approx(plain.parameters.noise_level, rel=0.2)


def test_the_angle_overrules():
    across = decompose(STRIPED, Parameters(stripe_angle=0), stripes=True)
    assert across.parameters.stripe_angle == 0
    assert across.stripes.std() < 0.1 * CURTAINS.std()


def test_missing_pixels_are_missing_in_stripes_and_the_input_is_kept():
    image = np.ma.masked_array(STRIPED.astype(np.float32), np.eye(256, dtype=bool))
    for parts in (decompose(image, stripes=True), decompose_lazy(image, stripes=True)):
        assert np.array_equal(np.isnan(np.asarray(parts.stripes)), image.mask)
    assert np.array_equal(image.data, STRIPED.astype(np.float32))


@pytest.mark.parametrize(("tile", "atol"), [(None, 1e-5), (128, 0.01)])
def test_lazy_stripes_agree(tile, atol):
    stack = np.stack([STRIPED, STRIPED[::-1]])
    lazy = decompose_lazy(da.from_array(stack, 100), tile, stripes=True)
    assert_all_parts_agree(lazy, decompose(stack, stripes=True), atol)


def test_the_preview_of_a_large_plane_has_its_stripes():
    image = transform.resize(CLEAN, (1300, 1300)) + RNG.normal(0, 0.03, 1300)
    region, whole = (
        preview(image, (0, 0), np.s_[500:600, 300:450], True),
        decompose(image, stripes=True),
    )
    np.testing.assert_allclose(region.parts.stripes, whole.stripes[region.index], atol=1e-6)
    assert psnr(region.parts.reconstructed, whole.reconstructed[region.index]) > 50


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_a_movie_gains_in_every_part_and_keeps_each_frames_illumination(shading):
    parts, alone = (decompose(MOVIE, shading=shading, time_axis=axis) for axis in (0, None))
    for name in ("reconstructed", "denoised"):
        assert psnr(getattr(parts, name), STILL) > psnr(getattr(alone, name), STILL) + 2
    np.testing.assert_array_equal(parts.smooth, alone.smooth)
    np.testing.assert_allclose(parts.corrected, alone.corrected, atol=1e-5)
    np.testing.assert_allclose(parts.mix(), MOVIE, atol=1e-5)


def test_time_may_be_any_axis():
    last = decompose(np.moveaxis(MOVIE, 0, -1), time_axis=-1).denoised
    np.testing.assert_allclose(
        np.moveaxis(last, -1, 0), decompose(MOVIE, time_axis=0).denoised, atol=1e-5
    )


def test_lazy_movies_and_previews_agree_with_stripes_and_channels():
    movie = MOVIE + RNG.normal(0, 0.1, (12, 1, 64))
    options = {"time_axis": 0, "stripes": True}
    whole = decompose(movie, **options)
    assert whole.stripes.std() > 0.05
    region = preview(movie, (7, 0, 0), np.s_[0:64, 0:64], **options)
    assert_all_parts_agree(region.parts, whole, 1e-5, region.index)
    both, options["channel_axis"] = np.stack([movie, 5 * MOVIE], axis=1), 1
    assert_all_parts_agree(decompose_lazy(both, **options), decompose(both, **options), 1e-4)


def test_progress_only_rises_and_ends_at_its_total():
    seen = []
    decompose(MOVIE, time_axis=0, progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_axis": 3}, "only 3 axes"),
        ({"time_axis": True}, "whole numbers"),
        ({"time_axis": 0, "axes": (0, 1, 2)}, "holds the frames"),
        ({"time_axis": 0, "channel_axis": 0}, "holds the channels"),
        ({"stripes": 90}, "stripes must be true or false"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decompose(MOVIE, **options)


@pytest.mark.parametrize(("side", "preset"), [(24, None), (96, None), (96, "cartoon")])
def test_the_preview_of_a_large_frame_uses_its_neighbours(monkeypatch, side, preset):
    """The wider box is binned."""
    clean = np.broadcast_to(data.brick()[:96, :96], (7, 96, 96))
    movie, errors = np.random.default_rng(0).normal(clean, 40), []
    monkeypatch.setattr(region, "_BUDGET", 3000)
    for time_axis in (None, 0):
        layout = Layout.of(movie.shape, time_axis=time_axis)
        plan = Plan.of(layout, make_settings(preset=preset), sample_channels(movie, layout), movie)
        box = (slice(0, side),) * 2
        found = drain(solve_region(movie, plan, layout.index_at((3, 0, 0)), box, 2))
        errors.append(
            np.std(found.parts.denoised - binned(1.0 * clean[found.index], found.factors))
        )
    assert errors[1] < 0.9 * errors[0]
