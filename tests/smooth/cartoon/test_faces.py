"""Faces keep their features and their roundness, in a cartoon and in a retouched photo."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data, transform

from napari_elastica import Parameters, decompose, decompose_lazy
from napari_elastica.api import make_settings
from napari_elastica.blocks.region import solve_region
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.models.binning import binned
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.plan import Plan
from tests.helpers import assert_same_parts, psnr

blur = ndimage.gaussian_filter
USUAL_EDGE = 0.042


class Portrait:
    """A round face with pores, a gloss, eyes, a thin mouth and a soft hairline, on a backdrop."""

    def __init__(self, side):
        rng, self.scale = np.random.default_rng(0), side / 480
        y, x = np.indices((side, side)) / self.scale - 240
        radius = np.hypot(y / 170, x / 130)
        eyes, mouth = np.hypot(y, abs(x) - 45), (abs(y - 90) < 1) & (abs(x) < 35)
        gloss = 0.12 * np.exp(-(np.hypot(y - 40, x) ** 2) / 24**2)
        pores = 1 + 0.02 * self._grain(rng, side, 0.6, 0.6)
        light = 0.55 + 0.45 * np.sqrt(np.clip(1 - radius**2, 0, 1))
        skin = np.multiply.outer(light * pores, [0.8, 0.58, 0.45]) + gloss[..., None]
        skin[(eyes < 5) | mouth] *= 0.4
        strands = 1 + 0.3 * self._grain(rng, side, 5, 0.7)
        hairline = np.clip((-60 - y) / 20, 0, 1)[..., None]
        head = skin + hairline * (np.multiply.outer(strands, [0.26, 0.18, 0.13]) - skin)
        image = blur(np.where(radius[..., None] < 1, head, 0.85), (0.5, 0.5, 0))
        self.image = rng.normal(image, 0.002).astype(np.float32)
        self.cheeks = (radius < 0.8) & (y > 25) & (y < 70)
        self.features, self.gloss = (eyes < 7) | ndimage.maximum_filter(mouth, 5), gloss > 0.1
        self.hair = (radius < 0.9) & (y < -90)
        self.backdrop = (radius > 1.06) & (radius < 1.4)

    def _grain(self, rng, side, *sigmas):
        grain = blur(rng.normal(size=(side, side)), np.multiply(sigmas, self.scale))
        return grain / grain.std()

    def kept(self, found, where):
        """The share of the fine detail in some place that a result has."""
        was, now = (
            (gray := image.mean(axis=2)) - blur(gray, 2 * self.scale)
            for image in (self.image, found)
        )
        return np.sum((was * now)[where]) / np.sum(was[where] ** 2)


portrait = cache(Portrait)
SIDES = pytest.mark.parametrize("side", [480, 960])


@cache
def parts_of(side, task):
    return decompose(portrait(side).image, rgb=True, task=task)


@SIDES
@pytest.mark.parametrize("task", ["split", "retouch"])
def test_cheeks_lose_their_pores_and_stay_round(side, task):
    face, found = portrait(side), parts_of(side, task).reconstructed
    assert face.kept(found, face.cheeks) < 0.3
    was, now = (
        ndimage.gaussian_gradient_magnitude(image.mean(axis=2), 2 * face.scale) * face.scale
        for image in (face.image, found)
    )
    assert np.mean((now > 1.2 * was + 0.002)[face.cheeks]) < 0.005
    assert abs(blur((found - face.image).mean(axis=2), 3 * face.scale))[face.cheeks].max() < 0.025


@pytest.mark.parametrize(("height", "width"), [(0.2, 30), (0.15, 20)])
def test_rolling_light_gets_no_steps(rng, height, width):
    y, x = np.mgrid[-240:240, -240:240] / width
    image = rng.normal(0.5 + height * np.cos(y) * np.cos(x), 0.003)
    found = decompose(image, task="split").reconstructed
    assert ndimage.gaussian_gradient_magnitude(found, 1).max() < 1.4 * height / width


@SIDES
@pytest.mark.parametrize(("task", "least"), [("split", 0.9), ("retouch", 0.97)])
def test_eyes_and_a_thin_mouth_stay(side, task, least):
    face = portrait(side)
    assert face.kept(parts_of(side, task).reconstructed, face.features) > least


@SIDES
def test_hair_is_texture_in_a_cartoon_and_stays_in_a_retouched_photo(side):
    face = portrait(side)
    assert face.kept(parts_of(side, "split").reconstructed, face.hair) < 0.3
    assert face.kept(parts_of(side, "retouch").mix(texture=0, noise=0), face.hair) > 0.95


@SIDES
def test_structure_has_dark_hair_no_gray_patch_and_no_halo(side):
    face = portrait(side)
    was, now = face.image.mean(axis=2), parts_of(side, "split").structure.mean(axis=2)
    assert now[face.hair].mean() < 0.45 * now[face.cheeks].mean()
    assert now[face.gloss].mean() > 1.05 * now[face.cheeks].mean() > 0.9 * was[face.cheeks].mean()
    assert np.ptp(np.percentile((now / was)[face.backdrop], [2, 98])) < 0.04


@pytest.mark.parametrize(("shrink", "edge"), [(1, 8), (2, 1), (2, 8)])
def test_a_small_face_keeps_its_eyes_and_mouth_even_in_a_poster(shrink, edge):
    head = binned(data.astronaut()[30:200, 140:310] / 255, (shrink, shrink, 1))
    image = np.pad(head, [(0, 512 - len(head))] * 2 + [(0, 0)], constant_values=0.75)
    parts = decompose(image, Parameters(weakest_edge=edge * USUAL_EDGE), rgb=True, task="split")
    inner = np.s_[62 // shrink : 125 // shrink, 55 // shrink : 115 // shrink]
    was, now = (
        ((gray := picture.mean(axis=2)) - blur(gray, 4 / shrink))[inner]
        for picture in (image, parts.reconstructed)
    )
    assert np.sum(was * now) > 0.7 * np.sum(was**2)


@pytest.mark.parametrize("grain", [0, 0.15])
def test_a_faint_shadow_on_a_plain_or_a_grainy_ground_is_shading(rng, grain):
    y, x = np.mgrid[-120:120, -120:120]
    shadow = 1 - 0.15 * np.exp(-(y**2 + x**2) / 40**2)
    image = 0.6 * shadow * rng.normal(1, grain, shadow.shape)
    image[:8, :8], image[-8:, -8:] = 0, 1
    smooth = decompose(image, task="split").smooth
    assert smooth[110:130, 110:130].mean() < 0.92 * smooth[110:130, 20:40].mean()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["split", "retouch"]),
    st.sampled_from([None, 0, 8 * USUAL_EDGE, 3, 1e9]),
    st.sampled_from([None, 0, 80, 1000]),
    st.sampled_from([None, 0, 1e4]),
)
def test_no_legal_values_of_the_controls_are_refused(task, edge, size, roundness):
    values = Parameters(weakest_edge=edge, texture_size=size, roundness=roundness)
    parts = decompose(data.camera()[::8, ::8] / 255, values, task=task)
    assert np.isfinite(parts.structure).all()


def test_waves_are_a_pattern_only_if_they_keep_their_direction():
    y, x = np.indices((256, 256))
    places = np.hypot(y % 128 - 64, x % 128 - 64) < 26
    angles = (y // 128 * 2 + x // 128) * np.pi / 4

    def texture_size(angle):
        waves = places * np.sin((y * np.sin(angle) + x * np.cos(angle)) * 2 * np.pi / 14)
        return decompose(waves, Parameters(max_num_iter=1), task="split").parameters.texture_size

    assert texture_size(0.5) > 14
    assert texture_size(angles) == pytest.approx(256 / 60)


def test_the_parameters_of_retouching_repeat_the_run():
    parts = parts_of(480, "retouch")
    again = decompose(portrait(480).image, parts.parameters, rgb=True, shading=parts.shading)
    assert_same_parts(parts, again)


@pytest.mark.parametrize("task", ["split", "retouch"])
def test_tiles_and_previews_of_a_binned_photo_agree_with_the_whole(task):
    image = transform.resize(data.astronaut()[:128], (500, 2000)).astype(np.float32)
    options = {"rgb": True, "task": task, "parameters": Parameters(texture_size=32)}
    image = np.concatenate([image, image[::-1]])
    whole = decompose(image, **options).structure
    assert psnr(decompose_lazy(image, 600, **options).structure.compute(), whole) > 70
    layout = Layout.of(image.shape, rgb=True)
    asked = make_settings(options["parameters"], task=task)
    plan = Plan.of(layout, asked, sample_channels(image, layout), image)
    for box, bound in ((np.s_[300:500, 750:1000], 70), (np.s_[0:1000, 400:1600], 38)):
        region = drain(solve_region(image, plan, layout.index({}), box, 2))
        assert psnr(region.parts.structure, binned(whole[region.index], region.factors)) > bound
