import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage
from skimage import measure, segmentation

from napari_elastica import Parameters, decompose, decompose_lazy, find_objects
from napari_elastica.objects.distances import distances
from napari_elastica.objects.tables import measure_objects
from tests.objects.fields import GRID, balls, photons, vignette


def segment(image, *arguments, **options):
    return decompose(image, *arguments, task="segment", **options)


@pytest.fixture(scope="module")
def parts():
    return segment(photons(balls()))


@pytest.mark.parametrize("sign", [1, -1])
def test_bright_and_dark_objects_are_measured(sign):
    found = find_objects(segment(photons(sign * balls(), 600)))
    table = found.table
    assert list(table["label"]) == list(np.unique(found.labels)[1:]) == list(range(1, 10))
    assert table["area"].to_numpy() == pytest.approx(305, rel=0.08)
    assert table["intensity_mean"].to_numpy() == pytest.approx(sign * 400, rel=0.1)
    assert sorted(map(tuple, table[["centroid-0", "centroid-1"]].round().to_numpy())) == GRID
    assert found.diameter == pytest.approx(20, rel=0.1)
    assert 0 < sign * (found.threshold - 600) < 200


def test_dim_objects_among_bright_ones_keep_their_size():
    table = find_objects(segment(photons(balls(heights=[1500, 150] * 4 + [1500])))).table
    assert table["area"].to_numpy() == pytest.approx([305] * 9, rel=0.12)


@pytest.mark.parametrize("scale", [1, 4])
def test_touching_objects_are_split_and_long_ones_are_not(scale):
    pair, long = [(30, 30), (30, 48)], [(90, x) for x in range(30, 60)]
    image = balls(np.multiply(pair + long, scale), 10 * scale, shape=(128 * scale, 101 * scale))
    labels = find_objects(segment(photons(image))).labels[::scale, ::scale]
    assert labels.max() == len({labels[30, 30], labels[30, 48], labels[90, 30]} - {0}) == 3
    assert labels[90, 30] == labels[90, 59]


def test_holes_are_filled_but_not_the_gaps_in_a_sheet():
    rings = find_objects(segment(photons(balls() - balls(radii=4))))
    assert rings.table["equivalent_diameter_area"].to_numpy() == pytest.approx([20] * 9, abs=1.5)
    sheet = [(y, x) for y in range(40, 130, 19) for x in range(40, 130, 19)]
    assert len(find_objects(segment(photons(balls(sheet, shape=(160, 160))))).table) == 25


def test_a_very_large_object_is_no_haze():
    image = balls([*GRID, (64, 190)], [7] * 9 + [45], shape=(128, 256))
    areas = find_objects(segment(photons(image)), diameter=14).table["area"]
    assert len(areas) == 10
    assert areas.max() == pytest.approx(np.pi * 45**2, rel=0.08)


def test_debris_is_dropped_unless_the_diameter_is_small():
    parts = segment(photons(balls([*GRID, (44, 44)], [10] * 9 + [3])))
    assert [len(find_objects(parts, diameter=size).table) for size in (None, 9)] == [9, 10]


EMPTY = {
    "vignette": lambda rng: rng.poisson(200 * vignette(256)),
    "few photons": lambda rng: rng.poisson(0.3, (128, 128)),
    "coarse grain": lambda rng: ndimage.gaussian_filter(rng.normal(100, 20, (256, 256)), 1.5),
    "constant": lambda rng: np.full((40, 40), 7),
}


@pytest.mark.parametrize("name", EMPTY)
@pytest.mark.parametrize("seed", range(3))
def test_an_empty_field_has_no_objects(name, seed, parts):
    found = find_objects(segment(EMPTY[name](np.random.default_rng(seed))))
    assert found.table.empty
    assert not found.labels.any()
    assert found.table.dtypes.equals(find_objects(parts).table.dtypes)


def test_the_values_in_effect_repeat_the_result_and_others_overrule_them():
    parts = segment(photons(balls(heights=[600, 200, 200] * 3)))
    found = find_objects(parts)
    again = find_objects(parts, threshold=found.threshold, diameter=found.diameter)
    pd.testing.assert_frame_equal(found.table, again.table)
    assert [len(find_objects(parts, threshold=t).table) for t in (200, 550, 900)] == [9, 3, 0]


def test_a_volume_is_split_and_measured_with_its_voxel_size():
    centres, spacing = [(8, 20, 20), (8, 20, 38), (8, 50, 30)], (2.5, 1, 1)
    image = photons(balls(centres, shape=(17, 70, 60), spacing=spacing))
    table = find_objects(segment(image, axes=(0, 1, 2), spacing=spacing), pixel_size=0.2).table
    assert table["volume_um3"].to_numpy() == pytest.approx([4 / 3 * np.pi * 2**3] * 3, rel=0.15)
    assert table["equivalent_diameter_area_um"].to_numpy() == pytest.approx(4, rel=0.06)
    assert table["centroid-0_um"].to_numpy() == pytest.approx(8 * 0.5, abs=0.1)


