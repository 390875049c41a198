"""Arrays of every kind, through ``decompose``, ``add_decomposition`` and the widget alike."""

from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from napari.components import ViewerModel

from napari_elastica import Parameters, add_decomposition, decompose, scenes
from napari_elastica.job.settings import Settings
from napari_elastica.parameters import BOUNDS
from napari_elastica.result import MAIN_PARTS
from napari_elastica.viewer.widget import ElasticaWidget
from tests.helpers import assert_adds_up, assert_same_parts, psnr


@pytest.fixture(params=["decompose", "add_decomposition", "widget"])
def split(request):
    """Decompose an array by one of the three routes."""
    if request.param == "decompose":
        return decompose

    def through_napari(image, rgb=False, channel_axis=None):
        viewer = ViewerModel()
        layer = viewer.add_image(image, rgb=rgb, contrast_limits=(0, 1))
        if request.param == "add_decomposition":
            add_decomposition(viewer, layer, channel_axis=channel_axis)
        else:
            qtbot = request.getfixturevalue("qtbot")
            widget = ElasticaWidget(viewer)
            qtbot.addWidget(widget.native)
            widget.input.channels.value = channel_axis
            if rgb:  # the starting task would split a clean picture as a cartoon
                widget.form.load(Settings())
            widget.form.shading.value = "additive"
            widget.actions.run.native.click()
            qtbot.waitUntil(lambda: widget.is_quiet, timeout=60_000)
            if len(viewer.layers) == 1:
                raise ValueError(widget.input.note.value + widget.actions.status.value)
        arrays = (np.asarray(layer.data) for layer in viewer.layers[1:])
        return SimpleNamespace(**dict(zip(MAIN_PARTS, arrays, strict=True)))

    return through_napari


@pytest.fixture
def levels(image):
    """Whole numbers from 0 to 250."""
    return np.rint(250 * (image - image.min()) / np.ptp(image)).astype(float)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("u1", 1, 0),
        ("u2", 16, 0),
        ("u2", 15, 33000),
        ("i2", 100, -20000),
        ("f2", 0.5, 0),
        ("f8", 1e-12, 0),
        ("f8", -1e9, 3e11),
    ],
)
def test_the_same_picture_gives_the_same_parts_in_its_own_units(split, levels, dtype, gain, offset):
    plain, parts = decompose(levels), split((gain * levels + offset).astype(dtype))
    assert parts.structure.dtype == np.float32
    assert psnr((parts.structure - offset) / gain / 250, plain.structure / 250) > 55
    assert psnr(parts.smooth / gain / 250, plain.smooth / 250) > 55


def test_booleans(split):
    mask = scenes.cross(48).shapes > 0
    assert abs(split(mask).structure - mask).max() < 0.05


def read_only(array, _):
    array = array.copy()
    array.flags.writeable = False
    return array


def mapped(array, folder):
    np.save(folder / "a.npy", array)
    return np.load(folder / "a.npy", mmap_mode="r")


