"""``estimate_shading``, ``Shading``, and decomposing with one."""

from collections.abc import Sequence
from functools import cache

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_elastica import Parameters, Shading, decompose, decompose_lazy, estimate_shading
from napari_elastica.job.layout import Layout
from napari_elastica.job.settings import Settings
from napari_elastica.pipeline.plan import shared_parameters
from tests import drawing
from tests.drawing import grid, vignette
from tests.helpers import assert_same_parts

plate = cache(drawing.plate)
QUICK = Parameters(max_num_iter=2)


def error(shading, gain):
    return np.sqrt(np.mean((shading.gain / gain - 1) ** 2))


@pytest.mark.parametrize("kind", ["sparse", "confluent"])
def test_the_gain_and_the_offset_of_a_plate_are_found(kind):
    fields, gain = plate(kind)
    shading = estimate_shading(fields)
    assert error(shading, gain) < 0.02
    assert shading.gain.mean() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(shading.offset, 100, atol=12)


def test_an_object_is_as_bright_in_a_corner_as_in_the_centre():
    fields, gain = plate("sparse")
    specimen = np.full(gain.shape, 200.0)
    specimen[4:14, 4:14] = specimen[59:69, 59:69] = 900
    parts = decompose(specimen * gain + 100, QUICK, shading=estimate_shading(fields))
    for part in (parts.corrected, parts.foreground):
        assert part[6:12, 6:12].mean() / part[61:67, 61:67].mean() == pytest.approx(1, abs=0.03)
    assert parts.foreground[61:67, 61:67].mean() == pytest.approx(700, rel=0.02)


def test_empty_fields_debris_and_missing_pixels_do_no_harm(rng):
    fields, gain = plate("sparse")
    fields = fields.astype(float)
    fields[:8] = rng.poisson(200 * gain / gain.max(), (8, *gain.shape)) + 100
    fields[8], fields[9], fields[10, :50] = 0, np.nan, np.nan
    fields[11:14, 20:50, 70:100] = 65535
    assert error(estimate_shading(fields), gain) < 0.02


def test_tissue_beside_empty_glass_gives_the_gain_in_spite_of_stray_light(rng):
    y, x = grid((96, 96))
    gain, stray = vignette(x.shape, 0.5), 300 + 250 * np.exp(-((x - 1) ** 2 + (y - 1) ** 2) / 0.3)
    tissue = ndimage.gaussian_filter(rng.normal(size=(12, 96, 96)), (0, 2, 2))
    specimen = np.concatenate([rng.uniform(3000, 5000, (12, 1, 1)) * (1 + tissue / 2), 0 * tissue])
    fields = rng.poisson((specimen + 400) * gain + stray)
    shading = estimate_shading(fields)
    assert error(shading, gain / gain.mean()) < 0.025
    empty = ((fields[12:] - shading.offset) / shading.gain).mean(axis=0)
    assert ndimage.gaussian_filter(empty, 2).std() < 0.01 * empty.mean()


def test_dark_objects_behind_a_field_stop(rng):
    fields, gain = plate("sparse", offset=0, background=0)
    inside = np.hypot(*grid(gain.shape)) < 0.95
    bright = rng.poisson((2000 * gain - fields) * inside + 5)
    found = estimate_shading(bright).gain[inside] / gain[inside]
    assert found.std() < 0.02 * found.mean()


def test_a_list_and_a_lazy_array_give_what_the_stack_gives():
    fields, _ = plate("sparse")
    shading = estimate_shading(fields)
    assert estimate_shading(list(fields)) == shading
    assert estimate_shading(da.from_array(fields, (4, 50, 128))) == shading
    assert estimate_shading([fields[:15], fields[15:]]) == shading


def test_only_a_sample_of_many_fields_is_read():
    fields, gain = plate("sparse")
    asked = set()

    class Plate(Sequence):
        def __len__(self):
            return 3001

        def __getitem__(self, number):
            asked.add(number)
            return fields[number % 30]

    assert error(estimate_shading(Plate()), gain) < 0.02
    assert len(asked) <= 97


