"""The smooth part holds illumination only, and as much of it as the image gives evidence for."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_elastica import Parameters, decompose, decompose_lazy, scenes
from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.illumination.pairs import Pairs
from napari_elastica.models.illumination.spline import polynomials
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.models.thresholds import ramp
from napari_elastica.smooth.illumination import wording
from tests.drawing import blobs, grid, haze, height_kept, vignette, with_noise, writing
from tests.helpers import psnr

QUICK = Parameters(max_num_iter=1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def illumination_error(parts, illumination):
    return rms(parts.smooth - (illumination - illumination.mean()))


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
    illumination = haze(truth.shape)
    parts = decompose(with_noise(sign * truth + illumination, 0.02))
    assert parts.parameters.polarity == sign
    lost = 0.06 if "blur" in objects else 0.04  # a soft rim is partly taken for haze
    assert height_kept(sign * parts.structure, truth) == pytest.approx(1, abs=lost)
    assert illumination_error(parts, illumination) < 0.02


def test_bright_and_dark_objects_keep_their_brightness():
    bright, dark = blobs(count=7)[0], blobs(count=7, seed=5)[0]
    illumination = haze(bright.shape)
    parts = decompose(with_noise(bright - dark + illumination, 0.02), QUICK)
    assert parts.parameters.polarity == 0
    assert illumination_error(parts, illumination) < 0.01


@pytest.mark.parametrize("preset", [None, "fluorescence"])
def test_a_large_dome_among_small_spots_stays_whole(preset):
    y, x = grid((200, 200))
    dome = np.sqrt(np.maximum(1 - (x**2 + y**2) / 0.25, 0))
    illumination = vignette(x.shape)
    image = np.maximum(dome, blobs(count=40, radii=(2, 3))[0]) + illumination
    assert (
        illumination_error(decompose(with_noise(image, 0.02), QUICK, preset=preset), illumination)
        < 0.01
    )


def test_the_illumination_is_the_same_at_any_resolution():
    truth, _ = blobs()
    illumination, sizes = haze(truth.shape), []
    for zoom in (1, 6):
        large, its_illumination = (
            ndimage.zoom(a, zoom, order=1) for a in (truth + illumination, illumination)
        )
        parts = decompose(with_noise(large, 0.02), QUICK)
        sizes.append(parts.parameters.shading_size / zoom)
        assert illumination_error(parts, its_illumination) < 0.015
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 1, 1)])
def test_volumes(spacing):
    truth, _ = blobs((60, 72, 72), 8, (7, 12))
    illumination = haze(truth.shape) + 0.3 * grid(truth.shape)[0]
    truth, illumination = truth[:: spacing[0]], illumination[:: spacing[0]]
    parts = decompose(
        with_noise(truth + illumination, 0.03), QUICK, axes=(0, 1, 2), spacing=spacing
    )
    assert illumination_error(parts, illumination) < 0.02


@pytest.mark.parametrize("shading", ["additive", "auto"])
def test_tiles_have_the_illumination_of_the_whole(shading):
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


def test_the_shading_size_follows_the_illumination():
    truth, _ = blobs(count=6)
    y, x = grid(truth.shape)
    lights = 0 * x, vignette(x.shape), 0.5 * np.sin(4 * x) * np.cos(3 * y)
    none, broad, fine = (
        decompose(with_noise(truth + illumination, 0.02), QUICK).parameters.shading_size
        for illumination in lights
    )
    assert none > 1000 > broad > 200 > fine


def test_a_given_size_separates_short_waves_from_long_ones():
    wave = np.tile(np.cos(2 * np.pi * (np.arange(240) + 0.5) / 80), (160, 1))
    image = with_noise(blobs(wave.shape, 12, (5, 8))[0] + 0.015 * wave, 0.005)

    def share_in_smooth(size, image=image, height=0.015):
        parts = decompose(image, Parameters(shading_size=size, polarity=0, max_num_iter=1))
        return parts.smooth.std() / (height * wave.std())

    assert share_in_smooth(20) > 0.9
    assert share_in_smooth(80) == pytest.approx(0.5, abs=0.15)
    assert share_in_smooth(320) < 0.1
    assert share_in_smooth(20, with_noise(wave, 0.02), 1) > 0.9


def test_a_vignette_on_stained_tissue_is_found_and_is_neutral():
    gain = vignette((512, 512), 0.55)[..., None]
    parts = decompose(data.immunohistochemistry() * gain, QUICK, rgb=True, shading="auto")
    assert rms(parts.smooth * gain.mean() / gain - 1) < 0.04
    assert np.ptp(parts.smooth, axis=-1).max() < 1e-5


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
@pytest.mark.parametrize("corner", [0.25, 0.4])
def test_a_strong_vignette_is_found_although_it_hides_the_background(corner, shading):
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
    ink[12::12] |= ndimage.binary_closing(ink[12::12], np.ones((1, 9)))  # joined into words
    page = np.where(ink[..., None], 40.0, 220.0).repeat(3, -1)
    page[150:225, 30:130], page[150:225, 180:280] = 45, (220, 120, 60)
    y, x = grid(ink.shape)
    shade = ndimage.gaussian_filter(1.0 * (x + y < -0.4), 8)[..., None]
    illumination = 1 - shade * (0.55, 0.5, 0.4)
    parts = decompose(
        with_noise(page * illumination, 2), QUICK, rgb=True, preset=preset, shading="auto"
    )
    assert parts.shading == "multiplicative"
    assert rms(parts.smooth * illumination.mean((0, 1)) / illumination - 1) < 0.05
    assert abs(np.median(parts.foreground[:140][~ink[:140]])) < 1


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda t, illumination: (1 - 0.6 * t) * illumination, "multiplicative"),
        (lambda t, illumination: (0.4 + t) * illumination, "multiplicative"),
        (lambda t, illumination: (0.12 + t) * illumination, "multiplicative"),
        (lambda t, illumination: t + illumination, "additive"),
        (lambda t, illumination: 1 - 0.6 * t + 2 * illumination, "additive"),
        (lambda t, illumination: t + illumination - 0.7, "additive"),
    ],
    ids=["absorbing", "glowing", "dim ground", "haze", "dark in haze", "signed"],
)
def test_automatic_shading_gives_a_corner_the_contrast_of_the_centre(make, kind):
    truth, _ = blobs((256, 256), 40, (5, 8), heights=(0.9, 1))
    illumination = vignette(truth.shape, 0.3)
    parts = decompose(with_noise(make(truth, illumination), 0.01), QUICK, shading="auto")
    assert parts.shading == kind
    corner, centre = (
        height_kept(parts.corrected, truth, w) for w in (illumination < 0.7, illumination > 0.85)
    )
    assert corner / centre == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("count", [6, 12])
def test_a_few_cells_are_enough_to_tell_a_vignette_from_a_hill_of_haze(count):
    truth, _ = blobs((256, 256), count, (4, 7))
    y, x = grid(truth.shape)
    lens, even = 1 / (1 + 0.2 * ((x - 0.2) ** 2 + y**2)) ** 2, 0.3 + truth
    hill = np.exp(-2 * ((x - 0.2) ** 2 + y**2))
    for image, kind in ((even * lens, "multiplicative"), (even + hill, "additive")):
        assert decompose(with_noise(image, 0.01), QUICK, shading="auto").shading == kind


def test_dark_dots_of_many_sizes_are_no_page():
    small, large = (
        blobs((400, 400), n, radii)[1] > 0 for n, radii in ((200, (1, 3)), (9, (7, 10)))
    )
    image = with_noise(np.where(small | large, 0.2, 0.9), 0.01)
    assert decompose(image, QUICK).parameters.stroke_width == 0


def test_shading_stays_additive_unless_it_is_asked_for():
    image = with_noise((1 - 0.6 * blobs()[0]) * vignette((200, 200)), 0.01)
    assert decompose(image, QUICK).shading == "additive"


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
@pytest.mark.parametrize("method", ["elastica", "hklm"])
def test_corrected_keeps_the_noise_and_foreground_has_its_background_at_zero(shading, method):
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


@pytest.mark.parametrize("name", ["cross", "ellipses", "globe", "square_ring"])
def test_drawn_scenes(name):
    scene = getattr(scenes, name)()
    structure = decompose(scene.noisy()).structure
    assert psnr(structure - structure.mean(), scene.shapes - scene.shapes.mean()) > 35


def tissue():
    return data.immunohistochemistry()[::2, ::2, 0].astype(float)


def taken(image, **options):
    """What the automatic correction takes out, in shares of the image's range."""
    corrected = decompose(image, QUICK, shading="auto", **options).corrected
    return (image - corrected) / np.ptp(np.percentile(image, [0.5, 99.5]))