CONTAINERS = {
    "big-endian": lambda a, _: a.astype(">f4"),
    "read-only": read_only,
    "fortran": lambda a, _: np.asfortranarray(a),
    "strided": lambda a, _: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    "memmap": mapped,
    "xarray": lambda a, _: xarray.DataArray(a.copy(), dims=("y", "x")),
    "zarr": lambda a, _: zarr.array(a, chunks=(16, 16)),
    "dask": lambda a, _: da.from_array(a, chunks=25),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(split, image, tmp_path, container):
    held = CONTAINERS[container](image, tmp_path)
    parts = split(held)
    assert_same_parts(parts, decompose(image))
    assert parts.structure.dtype.isnative
    np.testing.assert_array_equal(held, image)


@pytest.mark.parametrize("heat", [60, 1e9])
def test_hot_pixels_set_neither_scale_nor_noise(split, image, heat):
    hot = image.copy()
    hot[5, 5] = hot[50, 60] = hot[7, 66] = heat
    plain, found = decompose(image), decompose(hot).parameters
    assert found.noise_level == pytest.approx(plain.parameters.noise_level, rel=0.1)
    assert found.data_range == pytest.approx(plain.parameters.data_range, abs=0.03)
    parts = split(hot)
    assert psnr(parts.reconstructed[15:45, 15:55], plain.reconstructed[15:45, 15:55]) > 35
    np.testing.assert_allclose(parts.reconstructed + parts.oscillatory, hot, rtol=1e-5, atol=1e-4)


def test_a_constant_border_does_not_hide_the_noise(split, image):
    parts = split(np.pad(image, 70))
    plain = decompose(image).oscillatory.std()
    assert parts.oscillatory[70:-70, 70:-70].std() == pytest.approx(plain, rel=0.05)
    assert decompose(np.pad(image, 70)).parameters.noise_level == pytest.approx(12 / 255, rel=0.2)


@pytest.mark.parametrize("kind", ["nan", "inf", "masked"])
def test_missing_pixels_are_left_out(split, kind):
    scene = scenes.cross(128)
    image, hole = scene.noisy(10), np.zeros((128, 128), bool)
    hole[50:60, 85:125] = hole[::17, ::13] = hole[:12, :30] = True
    holed = np.where(hole, {"nan": np.nan, "inf": -np.inf, "masked": 1e6}[kind], image)
    parts, whole = (
        split(np.ma.array(holed, mask=hole) if kind == "masked" else holed),
        decompose(image),
    )
    for name in MAIN_PARTS:
        np.testing.assert_array_equal(np.isnan(getattr(parts, name)), hole)
    assert psnr(parts.reconstructed[~hole], whole.reconstructed[~hole]) > 42
    assert np.std((parts.structure - whole.structure)[~hole]) < 0.015


def test_all_missing_is_an_error_but_one_missing_frame_is_not(split, image):
    with pytest.raises(ValueError, match="every pixel is missing"):
        split(np.full((9, 9), np.nan))
    parts = split(np.stack([image * np.nan, image]))
    assert np.isnan(parts.structure[0]).all()
    assert np.isfinite(parts.structure[1]).all()


@pytest.mark.parametrize("value", [0, 7, -0.3, 1e20])
def test_a_constant_image_is_all_structure(split, value):
    image = np.full((9, 14), value, np.float32)
    parts = split(image)
    np.testing.assert_array_equal(parts.structure, image)
    assert not parts.smooth.any()
    assert not parts.oscillatory.any()


@pytest.mark.parametrize("shape", [(1, 60, 72), (2, 1, 60, 72), (60, 72, 1), (60, 1, 72)])
def test_axes_of_length_one_are_kept_and_not_solved_over(split, image, shape):
    parts = split(np.resize(image, shape))
    assert parts.structure.shape == shape
    plain = decompose(np.resize(image, shape).squeeze())
    np.testing.assert_array_equal(parts.structure.squeeze(), plain.structure)


@pytest.mark.parametrize("shape", [(2, 2), (3, 500), (500, 3), (53, 97)])
def test_awkward_sizes(split, rng, shape):
    image = rng.random(shape)
    assert_adds_up(split(image), image)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [3, 4])
