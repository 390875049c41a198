"""The presets cartoon and paper."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data, transform

from napari_elastica import Parameters, Shading, decompose, decompose_lazy, scenes
from napari_elastica.api import make_settings
from napari_elastica.blocks.region import solve_region
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.models.binning import binned
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.plan import Plan
from tests.helpers import assert_adds_up, assert_same_parts, psnr

ASTRONAUT = data.astronaut()
SMALL = transform.downscale_local_mean(ASTRONAUT, (2, 2, 1)).astype(np.float32)
Y, X = np.indices((240, 240))
DISC = np.hypot(Y - 120, X - 100) < 55
SHADOW = 1 - 0.5 * np.exp(-((Y - 130) ** 2 + (X - 150) ** 2) / 50**2)


def cartoon(image, shading="auto", **values):
    rgb = image.ndim == 3
    return decompose(image, Parameters(**values), preset="cartoon", shading=shading, rgb=rgb)


@cache
def of_astronaut():
    return cartoon(ASTRONAUT)


def flat_share(image):
    down, across = np.diff(image, axis=0)[:, 1:], np.diff(image, axis=1)[1:]
    return np.mean((down**2 + across**2).mean(axis=2) < 1)


def test_a_clean_photo_has_three_real_parts():
    parts = of_astronaut()
    assert parts.shading == "multiplicative"
    assert flat_share(parts.structure) > 0.45 > 0.25 > flat_share(ASTRONAUT.astype(float))
    assert parts.smooth.std() > 0.1
    assert 5 < parts.oscillatory.std() < 15
    np.testing.assert_allclose(
        parts.structure * parts.smooth + parts.oscillatory, ASTRONAUT, 0, 0.01
    )
    assert parts.smooth.mean() == pytest.approx(1, abs=1e-4)


def test_eyes_survive():
    gray = of_astronaut().structure.mean(axis=2)
    for y, x in ((101, 203), (103, 247)):
        assert gray[y - 3 : y + 4, x - 3 : x + 4].min() < 0.6 * gray[y + 18, x]


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_a_shadow_goes_to_smooth_with_no_colour_and_no_halo(rng, shading):
    paint = np.where(DISC[..., None], [0.8, 0.3, 0.2], [0.3, 0.4, 0.5])
    shadow = SHADOW[..., None]
    image = rng.normal(paint * shadow if shading[0] == "m" else paint + 0.4 * (shadow - 1), 0.01)
    parts = cartoon(image, shading)
    assert np.ptp(parts.smooth, axis=2).max() == 0
    assert np.corrcoef(parts.smooth[..., 0].ravel(), SHADOW.ravel())[0, 1] > 0.9
    outside = ndimage.distance_transform_edt(~DISC)
    near, further = (parts.structure[(outside > a) & (outside < a + 3)].mean() for a in (2, 15))
    assert near == pytest.approx(further, abs=0.01)
    found, true = (np.arctan2(*np.diff(one[120, 100])) for one in (parts.structure, paint))
    assert found == pytest.approx(true, abs=0.02)


def test_a_clean_contour_stays_out_of_oscillatory():
    image = ndimage.gaussian_filter(0.2 + 0.6 * DISC, 0.8)
    assert np.abs(cartoon(image).oscillatory).max() < 0.06


@pytest.mark.parametrize("period", [4, 10, 16])
def test_a_regular_pattern_goes(period):
    scene, pattern = (
        scenes.woven()[0],
        0.1 * np.sin(2 * np.pi / period * np.add(*np.indices((256, 256))) / 2**0.5),
    )
    parts = cartoon(scene.noisy(5) + pattern)
    assert period <= parts.parameters.texture_size < 1.5 * period
    assert np.polyfit(pattern.ravel(), parts.oscillatory.ravel(), 1)[0] > 0.88
    assert psnr(parts.reconstructed, scene.clean) > 30


@pytest.mark.parametrize("image", [data.chelsea(), data.grass(), data.coffee()], ids=range(3))
def test_without_a_pattern_the_size_follows_the_length(image):
    found = cartoon(image, max_num_iter=1).parameters
    assert found.texture_size == pytest.approx(max(image.shape) / 60)


def test_noise_goes_and_the_cartoon_stays(rng):
    noisy = cartoon(rng.normal(ASTRONAUT, 20))
    assert flat_share(noisy.structure) > 0.5
    assert psnr(noisy.reconstructed / 255, of_astronaut().reconstructed / 255) > 28.5


def test_copies_of_other_sizes_look_alike():
    own = of_astronaut().structure / 255
    assert psnr(cartoon(SMALL).structure / 255, binned(own, (2, 2, 1))) > 28
    large = cartoon(transform.rescale(ASTRONAUT, 2, order=3, channel_axis=2, preserve_range=True))
    assert psnr(binned(large.structure / 255, (2, 2, 1)), own) > 30


@pytest.mark.parametrize(
    ("control", "part", "sign"),
    [
        ("noise_level", "oscillatory", 1),
        ("weakest_edge", "oscillatory", 1),
        ("roundness", "oscillatory", 1),
        ("texture_size", "oscillatory", 1),
        ("shading_size", "smooth", -1),
    ],
)
def test_each_control_acts_gradually(control, part, sign):
    image = SMALL[:160, 40:200]
    usual = getattr(cartoon(image).parameters, control)
    values = [usual * factor for factor in (1, 2, 4, 8)]
    found = [getattr(cartoon(image, **{control: value}), part) for value in values]
    assert sign * (found[-1].std() - found[0].std()) > 0
    for before, after in pairwise(found):
        assert 0.05 < np.std(after - before) / np.std(before) < 1.2


def test_the_weakest_edge_leads_from_a_light_touch_to_a_poster():
    usual = cartoon(SMALL).parameters.weakest_edge
    illumination, poster = (cartoon(SMALL, weakest_edge=usual * k) for k in (1 / 8, 4))
    assert psnr(illumination.reconstructed / 255, SMALL / 255) > 36
    assert flat_share(poster.structure) > 2 * flat_share(illumination.structure)


def test_the_parameters_repeat_the_run_without_the_preset():
    parts = cartoon(SMALL)
    assert_same_parts(parts, decompose(SMALL, parts.parameters, rgb=True, shading=parts.shading))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(2, 40), min_size=2, max_size=3),
    st.sampled_from([1e-3, 1, 3e4]),
    st.sampled_from([0, -7, 500]),
    st.sampled_from([None, 0, 30]),
)
def test_any_image_gives_parts_in_its_own_units(shape, scale, offset, size):
    image = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 1)
    options = {
        "preset": "cartoon",
        "axes": range(len(shape)),
        "parameters": Parameters(texture_size=size),
    }
    parts, moved = (decompose(one, **options) for one in (image, (image + offset) * scale))
    assert_adds_up(parts, image)
    np.testing.assert_allclose(moved.smooth / scale, parts.smooth, atol=0.03 * np.ptp(image))


@pytest.mark.parametrize("side", [240, 960])
def test_excluded_pixels_do_not_affect_the_shading(side):
    image = transform.resize((0.3 + 0.4 * DISC) * SHADOW, (side, side))
    mask = np.ones(image.shape, bool)
    mask[side // 12 : side // 6, side // 12 : side // 3] = False
    spoilt = np.where(mask, image, 50)
    spoilt[-1, -1] = np.nan
    parts = decompose(spoilt, preset="cartoon", mask=mask)
    assert np.isnan(parts.structure).sum() == 1
    assert np.all(parts.structure[~mask] == 50)
    mask[-1, -1] = False
    assert psnr(parts.structure[mask], cartoon(image, "additive").structure[mask]) > 38


def test_a_constant_image_is_its_own_cartoon():
    parts = cartoon(np.full((30, 40), 7.0), "additive")
    np.testing.assert_allclose(parts.structure, 7, atol=1e-4)
    np.testing.assert_allclose(parts.smooth, 0, atol=1e-4)


@pytest.mark.parametrize("side", [240, 960])
def test_a_given_shading_is_the_smooth_part(side):
    gain, paint = (transform.resize(one, (side, side)) for one in (SHADOW, 0.3 + 0.4 * DISC))
    parts = decompose(paint * gain + 0.1, preset="cartoon", shading=Shading(gain, 0.1))
    assert psnr(parts.structure, paint) > 40


@pytest.mark.parametrize(("side", "tile"), [(256, 96), (800, 300)])
def test_tiles_agree_with_the_whole(side, tile):
    image = transform.resize(ASTRONAUT, (side, side))
    tiled = decompose_lazy(image, tile, preset="cartoon", shading="auto", rgb=True)
    assert psnr(tiled.structure.compute(), cartoon(image).structure) > 70


def test_previews_agree_with_the_whole():
    image = transform.resize(ASTRONAUT, (900, 900)).astype(np.float32)
    layout, whole = Layout.of(image.shape, rgb=True), cartoon(image).structure
    plan = Plan.of(
        layout,
        make_settings(None, "cartoon", shading="auto"),
        sample_channels(image, layout),
        image,
    )
    for box, bound in ((np.s_[100:300, 350:500], 70), (np.s_[51:900, 0:800], 38)):
        region = drain(solve_region(image, plan, layout.index({}), box, 2))
        assert psnr(region.parts.structure, binned(whole[region.index], region.factors)) > bound


def test_the_preset_paper_is_the_published_scheme_for_photos():
    image, brief = SMALL[:64, :64, 0], Parameters(max_num_iter=20)
    published = Parameters.paper(alpha_curv=0.5, alpha_n=0.1, max_num_iter=20)
    parts = decompose(image, brief, preset="paper", shading="auto")
    assert_same_parts(parts, decompose(image, published))
    own = decompose(image, Parameters(max_num_iter=1, weakest_edge=3), preset="paper").parameters
    assert (own.weakest_edge, own.alpha_0, own.alpha_curv) == (3, None, 0.5)