def blurred_cell():
    """A textured cell without a sharp outline, across a dark field."""
    y, x = grid((200, 200))
    grain = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=x.shape), 1.5)
    return with_noise(10 + 100 * np.exp(-((x - 0.4 * y) ** 2) / 0.15) * (1 + 1.5 * grain), 1)


def two_tissues():
    """Dark fibres in one half, and bare glass in the other."""
    y, x = grid((256, 256))
    return with_noise(
        np.where(x + 0.3 * np.sin(4 * y) < 0.2, 0.7 * data.grass()[:256, :256], 230), 2
    )


@pytest.mark.parametrize("make", [data.gravel, data.brick, tissue, blurred_cell, two_tissues])
def test_content_is_not_taken_for_illumination(make):
    assert rms(taken(make())) < 0.02


def test_a_wide_pale_colony_among_dark_cells_is_not_a_stain_on_a_page():
    colony = ndimage.gaussian_filter(1.0 * (np.hypot(*grid((300, 300))) < 0.2), 1)
    cells = blobs(colony.shape, 50, (3, 5))[0] * (colony < 0.01)
    image = with_noise((1 - 0.5 * cells - 0.1 * colony) * vignette(colony.shape, 0.7), 0.005)
    parts = decompose(image, QUICK, shading="auto")
    assert parts.parameters.shading_size > 50
    assert height_kept(-parts.corrected, colony, cells < 0.01) > 0.08


