"""Stripes without a period: measuring them, noticing them, and finding them in any array."""

import threading
from dataclasses import asdict

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_elastica import Parameters, decompose_lazy
from napari_elastica.api import make_plan
from napari_elastica.job.layout import Layout
from napari_elastica.job.settings import Settings
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.running import read_corrected
from napari_elastica.steps.step import When
from napari_elastica.steps.stripes import windows as stripe_windows
from napari_elastica.steps.stripes.description import Stripes, angle_of, orientation
from napari_elastica.steps.stripes.direction import notice_stripes
from napari_elastica.steps.stripes.measuring import measure_stripes
from napari_elastica.steps.stripes.solver import find_stripes
from napari_elastica.viewer.simulated_samples import striped

blur = ndimage.gaussian_filter
SHAPE = (256, 240)


def finding(image, workers=1, index=None, mask=None, **roles):
    plan = make_plan(image, Layout.of(image.shape, **roles), Settings(stripes=True), mask, None)
    steps, index = plan.steps_at(When.BEFORE), index or plan.layout.index({})
    return read_corrected(plan, steps, image, index, workers)


def stripes_of(image, *given, **roles):
    return drain(finding(image, *given, **roles))[1][0][0]


def cells(shape=SHAPE, seed=0, noise=3.0):
    rng = np.random.default_rng(seed)
    blobs = blur(rng.normal(size=shape), 7)
    return 100 + 150 * blur(1.0 * (blobs > 0.6 * blobs.std()), 1) + rng.normal(0, noise, shape)


def lines(shape=SHAPE, angle=90, width=1.2, seed=1):
    """Endless stripes with a standard deviation of 1."""
    profile = blur(np.random.default_rng(seed).normal(size=4096), width)
    y, x = np.indices(shape)
    across = 2048 + x * np.sin(np.radians(angle)) + y * np.cos(np.radians(angle))
    found = ndimage.map_coordinates(profile, [across])
    return (found - found.mean()) / found.std()


def curtains(shape=SHAPE):
    found = blur(np.random.default_rng(2).normal(size=shape), (40, 1.5))
    return found / found.std()


def found_in(image, stripes=None, **options):
    known = {name: value for name, value in options.items() if value is not None}
    stripes = stripes or measure_stripes([image[None]], **known)
    return drain(find_stripes(image[None], stripes))[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("angle", [0, 90, 93.5, -2, 83])
def test_direction_strength_and_width_are_measured_and_the_stripes_go(angle):
    added = 10 * lines(angle=angle)
    image = cells() + added
    stripes = measure_stripes([image[None]])
    assert stripes.angle == pytest.approx(angle, abs=0.1)
    assert stripes.strength == pytest.approx(10, rel=0.3)
    assert stripes.width == pytest.approx(1.2, rel=0.4)
    assert stripes.length > 500
    assert not stripes.multiplicative
    assert rms(found_in(image, stripes) - added) < 2


@pytest.mark.parametrize("angle", [30, 45, 120, 300])
def test_any_angle_may_be_given(angle):
    added = 10 * lines(angle=angle)
    assert rms(found_in(cells() + added, angle=angle) - added) < 2.5


@given(st.floats(-720, 720))
def test_an_angle_survives_its_orientation(angle):
    transposed, slope = orientation(angle)
    assert abs(slope) <= 1 + 1e-9
    assert (angle_of(transposed, slope) - angle + 90) % 180 == pytest.approx(90)


def test_stripes_may_end():
    added = 10 * curtains()
    stripes = measure_stripes([(cells() + added)[None]])
    assert 50 < stripes.length < 160
    assert rms(found_in(cells() + added, stripes) - added) < 4


def test_stripes_may_multiply():
    image = cells() * np.exp(0.08 * lines())
    stripes = measure_stripes([image[None]])
    assert stripes.multiplicative
    assert stripes.strength == pytest.approx(0.08, rel=0.3)
    assert rms(image - found_in(image, stripes) - cells()) < 0.2 * rms(image - cells())


def test_a_patch_of_strong_curtains_goes_with_the_faint_ones():
    added = 3 * curtains()
    added[:, 60:130] *= 10
    assert rms(found_in(cells() + added) - added) < 0.4 * rms(added)


def test_single_bad_lines_go_and_nothing_else():
    added = np.zeros(SHAPE)
    added[:, [40, 120, 121, 200]] = 60, -50, -50, 80
    image = cells() + added
    assert notice_stripes([image[None]]) == 90
    error = found_in(image) - added
    assert rms(error[added != 0]) < 0.15 * rms(added[added != 0])
    assert rms(error[added == 0]) < 0.1


def test_the_frame_of_a_data_bar_is_no_bad_line():
    image = cells()
    image[220], image[221:] = 0, 300
    assert measure_stripes([image[None]]).strength == 0


def upright_content():
    """An edge from top to bottom, and fibres that run the same way."""
    content = np.zeros(SHAPE)
    content[:, 170:] = 120
    content[:, 30] = content[20:150, 75] = content[100:, 120] = 400
    return blur(content, 1.2)


@pytest.mark.parametrize("content", [0, upright_content()], ids=["cells", "edge and fibres"])
@pytest.mark.parametrize("noise", [0, 3, 40])
def test_an_image_without_stripes_is_left_alone(content, noise):
    image = cells(noise=noise) + content
    assert measure_stripes([image[None]]).strength == 0
    assert notice_stripes([image[None]]) is None


def test_edges_and_fibres_stay_among_stripes():
    added, content = 8 * lines(), upright_content()
    lost = (found_in(cells() + content + added) - added)[105:145].mean(axis=0)
    for fibre in (30, 75, 120):
        assert lost[fibre] - lost[[fibre - 5, fibre + 5]].mean() < 0.1 * content[120, fibre]
    assert lost[174] - lost[165] < 0.1 * 120


def test_a_bright_object_casts_no_stripe():
    image = cells() + 10 * lines()
    bright = image.copy()
    bright[100:130, 100:112] += 5000
    assert abs(found_in(bright) - found_in(image)).max() < 2


def test_what_is_taken_out_fades_with_the_stripes():
    levels = np.linspace(0, 1.5, 31)
    taken = np.array([rms(found_in(cells() + level * lines())) for level in levels])
    assert taken[0] == 0
    assert taken[-1] > 1
    assert (taken <= 1.2 * levels).all()
    assert abs(np.diff(taken)).max() < 0.3


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(-25, 25), st.sampled_from([90, 92.5]), st.booleans())
def test_units_and_transposition_change_nothing(exponent, angle, multiply):
    pattern, scale = lines(angle=angle), 10.0**exponent
    image = cells() * np.exp(0.08 * pattern) if multiply else cells() + 10 * pattern
    other = scale * (image if multiply else image - 1e7)
    np.testing.assert_allclose(found_in(other.T).T / scale, found_in(image), atol=0.05)