def test_a_stack_has_one_threshold_and_no_label_twice():
    counts = [9, 0, 4, 1, 2, 3, 0, 5, 6, 7]
    stack = np.stack([photons(balls(GRID[:n]), seed=seed) for seed, n in enumerate(counts)])
    found = find_objects(segment(stack))
    assert list(np.bincount(found.table["frame"])) == counts
    for frame, labels in enumerate(found.labels):
        assert set(labels.flat) - {0} == set(found.table.query(f"frame == {frame}")["label"])


@pytest.mark.parametrize("axis", [0, 2])
def test_brightness_is_measured_in_every_channel(axis):
    image = np.stack([photons(balls(GRID[:3], heights=150)), photons(balls())], axis)
    found = find_objects(segment(image, channel_axis=axis), channel=1)
    assert found.labels.shape == (128, 128)
    assert sorted(found.table["intensity_mean-0"]) == pytest.approx([0] * 6 + [140] * 3, abs=12)
    assert found.table["intensity_mean-1"].to_numpy() == pytest.approx(380, abs=25)


def test_colours_are_measured_apart():
    image = np.stack([photons(balls(heights=height)) for height in (400, 0, 200)], -1)
    means = find_objects(segment(image, rgb=True)).table.filter(like="intensity_mean")
    assert means.to_numpy() == pytest.approx(np.tile([380, 0, 190], (9, 1)), abs=25)


@pytest.mark.parametrize("kind", ["mask", "NaN"])
def test_pixels_that_do_not_count_are_in_no_object(kind):
    image, mask = photons(balls()).astype(float), np.indices((128, 128))[1] < 66
    parts = segment(image, mask=mask) if kind == "mask" else segment(np.where(mask, image, np.nan))
    found = find_objects(parts)
    assert not found.labels[~mask].any()
    assert list(found.table.sort_values("centroid-1")["touches_border"]) == [False] * 3 + [True] * 3
    assert found.table.notna().all(axis=None)


def test_objects_at_the_edge_are_marked():
    table = find_objects(segment(photons(balls([(2, 64), (64, 64), (100, 30)])))).table
    assert list(table.sort_values("centroid-0")["touches_border"]) == [True, False, False]


def test_a_lazy_result_is_computed_unless_it_is_too_large(parts, monkeypatch):
    lazy = decompose_lazy(da.from_array(photons(balls())), task="segment")
    assert (find_objects(lazy).labels == find_objects(parts).labels).mean() > 0.999
    monkeypatch.setattr("napari_elastica.job.memory.available_bytes", lambda: 10**5)
    with pytest.raises(MemoryError, match="take a crop"):
        find_objects(lazy)


@pytest.mark.parametrize(
    "bad",
    [
        {"diameter": 0},
        {"threshold": np.nan},
        {"threshold": "otsu"},
        {"channel": 1},
        {"pixel_size": (1, 2, 3)},
        {"pixel_size": -1},
    ],
)
def test_bad_arguments_are_named(parts, bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        find_objects(parts, **bad)
    with pytest.raises(TypeError, match="what decompose returns"):
        find_objects(parts.structure)


@settings(max_examples=25, deadline=None)
@given(
    arrays(np.uint8, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=12)),
    st.sampled_from([None, 1, 500]),
    st.sampled_from([None, -1e3]),
)
def test_any_small_image_gets_a_row_for_each_label(image, diameter, threshold):
    found = find_objects(segment(image, Parameters()), diameter=diameter, threshold=threshold)
    assert list(found.table["area"]) == list(np.bincount(found.labels.ravel())[1:])


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1.5), (3, 1, 1)])
def test_columns_are_those_of_scikit_image(spacing):
    rng, shape = np.random.default_rng(0), (24,) * len(spacing)
    labels = segmentation.relabel_sequential(rng.integers(0, 6, shape, np.int32))[0]
    image = rng.normal(size=shape)
    ours = measure_objects(labels, np.zeros(shape, bool), {"": image}, spacing)
    names = ["equivalent_diameter_area", "axis_major_length", "axis_minor_length"]
    names += [f"intensity_{name}" for name in ("mean", "std", "min", "max")]
    names += ["eccentricity"] * (len(spacing) == 2)
    theirs = measure.regionprops_table(labels, image, names, spacing=spacing)
    theirs |= measure.regionprops_table(labels, properties=["area", "centroid"])
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, err_msg=name)


@settings(deadline=None)
@given(arrays(bool, array_shapes(min_dims=2, max_dims=3, max_side=9)), st.floats(1, 5))
def test_distances_are_those_of_scipy(inside, step):
    inside.flat[0], spacing = False, [step, 1, 1][: inside.ndim]
    expected = ndimage.distance_transform_edt(inside, spacing)
    np.testing.assert_allclose(distances(inside, spacing), expected, rtol=1e-5)