def test_each_channel_and_colour_has_its_own_shading():
    fields, gain = plate("sparse")
    tilt = np.linspace(0.7, 1.3, 128)
    stack = np.stack(
        [fields, drawing.plate("sparse", seed=1, gain=gain * tilt)[0], fields[:, ::-1]], axis=-1
    )
    colour, channels = estimate_shading(stack, rgb=True), estimate_shading(stack, channel_axis=3)
    np.testing.assert_array_equal(np.moveaxis(colour.gain, -1, 0), channels.gain)
    assert np.std(channels.gain[1] / gain / tilt) < 0.02
    for shading, options in ((colour, {"rgb": True}), (channels, {"channel_axis": -1})):
        parts = decompose(stack[:2], QUICK, shading=shading, **options)
        np.testing.assert_array_equal(parts.smooth[1], colour.gain)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f, rng: f[:4], "too few fields.*4"),
        (lambda f, rng: f[0], "too few fields"),
        (lambda f, rng: rng.poisson(f[[0] * 30]), "same scene"),
        (
            lambda f, rng: rng.poisson(f[[0, 1] * 15] * np.linspace(1, 0.6, 30)[:, None, None]),
            "same",
        ),
        (lambda f, rng: [*f, f[0, :99]], "fields differ.*128 × 128.*99 × 128"),
        (lambda f, rng: [], "no fields"),
        (lambda f, rng: "plate.tif", "stack or a list"),
    ],
)
def test_what_cannot_give_a_shading_is_refused(rng, change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        estimate_shading(change(plate("sparse")[0], rng))


@pytest.mark.parametrize("options", [{}, {"method": "cep"}, {"axes": (0, 1, 2)}])
def test_a_given_shading_is_removed_from_every_plane_and_none_is_fitted(options):
    fields, gain = plate("sparse")
    shading = Shading(gain, 100)
    image = fields[:3] + 100 * drawing.haze(gain.shape)
    parts = decompose(image, QUICK, shading=shading, **options)
    assert parts.shading == "multiplicative"
    np.testing.assert_array_equal(parts.smooth, [shading.gain] * 3)
    np.testing.assert_allclose(parts.corrected, (image - 100) / gain, rtol=1e-4)
    total = parts.structure * parts.smooth + 100 + parts.oscillatory
    np.testing.assert_allclose(total, image, rtol=1e-5)


def test_lazy_planes_and_tiles_take_a_shading():
    fields, gain = plate("sparse")
    options = {"shading": Shading(gain, 100), "parameters": QUICK}
    whole = decompose(fields[:2], **options)
    assert_same_parts(decompose_lazy(da.from_array(fields[:2]), **options), whole)
    tiled = decompose_lazy(fields[:2], 48, **options)
    np.testing.assert_allclose(tiled.foreground, whole.foreground, atol=0.01)


def test_a_group_shares_its_parameters(rng):
    images = [rng.normal(500, sigma, (64, 64)) for sigma in (10, 20, 20, 20, 30)]
    group = [(image, Layout.of(image.shape)) for image in images]
    found = shared_parameters(group, Settings(), Shading(np.ones((64, 64))))
    assert 10 < found.noise_level < 25
    assert decompose(images[0], found).parameters.noise_level == found.noise_level


@pytest.mark.parametrize(
    ("shape", "options"),
    [((60, 70), {}), ((2, 60, 72), {"channel_axis": 0}), ((60, 72, 3), {"rgb": True})],
)
def test_a_shading_of_another_shape_is_refused(rng, shape, options):
    with pytest.raises(ValueError, match=r"shading has shape \(60, 72\).*need"):
        decompose(rng.random(shape), shading=Shading(np.ones((60, 72))), **options)


@given(st.floats(10, 1e4), st.floats(0, 1e3))
def test_measured_fields_give_the_gain_whatever_the_exposure(exposure, dark):
    gain = vignette((12, 16))
    shading = Shading.from_fields(exposure * gain + dark, np.full(gain.shape, dark))
    np.testing.assert_allclose(shading.gain, gain / gain.mean(), rtol=1e-4)
    assert (shading.offset == np.float32(dark)).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda ones: Shading(0 * ones), "above 0"),
        (lambda ones: Shading(ones * np.nan), "NaN"),
        (lambda ones: Shading(ones[0]), r"shape \(Y, X\)"),
        (lambda ones: Shading(ones, np.ones((3, 3))), r"offset has shape \(3, 3\)"),
        (lambda ones: Shading.from_fields(ones, 2 * ones), "swapped"),
        (lambda ones: decompose(ones, shading="shared"), "too few fields"),
    ],
)
def test_a_bad_shading_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make(np.ones((4, 5)))


def test_a_shading_is_a_copy_that_its_fingerprint_names():
    gain = np.ones((4, 5), np.float32)
    first = Shading(gain, 3)
    gain[0, 0] = 2
    assert first == Shading(np.ones((4, 5)), np.full((4, 5), 3))
    assert len({one.fingerprint for one in (first, Shading(gain, 3), Shading(first.gain))}) == 3