@pytest.mark.parametrize("turn", [np.rot90, np.transpose, np.fliplr])
@pytest.mark.parametrize("scene", ["faint vignette", "haze"])
def test_the_orientation_does_not_matter(scene, turn):
    shape = (203, 251)
    if scene == "haze":
        image = with_noise(blobs(shape)[0] + haze(shape), 0.05)
    else:
        image = tissue()[: shape[0], : shape[1]] * vignette(shape, 0.7)
    expected = turn(taken(image))
    assert rms(expected) > 0.01
    assert rms(taken(turn(image)) - expected) < 0.001


def test_the_correction_grows_steadily_with_the_vignette():
    image = data.gravel()[:256, :256].astype(float)
    found = [
        decompose(image * vignette(image.shape, corner), QUICK, shading="multiplicative")
        for corner in np.linspace(1, 0.4, 16)
    ]
    depths = [np.ptp(parts.smooth) for parts in found]
    assert depths[0] == 0
    assert 0 <= min(np.diff(depths)) <= max(np.diff(depths)) < 0.2 * depths[-1]
    assert sum(parts.parameters.shading_strength < 1 for parts in found) >= 2
    assert found[-1].parameters.shading_strength == 1


def test_a_preset_takes_a_vignette_on_less_evidence():
    image = data.gravel()[:256, :256] * vignette((256, 256), 0.8)
    cautious, bold = (
        np.ptp(decompose(image, QUICK, preset=preset, shading="multiplicative").smooth)
        for preset in (None, "brightfield")
    )
    assert bold > 2 * cautious
    assert bold > 0.1


def test_the_strength_is_the_share_removed_and_is_1_for_a_given_size():
    image = with_noise(blobs()[0] + haze((200, 200)), 0.02)
    full, half = (
        decompose(image, replace(QUICK, shading_size=70, shading_strength=strength))
        for strength in (None, 0.5)
    )
    assert full.parameters.shading_strength == 1
    np.testing.assert_allclose(half.smooth, full.smooth / 2, atol=1e-5)


