"""The smooth part holds light only."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_elastica import Parameters, decompose, decompose_lazy, scenes
from napari_elastica.models.light.cells import binned, enlarged
from tests.drawing import blobs, grid, haze, height_kept, vignette, with_noise, writing
from tests.helpers import psnr

QUICK = Parameters(max_num_iter=1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def light_error(parts, light):
    return rms(parts.smooth - (light - light.mean()))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "objects",
    [
        {},
        {"count": 3, "radii": (30, 45)},
        {"count": 4, "radii": (18, 28), "blur": 4},
        {"count": 70, "radii": (2, 4)},
        {"count": 60},
    ],
    ids=["usual", "large", "soft", "small", "crowded"],
)
def test_objects_keep_their_brightness_under_haze(objects, sign):
    truth, _ = blobs(**objects)
    light = haze(truth.shape)
    parts = decompose(with_noise(sign * truth + light, 0.02))
    assert parts.parameters.polarity == sign
    assert height_kept(sign * parts.structure, truth) == pytest.approx(1, abs=0.04)
    assert light_error(parts, light) < 0.02


def test_objects_of_both_signs_keep_theirs():
    bright, dark = blobs(count=7)[0], blobs(count=7, seed=5)[0]
    light = haze(bright.shape)
    parts = decompose(with_noise(bright - dark + light, 0.02), QUICK)
    assert parts.parameters.polarity == 0
    assert light_error(parts, light) < 0.01


@pytest.mark.parametrize("preset", [None, "fluorescence"])
def test_a_large_dome_among_small_spots_stays_whole(preset):
    y, x = grid((200, 200))
    dome = np.sqrt(np.maximum(1 - (x**2 + y**2) / 0.25, 0))
    light = vignette(x.shape)
    image = np.maximum(dome, blobs(count=40, radii=(2, 3))[0]) + light
    assert light_error(decompose(with_noise(image, 0.02), QUICK, preset=preset), light) < 0.01


def test_the_light_is_the_same_at_any_resolution():
    truth, _ = blobs()
    light, sizes = haze(truth.shape), []
    for zoom in (1, 6):
        large, its_light = (ndimage.zoom(a, zoom, order=1) for a in (truth + light, light))
        parts = decompose(with_noise(large, 0.02), QUICK)
        sizes.append(parts.parameters.shading_size / zoom)
        assert light_error(parts, its_light) < 0.015
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 1, 1)])
def test_volumes(spacing):
    truth, _ = blobs((60, 72, 72), 8, (7, 12))
    light = haze(truth.shape) + 0.3 * grid(truth.shape)[0]
    truth, light = truth[:: spacing[0]], light[:: spacing[0]]
    parts = decompose(with_noise(truth + light, 0.03), QUICK, axes=(0, 1, 2), spacing=spacing)
    assert light_error(parts, light) < 0.02


@pytest.mark.parametrize("shading", ["additive", "auto"])
def test_tiles_have_the_light_of_the_whole(shading):
    truth, _ = blobs((300, 260), 3, (50, 70))
    image = with_noise((truth + 0.5) * vignette(truth.shape), 0.02)
    tiled = decompose_lazy(image, 64, parameters=QUICK, shading=shading)
    whole = decompose(image, QUICK, shading=shading)
    assert tiled.shading == whole.shading
    for name in ("smooth", "corrected", "foreground"):
        np.testing.assert_allclose(getattr(tiled, name), getattr(whole, name), atol=3e-3)


@pytest.mark.parametrize("name", ["camera", "astronaut", "immunohistochemistry", "drawn"])
def test_an_evenly_lit_image_comes_back_as_it_was(name):
    image = with_noise(200 * blobs()[0], 5) if name == "drawn" else getattr(data, name)()
    parts = decompose(image, QUICK, rgb=image.ndim == 3, shading="auto")
    assert parts.shading == "additive"
    np.testing.assert_allclose(parts.corrected, image, atol=0.5)


def test_the_shading_size_follows_the_light():
    truth, _ = blobs(count=6)
    y, x = grid(truth.shape)
    lights = 0 * x, vignette(x.shape), 0.5 * np.sin(4 * x) * np.cos(3 * y)
    none, broad, fine = (
        decompose(with_noise(truth + light, 0.02), QUICK).parameters.shading_size
        for light in lights
    )
    assert none > 1000 > broad > 200 > fine


def test_a_given_size_parts_short_waves_from_long_ones():
    image = with_noise(np.tile(np.cos(2 * np.pi * (np.arange(240) + 0.5) / 80), (64, 1)), 0.02)

    def share_in_smooth(size):
        parts = decompose(image, Parameters(shading_size=size, polarity=0, max_num_iter=1))
        return parts.smooth.std() / image.std()

    assert share_in_smooth(20) > 0.9
    assert share_in_smooth(80) == pytest.approx(0.5, abs=0.1)
    assert share_in_smooth(320) < 0.1


def test_a_vignette_on_stained_tissue_is_found_and_is_neutral():
    gain = vignette((512, 512), 0.55)[..., None]
    parts = decompose(data.immunohistochemistry() * gain, QUICK, rgb=True, shading="auto")
    assert rms(parts.smooth * gain.mean() / gain - 1) < 0.04
    assert np.ptp(parts.smooth, axis=-1).max() < 1e-5


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
@pytest.mark.parametrize("corner", [0.25, 0.4])
def test_a_strong_vignette_is_found_although_it_hides_the_ground(corner, shading):
    tissue, gain = data.immunohistochemistry()[..., 2], vignette((512, 512), corner)
    smooth = decompose(with_noise(tissue * gain, 3), QUICK, shading=shading).smooth
    assert np.corrcoef(smooth.ravel(), gain.ravel())[0, 1] > 0.9


def test_unrelated_stains_in_one_picture_stay_whole():
    stains = [blobs(count=4, radii=(15, 30), seed=seed)[0] for seed in range(3)]
    image = np.stack(stains, -1) + haze((200, 200))[..., None] / 2
    structure = decompose(with_noise(image, 0.02), rgb=True).structure
    for colour, stain in enumerate(stains):
        assert height_kept(structure[..., colour], stain) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("preset", [None, "document"])
def test_a_page_loses_its_tinted_shadow_and_keeps_its_pictures(preset):
    ink = writing()
    page = np.where(ink[..., None], 40.0, 220.0).repeat(3, -1)
    page[150:225, 30:130], page[150:225, 180:280] = 45, (220, 120, 60)
    y, x = grid(ink.shape)
    shade = ndimage.gaussian_filter(1.0 * (x + y < -0.4), 8)[..., None]
    light = 1 - shade * (0.55, 0.5, 0.4)
    parts = decompose(with_noise(page * light, 2), QUICK, rgb=True, preset=preset, shading="auto")
    assert parts.shading == "multiplicative"
    assert rms(parts.smooth * light.mean((0, 1)) / light - 1) < 0.05
    assert abs(np.median(parts.foreground[:140][~ink[:140]])) < 1


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda t, light: (1 - 0.6 * t) * light, "multiplicative"),
        (lambda t, light: (0.4 + t) * light, "multiplicative"),
        (lambda t, light: (0.12 + t) * light, "multiplicative"),
        (lambda t, light: t + light, "additive"),
        (lambda t, light: 1 - 0.6 * t + 2 * light, "additive"),
        (lambda t, light: t + light - 0.7, "additive"),
    ],
    ids=["absorbing", "glowing", "dim ground", "haze", "dark in haze", "signed"],
)
def test_automatic_shading_gives_a_corner_the_contrast_of_the_centre(make, kind):
    truth, _ = blobs((256, 256), 40, (5, 8), heights=(0.9, 1))
    light = vignette(truth.shape, 0.3)
    parts = decompose(with_noise(make(truth, light), 0.01), QUICK, shading="auto")
    assert parts.shading == kind
    corner, centre = (height_kept(parts.corrected, truth, w) for w in (light < 0.7, light > 0.85))
    assert corner / centre == pytest.approx(1, abs=0.05)


def test_shading_stays_additive_unless_it_is_asked_for():
    image = with_noise((1 - 0.6 * blobs()[0]) * vignette((200, 200)), 0.01)
    assert decompose(image, QUICK).shading == "additive"


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
@pytest.mark.parametrize("method", ["elastica", "hklm"])
def test_corrected_keeps_the_noise_and_foreground_has_its_ground_at_zero(shading, method):
    truth, _ = blobs(count=3, radii=(4, 6))
    image = with_noise(100 * (truth + 2 * vignette(truth.shape, 0.7)), 2)
    parts = decompose(image, shading=shading, method=method)
    expected = image / parts.smooth if shading == "multiplicative" else image - parts.smooth
    np.testing.assert_allclose(parts.corrected, expected, rtol=1e-5)
    assert np.ptp(parts.corrected - parts.foreground) < 1e-3
    assert abs(parts.foreground[truth < 1e-3].mean()) < 0.5


def test_one_bright_speck_changes_nothing_far_from_it():
    truth, _ = blobs()
    image = with_noise(500 * truth + 300 * haze(truth.shape), 15)
    y, x = grid(truth.shape)
    distance = np.hypot(x - 0.5, y - 0.5)
    speck = ndimage.gaussian_filter(1.0 * (distance < 0.1), 1)
    clean, dirty = decompose(image), decompose(np.minimum(image + 1e5 * speck, 65535))
    assert rms((dirty.structure - clean.structure)[distance > 0.4]) < 8


@pytest.mark.parametrize("axes", [None, (0, 1, 2)])
def test_dim_planes_of_a_fading_stack_keep_their_contrast(axes):
    truth, _ = blobs((120, 120), 6)
    fading = np.geomspace(1, 0.08, 8)
    stack = with_noise(fading[:, None, None] * (truth + 0.3 * haze(truth.shape)), 0.01)
    structure = decompose(stack, axes=axes).structure
    assert height_kept(structure[-1], fading[-1] * truth) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", scenes.PLANE_SCENES)
def test_drawn_scenes(name):
    scene = scenes.PLANE_SCENES[name]()
    structure = decompose(scene.noisy()).structure
    assert psnr(structure - structure.mean(), scene.shapes - scene.shapes.mean()) > 35


@given(st.integers(0, 99), st.integers(2, 4), st.floats(-5, 5))
def test_the_plate_ignores_the_levels_of_regions_and_what_is_left_out(seed, count, scale):
    rng = np.random.default_rng(seed)
    labels = np.kron(rng.integers(0, count, (3, 4)), np.ones((8, 8), int))
    regions, values = Regions(labels, (1.0, 1.0)), rng.normal(size=labels.shape).astype("f4")
    others = np.where(labels, values + scale * labels, 9).astype("f4")
    np.testing.assert_allclose(regions.plate(others, 20), regions.plate(values, 20), atol=5e-3)


@given(st.integers(1, 5), st.integers(1, 5), st.floats(-3, 3), st.floats(-3, 3))
def test_binning_and_enlarging_keep_a_slope(down, across, a, b):
    y, x = np.indices((4 * down, 6 * across))
    ramp = (a * y + b * x).astype("f4")[None]
    cells = binned(ramp, (down, across))
    box = [slice(0, length) for length in x.shape]
    np.testing.assert_allclose(enlarged(cells, (down, across), box), ramp, atol=1e-4)
