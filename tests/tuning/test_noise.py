"""Noise as instruments make it, their defects, and ``denoised``."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special
from skimage import data, draw, restoration

from benchmarks.fit.cases import specimen
from napari_elastica import Parameters, decompose, scenes
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.steps.texture import denoising as texture
from napari_elastica.steps.texture.kernels import shrink
from napari_elastica.steps.texture.matching import match
from tests.helpers import psnr

SCENE = scenes.ellipses(160).clean


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def discs(side=192, pitch=32, radius=8):
    y, x = np.indices((side, side)) % pitch - pitch // 2
    return ndimage.gaussian_filter(1.0 * (np.hypot(y, x) < radius), 1)


def test_strong_correlated_noise_is_measured_with_its_spectrum(rng):
    clean = specimen(rng, (256, 256))
    noisy = clean + ndimage.gaussian_filter(rng.normal(0, 0.3, clean.shape), 0.8)
    parts = decompose(noisy)
    found = parts.parameters.noise_level * np.reshape(parts.parameters.noise_spectrum[0], (8, 8))
    frequencies = np.pi * np.arange(1, 4) / 8
    np.testing.assert_allclose(np.diag(found)[1:4], 0.3 * np.exp(-0.64 * frequencies**2), rtol=0.25)
    best_blur = max(psnr(ndimage.gaussian_filter(noisy, s), clean) for s in (1.5, 2, 3, 4))
    assert psnr(parts.denoised, clean) > best_blur - 0.2


def test_blotches_of_colour_are_removed(rng):
    clean = np.stack([SCENE, SCENE**2, 1 - SCENE], axis=-1)
    noisy = clean + ndimage.gaussian_filter(rng.normal(0, 0.1, clean.shape), (1.2, 1.2, 0))
    assert psnr(decompose(noisy, rgb=True).denoised, clean) > psnr(noisy, clean) + 3.5


@pytest.mark.parametrize("axis", [0, 1])
def test_offsets_of_whole_lines_go_to_noise(rng, axis):
    lines = np.expand_dims(rng.normal(0, 0.04, len(SCENE)), 1 - axis)
    parts = decompose(rng.normal(SCENE + lines, 0.03))
    assert parts.parameters.line_noise[axis] == pytest.approx(0.04, rel=0.3)
    assert parts.parameters.line_noise[1 - axis] == 0
    for part in (parts.reconstructed, parts.denoised):
        assert rms((part - SCENE).mean(axis=1 - axis)) < 0.4 * 0.04


@pytest.mark.parametrize("name", ["brick", "page", "camera"])
def test_straight_things_are_not_taken_for_offset_lines(rng, name):
    image = rng.normal(getattr(data, name)()[:256, :256], 3)
    assert decompose(image, Parameters(max_num_iter=1)).parameters.line_noise == (0, 0)


def test_clipped_noise_does_not_gray_the_black_and_the_white(rng):
    clean = 0.03 + 0.94 * discs(pitch=64, radius=24)
    parts = decompose(rng.normal(clean, 0.1).clip(0, 1))
    assert parts.parameters.clipped_at == (0, 1)
    for where in (clean < 0.031, clean > 0.969):  # clipping moves their means by 0.027
        assert abs((parts.denoised - clean)[where].mean()) < 0.012


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (7, 100), (-0.5, 3)])
def test_sparse_photons_are_noise_and_keep_their_mean(rng, gain, offset):
    clean = 0.03 + 2 * discs(pitch=48)
    counts = rng.poisson(clean)
    parts = decompose(gain * counts + offset)
    assert parts.parameters.clipped_at == ()
    for part in (parts.reconstructed, parts.denoised):
        photons = (part - offset) / gain
        assert rms(photons - clean) < 0.45 * rms(counts - clean)
        assert photons.mean() == pytest.approx(counts.mean(), rel=0.03)


def test_hot_and_dead_pixels_go_and_a_spot_of_the_optics_stays(rng):
    spot = np.zeros_like(SCENE)
    spot[80, 80] = 3
    clean = SCENE + ndimage.gaussian_filter(spot, 0.7)
    image = rng.normal(clean, 0.02)
    image[5::20, 7::20], image[15::20, 13::20] = 40, -2
    parts = decompose(image)
    for part in (parts.reconstructed, parts.denoised):
        assert np.median(abs(part - clean)[(image == 40) | (image == -2)]) < 0.03
        assert psnr(part, clean) > 36
        assert part[80, 80] == pytest.approx(clean[80, 80], abs=0.15)


@pytest.mark.parametrize(("sigma", "background"), [(0.3, 100), (0.4, 20)])
def test_stars_under_a_pixel_wide_stay_and_hot_pixels_among_them_go(rng, sigma, background):
    grid = rng.permutation(np.mgrid[8:125:12, 8:125:12].reshape(2, -1).T)
    stars, hot, noise = tuple(grid[:80].T), tuple(grid[80:].T), np.sqrt(background)
    places = grid[:80, :, None] + rng.uniform(-0.5, 0.5, (80, 2, 1))
    shares = np.diff(special.ndtr((np.arange(129) - 0.5 - places) / sigma))
    light = np.einsum("k,ky,kx->yx", noise * np.geomspace(30, 900, 80), *shares.swapaxes(0, 1))
    image = rng.poisson(background + light).astype(float)
    image[hot] += noise * np.geomspace(35, 500, 20)
    found = decompose(image).reconstructed - background
    kept = np.divide(*(ndimage.uniform_filter(values, 3)[stars] for values in (found, light)))
    assert np.mean(kept < 0.5) < 0.05
    assert np.sum(found[hot] > 5 * noise) <= 1


def test_faint_hot_pixels_go_where_there_are_no_stars(rng):
    image = rng.normal(100 + 100 * discs(), 5)
    image[3::32, 3::32] += 70
    assert np.mean(decompose(image).reconstructed[3::32, 3::32] < 115) > 0.9


@pytest.mark.parametrize(
    ("offset", "gain", "dark", "peak"), [(500, 25, 0.015, 1.5), (100, 7, 0.004, 1), (0, 1, 0.01, 4)]
)
def test_sparse_photons_are_denoised_at_any_gain_and_offset(rng, offset, gain, dark, peak):
    photons = dark + peak * discs(pitch=64)
    truth, counts = offset + gain * photons, offset + gain * rng.poisson(photons)
    assert rms(decompose(counts.astype("u2")).reconstructed - truth) < 0.5 * rms(counts - truth)


def test_the_dots_of_small_print_are_no_photons():
    page = Image.new("L", (256, 256), 255)
    pen = ImageDraw.Draw(page)
    pen.fontmode = "1"
    for line in range(11):
        text = ("It is a quick brown fox, jumping in this field. " * 3)[line:]
        pen.text((2, 25 * line), text, 0, ImageFont.load_default(10))
    assert decompose(np.asarray(page, float)).parameters.noise_level == 0


def test_a_bright_speck_changes_neither_the_scale_nor_the_rest(rng):
    image = rng.normal(100 + 200 * discs(), 15)
    y, x = np.indices(image.shape)
    distance = np.hypot(y - 32, x - 32)
    plain, dirty = decompose(image), decompose(np.where(distance < 9, 60000, image))
    assert dirty.parameters.data_range == pytest.approx(plain.parameters.data_range, abs=3)
    assert rms((dirty.reconstructed - plain.reconstructed)[distance > 40]) < 1.5
    assert dirty.reconstructed[32, 32] == pytest.approx(60000, rel=0.02)


def test_dim_planes_of_a_fading_stack_keep_their_contrast(rng):
    shapes = discs(96)
    heights = np.geomspace(5000, 25, 8)
    stack = decompose(rng.poisson(heights[:, None, None] * (0.1 + shapes))).reconstructed
    inside, outside = shapes > 0.5, shapes < 0.01
    found = stack[:, inside].mean(axis=1) - stack[:, outside].mean(axis=1)
    np.testing.assert_allclose(found / heights, shapes[inside].mean(), rtol=0.05)


def test_objects_keep_their_mean(rng):
    clean = discs()
    image = rng.normal(clean, 0.03)
    assert abs(decompose(image).oscillatory[clean > 0.1].mean()) < 0.005


def test_soft_edges_do_not_turn_into_steps(rng):
    clean = specimen(rng, (192, 192))
    noisy = rng.poisson(80 * clean) / 80
    found = decompose(noisy).reconstructed
    assert abs(np.diff(found)).max() < 1.5 * abs(np.diff(clean)).max()
    best_blur = max(psnr(ndimage.gaussian_filter(noisy, s), clean) for s in (0.7, 1, 1.4, 2))
    assert psnr(found, clean) > best_blur


def test_denoised_beats_total_variation_on_a_photo(rng):
    clean = data.astronaut()[40:232, 130:322, 1] / 255
    noisy = rng.normal(clean, 0.1)
    rivals = (restoration.denoise_tv_chambolle(noisy, weight=w) for w in (0.06, 0.08, 0.11))
    assert psnr(decompose(noisy).denoised, clean) > max(psnr(one, clean) for one in rivals) + 0.8


def test_denoised_uses_the_planes_around(rng):
    clean = np.broadcast_to(0.5 + 0.08 * np.sign(rng.normal(size=(48, 48))), (14, 48, 48))
    noisy = rng.normal(clean, 0.1)
    known = Parameters(
        noise_level=0.1, noise_profile=(), noise_spectrum=(), weakest_edge=9, tau=0.01
    )
    whole, planes = decompose(noisy, known, axes=(0, 1, 2)), decompose(noisy, known)
    assert psnr(whole.denoised, clean) > psnr(planes.denoised, clean) + 2


@given(st.integers(0, 2**32), st.booleans())
def test_groups_hold_the_most_similar_blocks_and_are_unchanged_without_noise(seed, is_haar):
    plane = np.random.default_rng(seed).random((24, 24), np.float32)
    shifts = np.array([24 * dy + dx for dy in range(-2, 3) for dx in range(-2, 3) if dy or dx])
    places = match(plane.ravel(), 24, np.array([8 * 24 + 4]), 3, 4, shifts, np.ones(24, np.float32))

    def block(place):
        return plane[place // 24 :, place % 24 :][:8, :8]

    for first, *others, weight in places:
        errors = {at: np.sum((block(at) - block(first)) ** 2) for at in first + shifts}
        assert len(set(others)) == 7 and weight > 0
        # Errors are tilted by up to 1 %, to settle ties.
        np.testing.assert_allclose([errors[at] for at in others], sorted(errors.values())[:7], 0.01)
    flat, weights = plane.reshape(1, -1), np.ones(1 if is_haar else 3, np.float32)
    tables = np.ones((1, 64), np.float32), texture._shared(is_haar)
    found = shrink(flat, flat, np.full_like(flat[0], 1e-12), 24, places, *tables, weights)
    np.testing.assert_allclose(found.reshape(24, 24)[8:16, 4:20], plane[8:16, 4:20], atol=1e-4)


@pytest.mark.parametrize(
    "bad",
    [
        {"noise_spectrum": [[1] * 63]},
        {"noise_spectrum": [1] * 64},
        {"noise_spectrum": 3},
        {"line_noise": (-1, 0)},
        {"clipped_at": [float("nan")]},
        {"clipped_at": 0},
    ],
)
def test_a_bad_noise_model_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        Parameters(**bad)


def measured(image, rgb=False):
    """The measurements of an image, without a solve."""
    return sample_channels(image, Layout.of(image.shape, rgb))[0].measurements


def random_field(rng, blur, side=160):
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), blur)
    return field / field.std()


def membranes(rng, side=160):
    """The blurred outlines of small cells that fill the image."""
    nearest = ndimage.distance_transform_edt(rng.random((side, side)) > 0.03, None, False, True)
    cells = nearest[0] * side + nearest[1]
    return ndimage.gaussian_filter(1.0 * (ndimage.morphological_gradient(cells, 2) > 0), 1)


@pytest.mark.parametrize("blur", [1.2, 2, 3])
def test_a_texture_that_fills_the_image_is_not_noise(rng, blur):
    clean = 500 + 100 * random_field(rng, blur)
    parts = decompose(rng.normal(clean, 5))
    assert parts.parameters.noise_level < 6
    assert rms(parts.reconstructed - clean) < 6


@pytest.mark.parametrize("colour", [(1, 0, 0), (1, 0.5, 0.8)])
def test_a_coloured_tissue_is_not_colour_noise(rng, colour):
    clean = (100 + 600 * membranes(rng))[..., None] * colour
    counts = rng.poisson(clean)
    assert rms(decompose(counts, rgb=True).denoised - clean) < rms(counts - clean)


@pytest.mark.parametrize("size", [1, 2])
def test_a_raw_colour_mosaic_is_not_noise(rng, size):
    clean = (300 + 500 * discs()) * np.tile(
        np.kron([[0.5, 1], [1, 0.6]], np.ones((size, size))), (96 // size, 96 // size)
    )
    counts = rng.poisson(clean)
    parts = decompose(counts)
    assert parts.parameters.noise_level == pytest.approx(rms(counts - clean), rel=0.3)
    assert rms(parts.denoised - clean) < rms(counts - clean)


@pytest.mark.parametrize("blur", [0, 0.7])
def test_what_the_next_plane_shows_too_is_not_noise(rng, blur):
    stack = rng.normal(100 * random_field(rng, blur, 96), 10, (4, 96, 96))
    alone, together = measured(stack[0]), measured(stack)
    assert alone.noise.level * alone.span > 80  # one plane cannot tell
    assert together.noise.level * together.span == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("kind", ["copied", "blank", "independent"])
def test_other_planes_do_not_hide_the_noise(rng, kind):
    plane = rng.normal(SCENE, 0.05)
    other = {"copied": plane + 0.1, "blank": 0 * plane, "independent": rng.normal(SCENE, 0.05)}
    measurements = measured(np.stack([plane, other[kind]]))
    assert measurements.noise.level * measurements.span == pytest.approx(0.05, rel=0.1)


def test_the_level_moves_gradually_as_noise_becomes_correlated(rng):
    white = rng.normal(0, 0.05, SCENE.shape)
    images = (SCENE + ndimage.gaussian_filter(white, blur) for blur in np.linspace(0.3, 0.8, 21))
    levels = np.array(
        [(measurements := measured(image)).noise.level * measurements.span for image in images]
    )
    assert abs(np.diff(np.log(levels))).max() < 0.2
    np.testing.assert_allclose(levels, 0.045, rtol=0.3)


@given(st.integers(0, 99), st.integers(1, 3), st.booleans(), st.sampled_from([0, 0.7]))
def test_the_level_does_not_depend_on_the_orientation(seed, turns, is_mirrored, blur):
    noise = np.random.default_rng(seed).normal(0, 0.05, (160, 147))
    image = SCENE[:, :147] + ndimage.gaussian_filter(noise, blur)
    turned = np.rot90(image.T if is_mirrored else image, turns)
    assert measured(turned).noise.level == pytest.approx(measured(image).noise.level, rel=1e-3)


@pytest.mark.parametrize("name", ["text", "lines"])
def test_thin_strokes_are_not_photon_counts(rng, name):
    lines = np.zeros((160, 160))
    for ends in rng.integers(0, 160, (15, 4)):
        lines[draw.line(*ends)] = 1
    assert measured(lines if name == "lines" else data.page() > 110).noise.level == 0
