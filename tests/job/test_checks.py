"""The warnings about a result. The parts are put together here, so that their faults are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data, measure

from napari_elastica import Parameters
from napari_elastica.job.checks.subsampling import Bins, spread_sample, value_range
from napari_elastica.job.checks.warning import check_detail, check_illumination, check_parts
from napari_elastica.notes import CHECKS, LEAK, LOST_DETAIL, UNEVEN
from napari_elastica.viewer.wording import CONTROLS, in_labels

blur = ndimage.gaussian_filter
SHAPE = (256, 320)


def cells(shape=SHAPE, spacing=None, count=40, radius=7):
    """Discs or balls of height 100 on a background of 100."""
    free = np.ones(shape, bool)
    free[*np.random.default_rng(0).integers(0, shape, (count, len(shape))).T] = False
    return 100 + 100 * blur(1.0 * (ndimage.distance_transform_edt(free, spacing) < radius), 0.8)


def vignette(shape=SHAPE):
    """A gain of mean 1 that halves towards the corners."""
    y, x = (np.linspace(-1, 1, length) for length in shape[-2:])
    gain = np.broadcast_to(1 - np.add.outer(y**2, x**2) / 4, shape)
    return gain / gain.mean()


def noise(level=3, shape=SHAPE, correlation=0):
    values = blur(np.random.default_rng(1).normal(size=shape), correlation)
    return level * values / values.std()


def faulty(fault, shape=SHAPE, spacing=(1, 1), **drawing):
    """Structure, smooth and oscillatory of cells in haze, with one fault or none."""
    truth, haze = cells(shape, spacing, **drawing), 100 * (vignette(shape) - 1)
    wide, fine = blur(truth, np.divide(8, spacing)), truth - blur(truth, np.divide(3, spacing))
    smooth = {"objects": haze + wide - wide.mean(), "uneven": 0 * haze}.get(fault, haze)
    lost = fine * (fault == "detail")
    return truth + haze - smooth - lost, smooth, noise(3, shape) + lost


KINDS = {"objects": LEAK, "uneven": UNEVEN, "detail": LOST_DETAIL}


def warnings_of(*parts, **options):
    parts = np.broadcast_arrays(*parts)
    usual = {"multiplicative": False, "spacing": (1, 1), "parameters": Parameters()}
    return check_parts(*(part[None] for part in parts), **usual | options)


def kinds(sentences):
    return [fault for found in sentences for fault, kind in KINDS.items() if found.kind == kind]


FAULTS = [None, "objects", "detail", "uneven"]
RESULTS = {fault: faulty(fault) for fault in FAULTS}


@settings(max_examples=30, deadline=None)
@given(
    st.sampled_from(FAULTS), st.floats(-25, 25), st.booleans(), st.floats(-1e5, 1e5), st.booleans()
)
def test_each_fault_is_named_in_any_units(fault, exponent, is_dark, offset, is_turned):
    structure, *others = RESULTS[fault]
    gain = (-1) ** is_dark * 10**exponent
    parts = [np.float32(gain * np.rot90(part, is_turned)) for part in (structure + offset, *others)]
    assert kinds(warnings_of(*parts)) == [fault] * bool(fault)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_in_a_stack(fault):
    parts = faulty(fault, (10, 160, 160), (3, 1, 1), count=20, radius=8)
    assert kinds(warnings_of(*parts, spacing=(3, 1, 1))) == [fault] * bool(fault)
    turned = (part.transpose(1, 2, 0) for part in parts)
    assert kinds(warnings_of(*turned, spacing=(1, 1, 3))) == [fault] * bool(fault)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("is_masked", [False, True])
def test_pixels_that_are_missing_or_outside_do_not_count(fault, is_masked):
    hidden = np.random.default_rng(0).random(SHAPE) < 0.02
    hidden[:, :50] = hidden[100:130, 150:200] = True
    wild = 30 * cells()[::-1] if is_masked else np.nan
    parts = [np.where(hidden, wild, part) for part in RESULTS[fault]]
    assert kinds(warnings_of(*parts, outside=hidden if is_masked else None)) == [fault] * bool(
        fault
    )


@pytest.mark.parametrize("fault", FAULTS[1:])
def test_each_check_can_be_switched_off(fault):
    assert fault not in kinds(warnings_of(*RESULTS[fault], checks=CHECKS - {KINDS[fault]}))
    assert kinds(warnings_of(*RESULTS[fault], checks={KINDS[fault]})) == [fault]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_binned_copy_and_a_window_give_the_same_warnings(fault):
    structure, smooth, oscillatory = (part[None] for part in RESULTS[fault])
    image, usual = structure + smooth + oscillatory, {"spacing": (1, 1), "parameters": Parameters()}
    binned = (measure.block_reduce(part, (1, 2, 2), np.mean) for part in (image, smooth))
    found = check_illumination(*binned, multiplicative=False, **usual)
    found += check_detail(
        oscillatory[:, 64:192, 64:192], value_range(spread_sample(image)), **usual
    )
    assert found == warnings_of(*RESULTS[fault])


def test_a_gain_is_divided_out():
    assert not warnings_of(cells(), vignette(), noise(), multiplicative=True)
    gain = blur(cells(), 8) / cells().mean()
    assert kinds(warnings_of(cells() / gain, gain, noise(), multiplicative=True)) == ["objects"]


def test_a_wide_grainy_tissue_in_smooth_is_found():
    tissue = blur(1.0 * (noise(1, correlation=30) > 0), 5)
    grain = tissue * noise(20, correlation=1.5)
    assert kinds(warnings_of(100 + grain, 30 * (tissue - tissue.mean()), 0)) == ["objects"]


def test_a_page_tolerates_a_little_more_of_its_ink_in_smooth():
    stain = 0.36 * (blur(cells(), 8) - cells().mean())
    parts = cells() - stain, stain, noise()
    assert kinds(warnings_of(*parts)) == ["objects"]
    assert not warnings_of(*parts, parameters=Parameters(stroke_width=9))


def test_detail_of_one_colour_is_found():
    parts = [
        np.array([bad, good, good])
        for bad, good in zip(RESULTS["detail"], RESULTS[None], strict=True)
    ]
    found = check_parts(*parts, multiplicative=False, spacing=(1, 1), parameters=Parameters())
    assert kinds(found) == ["detail"]


def test_a_tissue_without_lines_that_was_taken_for_noise_is_found():
    assert kinds(warnings_of(100, 0, noise(20, correlation=2))) == ["detail"]


@pytest.mark.parametrize(
    "removed",
    [
        noise(60),
        noise(15, correlation=0.7),
        noise(20, correlation=(0, 1)),
        noise(10) + noise(15, (SHAPE[0], 1)),
        50 * np.random.default_rng(0).poisson(cells() / 50) - cells(),
        1e4 * (noise(1) > 3),
    ],
    ids=["white", "correlated", "smeared", "rows", "photons", "hot pixels"],
)
def test_strong_noise_is_no_detail(removed):
    assert not warnings_of(cells(), 0, removed)


def test_fine_haze_that_ignores_the_objects_is_no_leak():
    assert not warnings_of(cells(), noise(20, correlation=12), noise())


@pytest.mark.parametrize("name", ["camera", "coins", "brick", "astronaut", "immunohistochemistry"])
def test_a_picture_has_no_uneven_background(name):
    picture = np.atleast_3d(getattr(data, name)()).mean(axis=2)
    assert kinds(warnings_of(picture, 0, 0)) == ["uneven"] * (name == "coins")  # which has one


def test_shot_noise_that_rises_with_the_haze_is_no_leak():
    haze, objects = 60 * np.exp(noise(0.6, correlation=6)), 3 * (cells(count=3) - 100)
    shot = np.random.default_rng(0).poisson(haze + objects) - haze - objects
    assert not warnings_of(objects + haze.mean(), haze - haze.mean(), shot)


@pytest.mark.parametrize("height", [15, 25, 35, 45])
def test_faint_objects_in_noise_are_no_uneven_background(height):
    faint = height * (cells(count=4, radius=40) > 150)
    assert not warnings_of(cells(count=15) + faint, 0, noise(6))


@pytest.mark.parametrize("contrast", [1, 0.1])
def test_objects_that_are_wholly_in_smooth_are_named(contrast):
    image = contrast * blur(cells(), 2) + 100 * vignette()
    assert kinds(warnings_of(0 * image, image, noise(0.3))) == ["objects"]


def test_a_dim_soft_object_is_no_uneven_background():
    y, x = np.indices(SHAPE)
    dim, bright = (np.hypot(y - 128, x - centre) < 60 for centre in (80, 230))
    softness = np.exp(-((y - 128) ** 2) / 60)  # its rim is softer in two places
    nucleus = (1 - softness) * blur(1.0 * dim, 3) + softness * blur(1.0 * dim, 8)
    assert not warnings_of(14 * nucleus + 100 * blur(1.0 * bright, 2), 0, noise(0.5))


def test_the_vignettes_of_stitched_tiles_are_uneven():
    assert kinds(warnings_of(cells() * np.tile(vignette((64, 80)), (4, 4)), 0, noise())) == [
        "uneven"
    ]


@pytest.mark.parametrize("shape", [(1, 1), (1, 5000), (7, 9), (40, 40), (2, 40, 40), (64, 64, 1)])
@pytest.mark.parametrize("value", [0, 7, np.nan, np.inf, "noise"])
def test_constant_empty_and_tiny_images_give_no_warning(shape, value):
    removed = np.random.default_rng(0).normal(size=shape) * (value == "noise")
    structure = np.full(shape, 0 if value == "noise" else value, np.float32)
    assert not warnings_of(structure, 0, removed, spacing=(1,) * len(shape))


def test_a_huge_image_is_only_sampled():
    huge = np.broadcast_to(noise(1, (1, 200_000)), (200_000, 200_000))
    assert not warnings_of(huge, 0, 0, outside=np.zeros((1, 1), bool))
    assert np.prod(Bins.for_image(huge.shape, (1, 1)).counts) < 2 * 128**2


@pytest.mark.parametrize(
    ("fault", "name", "advice"),
    [
        ("objects", "shading_size", "above 1230"),
        ("uneven", "shading_size", "below 1230"),
        ("detail", "noise_level", "below 1230"),
    ],
)
def test_the_advice_names_the_control_and_the_direction(fault, name, advice):
    (sentence,) = warnings_of(*RESULTS[fault], parameters=Parameters(**{name: 1234.5}))
    assert f"{CONTROLS[name].label} ('{name}') {advice}" in sentence
    assert in_labels(sentence) == sentence


def test_the_papers_weights_are_named_where_they_decide():
    assert (
        "'alpha_w' above 50" in warnings_of(*RESULTS["objects"], parameters=Parameters.paper())[0]
    )
    assert "'alpha_n' above 10" in warnings_of(*RESULTS["detail"], parameters=Parameters.paper())[0]