def test_colour_is_no_stack_and_alpha_passes_through(split, levels, dtype, channels):
    top = np.iinfo(dtype).max
    colour = (np.stack([levels, levels / 2, 250 - levels, levels[::-1]], -1) * (top // 255)).astype(
        dtype
    )
    parts = split(colour[..., :channels], rgb=True)
    plain = decompose(colour[..., :3], rgb=True)
    for name in MAIN_PARTS:
        np.testing.assert_array_equal(getattr(parts, name)[..., :3], getattr(plain, name))
    if channels == 4:
        opaque = 1 if split is decompose else top
        np.testing.assert_allclose(parts.structure[..., 3] * opaque, colour[..., 3], rtol=1e-6)


def test_colour_without_rgb_is_refused_with_advice(split, rng):
    with pytest.raises(ValueError, match="rgb=True"):
        split(rng.random((20, 30, 3)))


def test_a_time_lapse_has_one_scale_and_keeps_its_bleaching(split):
    scene, fading = scenes.cross(64), np.linspace(1, 0.4, 6)[:, None, None]
    movie = fading * scene.clean + np.random.default_rng(1).normal(0, 0.03, (6, 64, 64))
    parts = split(movie)
    np.testing.assert_allclose(parts.structure.mean((1, 2)), movie.mean((1, 2)), atol=5e-3)
    alone = decompose(movie[4], decompose(movie).parameters)
    np.testing.assert_array_equal(parts.structure[4], alone.structure)


def test_channels_have_their_own_scale_and_noise(split, image):
    bright = 1000 * scenes.cross(72).noisy(40)[:60].astype(np.float32)
    parts = split(np.stack([image, bright]), channel_axis=0)
    np.testing.assert_array_equal(
        parts.structure, [decompose(one).structure for one in (image, bright)]
    )


def test_an_image_too_large_for_memory_is_refused_before_loading():
    def never(_):
        raise AssertionError("it was read")

    huge = da.zeros((10**4,) * 3, chunks=2500).map_blocks(never, meta=np.empty((0, 0, 0)))
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*decompose_lazy"):
        decompose(huge)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((0, 5)), "empty"),
        (np.zeros(9), "2 axes"),
        (np.zeros((1, 9)), "2 axes"),
        (3.0, "2 axes"),
        (np.zeros((5, 5), complex), "complex.*abs"),
        (np.zeros((5, 5), object), "real numbers"),
        ("cells.tif", "imread"),
        ([[1, 2], [3]], "rows of one length"),
        (np.eye(5) * 1e300, "float32"),
    ],
)
def test_what_is_no_image_is_refused(image, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decompose(image)


BAD_OPTIONS = [
    ({"preset": "cells"}, "preset 'cells'.*fluorescence"),
    ({"method": "tv"}, "method 'tv'"),
    ({"shading": "both"}, "shading 'both'"),
    ({"parameters": "photo"}, "preset="),
    ({"axes": (0, 5)}, "axis 5"),
    ({"axes": (0, -2)}, "twice"),
    ({"axes": 1}, "2 or 3 axes"),
    ({"channel_axis": 2}, "channel_axis"),
    ({"channel_axis": 0}, "2 axes"),
    ({"rgb": True}, "rgb=True"),
    ({"spacing": (1, 0)}, "spacing"),
    ({"spacing": (1, 1, 1)}, "spacing"),
    ({"data_range": (1, 1)}, "data_range"),
    ({"workers": 0}, "workers"),
]


@pytest.mark.parametrize(("options", "cause"), BAD_OPTIONS)
def test_bad_options_are_named_and_add_no_layer(image, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decompose(image, **options)
    viewer = ViewerModel()
    with pytest.raises((TypeError, ValueError), match=cause):
        add_decomposition(viewer, viewer.add_image(image), **options)
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "1", True])
@pytest.mark.parametrize("name", ["alpha_0", "noise_level", "shading_size", "max_num_iter"])
def test_bad_parameters_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        Parameters(**{name: value})


@pytest.mark.parametrize("method", ["elastica", "cep", "hklm"])
@pytest.mark.parametrize("schedule", ["fast", "paper"])
def test_the_ends_of_every_parameters_range_give_finite_parts(image, method, schedule):
    for name, bounds in BOUNDS.items():
        for value in (max(bounds.low, -1e30), min(bounds.high, 4 if bounds.whole else 1e30)):
            values = {
                "max_num_iter": 6,
                "schedule": schedule,
                name: int(value) if bounds.whole else value,
            }
            parts = decompose(image[:20, :24], Parameters(**values), method=method, preset="photo")
            assert np.isfinite(parts.residual + parts.structure + parts.denoised).all(), values


@given(st.data(), st.sampled_from(["?", "u1", "i2", ">u2", "i4", "f2", "f4", "f8"]))
def test_any_small_array_adds_up(data, dtype):
    outer = data.draw(st.sampled_from([(), (1,), (2,), (2, 1)]))
    shape = (*outer, data.draw(st.integers(2, 20)), data.draw(st.integers(5, 20)))
    bounds = (
        {"min_value": -1024, "max_value": 1024, "allow_subnormal": False} if "f" in dtype else None
    )
    image = data.draw(hnp.arrays(dtype, shape, elements=bounds))
    parts = decompose(image)
    assert parts.structure.shape == shape
    total = parts.structure.astype(float) + parts.smooth + parts.oscillatory
    np.testing.assert_allclose(
        total, image, rtol=0, atol=1e-5 * abs(image.astype(float)).max() + 1e-30
    )


@given(st.floats(-20, 20), st.sampled_from([-1, 1]), st.floats(-100, 100), st.integers(0, 99))
def test_gain_and_offset_carry_through(exponent, sign, offset, seed):
    image, gain = scenes.globe(48).noisy(15, seed), sign * 10**exponent
    # Dark corners are likelier to be a vignette, so a negative may get another automatic size.
    given = Parameters(shading_size=90) if sign < 0 else None
    plain, parts = decompose(image, given), decompose(gain * (image + offset), given)
    assert psnr(parts.structure.astype(float) / gain - offset, plain.structure) > 50
    assert psnr(parts.smooth.astype(float) / gain, plain.smooth) > 50