@pytest.mark.parametrize("corner", [1, 0.7, 0.4])
def test_the_parameters_repeat_a_run(corner):
    image = data.gravel()[:200, :200] * vignette((200, 200), corner)
    first = decompose(image, QUICK, shading="auto")
    again = decompose(image, first.parameters, shading="auto")
    assert again.shading == first.shading
    np.testing.assert_array_equal(again.smooth, first.smooth)


def test_a_size_has_its_effect_in_parameters_that_found_nothing():
    chosen = decompose(tissue(), QUICK).parameters
    assert decompose(tissue(), replace(chosen, shading_size=40)).smooth.std() > 5


def test_the_notes_give_each_choice():
    truth = blobs()[0]
    even, dimmed = (
        " ".join(
            decompose(with_noise((truth + 0.5) * illumination, 0.01), QUICK, shading="auto").notes
        )
        for illumination in (1, vignette(truth.shape))
    )
    assert "The illumination was left as it is." in even
    assert "Objects count as bright" in even
    darkening = re.search(r"Removed uneven illumination: its darkest part was (\d+) %", dimmed)
    gain = vignette(truth.shape)
    assert int(darkening[1]) == pytest.approx(100 * (1 - gain.min() / gain.max()), abs=8)
    assert "divided out" in dimmed


def test_a_background_that_is_left_uneven_is_given_in_the_images_units():
    ramp = np.tile(np.linspace(1000, 1400, 200), (1, 200, 1))
    thumbnail = Thumbnail(ramp, ((200, 200), (1, 1)), (1, 1))
    assert wording.left(thumbnail, 1).numbers == ("1000", "1200")
    assert wording.left(thumbnail, -1).numbers == ("1200", "1400")


def test_sizes_are_relative_to_the_mask_and_not_to_the_image():
    image = with_noise(blobs()[0] + haze((200, 200)), 0.02)
    framed = np.pad(image, ((150, 30), (7, 300)), constant_values=np.nan)
    inside = decompose(framed, QUICK).smooth[150:350, 7:207]
    np.testing.assert_allclose(inside, decompose(image, QUICK).smooth, atol=0.005)


@given(st.integers(0, 99), st.floats(-2, 2))
def test_the_fit_ignores_the_levels_of_materials_and_what_is_left_out(seed, slope):
    rng = np.random.default_rng(seed)
    labels = np.kron(rng.integers(0, 4, (4, 4)), np.ones((10, 10), int))
    labels[0, 0] = 1
    y, x = grid(labels.shape)
    surface = slope * x / 10 + y**2 / 5
    values = np.where(labels, 3 * labels + surface, 9 * rng.random(labels.shape)).astype("f4")
    pairs = Pairs(values[np.newaxis], labels > 0, np.float32(0.01), (1, 4, 12))
    found = pairs.fit(polynomials(labels.shape, (1, 1))).surface.reshape(labels.shape)
    assert np.std((found - surface)[labels > 0]) < 0.005


@given(st.floats(0, 100), st.floats(1, 1.1))
def test_a_ramp_has_no_jump(value, factor):
    assert 0 <= ramp(value * factor, 4, 10) - ramp(value, 4, 10) <= 0.11
    assert (ramp(value, 4, 10) == 0) == (value <= 4) or value < 4.001
    assert ramp(value, 10, 4) == pytest.approx(1 - ramp(value, 4, 10))


@given(st.integers(1, 5), st.integers(1, 5), st.floats(-3, 3), st.floats(-3, 3))
def test_binning_and_enlarging_keep_a_slope(down, across, a, b):
    y, x = np.indices((4 * down, 6 * across))
    ramp = (a * y + b * x).astype("f4")[None]
    cells = binned(ramp, (down, across))
    box = [slice(0, length) for length in x.shape]
    np.testing.assert_allclose(enlarged(cells, (down, across), box), ramp, atol=1e-4)