@pytest.mark.parametrize("angle", [90, 86])
def test_holes_and_masked_pixels_are_left_out(angle):
    added = 10 * lines(angle=angle)
    holes = np.random.default_rng(0).random(SHAPE) < 0.05
    holes[60:120, 50:130] = holes[:, 200] = True
    found = found_in(np.where(holes, np.nan, cells() + added))
    assert not found[holes].any()
    assert rms((found - added)[~holes]) < 3
    masked = np.ma.masked_array(np.where(holes, 1e9, cells() + added), holes)
    np.testing.assert_array_equal(found_in(masked), found)


def test_a_saturated_area_gets_no_stripes_and_hides_none():
    added = 10 * lines()
    image = cells() + added
    image[:100, :150] = 400
    found = found_in(image)
    assert not found[:100, :150].any()
    assert rms((found - added)[100:]) < 2


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.tuples(st.sampled_from([1, 2, 5, 33, 70]), st.sampled_from([1, 2, 5, 33, 70])),
    st.sampled_from(["noise", "flat", "missing", "debris", "counts", "binary", "stripes"]),
    st.sampled_from([None, 0, 45, 91]),
    st.sampled_from([None, 0.1]),
    st.sampled_from([None, True]),
)
def test_odd_planes_give_finite_stripes(shape, kind, angle, strength, multiplicative):
    noise = np.random.default_rng(0).normal(size=shape)
    image = {
        "noise": noise,
        "flat": 0 * noise,
        "missing": noise + np.nan,
        "debris": np.where(noise > 2, 3e38, noise + 9 * noise[0]).astype(np.float32),
        "counts": (noise > 2).astype(np.uint8),
        "binary": noise + noise[0] > 0,
        "stripes": 0 * noise + noise[0],
    }[kind]
    found = found_in(image, angle=angle, strength=strength, multiplicative=multiplicative)
    assert (found.shape, found.dtype) == (shape, np.float32)
    assert np.isfinite(found).all()
    angle = notice_stripes([image[None]])
    assert angle is None or np.isfinite(angle)


def test_given_numbers_are_kept_and_a_record_repeats():
    samples = [(cells() + 10 * lines())[None]]
    measured = measure_stripes(samples)
    assert measure_stripes(samples, **asdict(measured)) == measured
    assert {type(value) for value in asdict(measured).values()} == {float, bool}
    for name, value in asdict(Stripes(270, 4, 77, 3, True)).items():
        assert getattr(measure_stripes(samples, **{name: value}), name) == value


@pytest.mark.parametrize(
    "bad", [{"angle": np.nan}, {"strength": -1}, {"length": np.inf}, {"width": -2}]
)
def test_a_bad_number_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Parameters(**{f"stripe_{name}": value for name, value in bad.items()})


def test_stripes_that_are_noticed_are_not_measured_as_noise():
    image = cells() + 12 * lines(angle=92, width=0.6)
    assert notice_stripes([image[None]]) == pytest.approx(92, abs=0.5)
    plan = make_plan(image, Layout.of(image.shape), Settings(), None, None)
    assert plan.parameters.noise_level == pytest.approx(3, rel=0.25)


def test_each_channel_of_a_stack_has_one_record():
    added = np.array(
        [[10 * lines(seed=k), 5 * lines(angle=0, seed=k), 0 * lines()] for k in (1, 2)]
    )
    image = cells() + added
    roles = {"channel_axis": 1, "axes": (0, 2, 3)}
    lazy = decompose_lazy(da.from_array(image, (2, 2, 99, 99)), stripes=True, **roles)
    assert [channel.stripe_angle for channel in lazy.parameters.channels[:2]] == [90, 0]
    found = stripes_of(image, **roles)
    assert rms(found - added) < 1.5
    assert not found[:, 2].any()
    np.testing.assert_array_equal(stripes_of(image, 3, **roles), found)
    np.testing.assert_array_equal(lazy._stripes, found)


def test_colours_have_stripes_of_their_own_and_alpha_has_none():
    added = np.stack([10 * lines(seed=k) for k in range(3)] + [np.zeros(SHAPE)], axis=-1)
    image = cells()[..., None] + added
    found = stripes_of(image, rgb=True)
    assert rms(found - added) < 2
    assert not found[..., 3].any()


@pytest.mark.parametrize("lazy", [False, True])
def test_blocks_agree_with_the_whole_plane_and_leave_no_seam(monkeypatch, lazy):
    shape = (700, 900)
    image, inside = cells(shape) + 10 * lines(shape, 92), np.ones(shape, bool)
    inside[300:400, 250:330] = False
    whole = stripes_of(image, mask=inside)
    monkeypatch.setattr(stripe_windows, "_MOST_WHOLE", 400)
    monkeypatch.setattr(stripe_windows, "_BLOCK", 350)
    source = da.from_array(image, 200) if lazy else image
    array = decompose_lazy(source, 300, stripes=True, mask=inside)._stripes
    found = array.compute(scheduler="synchronous")
    assert 0 < rms(found - whole) < 0.5
    assert not found[~inside].any()
    for axis in (0, 1):
        assert abs(np.diff(found - whole, axis=axis).mean(axis=1 - axis)).max() < 0.1
    np.testing.assert_array_equal(stripes_of(source, 2, mask=inside), found)
    box = slice(340, 500), slice(100, 310)
    in_box = stripes_of(source, 1, box, inside)
    np.testing.assert_array_equal(in_box, found[box])


def test_a_huge_plane_is_read_in_bounded_pieces():
    class Huge:
        shape, dtype, largest = (50_000, 50_000), np.dtype(np.uint8), 0

        def __getitem__(self, index):
            shape = [cut.stop - cut.start for cut in index]
            self.largest = max(self.largest, np.prod(shape))
            return np.broadcast_to(np.arange(shape[1]) % 7, shape).astype(np.uint8)

    source = Huge()
    parts = decompose_lazy(source, 1500, parameters=Parameters(stripe_strength=1), stripes=True)
    source.largest = 0  # the sample for the other parameters is larger
    assert parts._stripes[:10, :10].compute().any()
    assert source.largest < 2000**2


def test_closing_stops_the_threads():
    image = np.stack([cells() + 10 * lines()] * 40)
    before = threading.active_count()
    steps = finding(image, workers=2)
    next(steps)
    steps.close()
    assert threading.active_count() <= before


def test_the_sample_has_shadows_that_are_found():
    ((image, _, _),) = striped()
    stripes = measure_stripes([image[None]])
    assert stripes.angle == pytest.approx(3, abs=0.2)
    assert stripes.multiplicative
    assert notice_stripes([image[None]]) is not None
    assert notice_stripes([(image - found_in(image, stripes))[None]]) is None
