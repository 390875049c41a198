import numpy as np
import pytest
from scipy import ndimage, spatial

from napari_elastica import Parameters, decompose, find_objects, find_spots
from tests.objects.fields import GRID, balls, gaussians, photons

PLACES = np.add(GRID, np.random.default_rng(0).uniform(-3, 3, (9, 2)))


def spots_of(image, threshold=None, **options):
    return find_spots(decompose(image, task="spots", **options), threshold=threshold)


def misses(table, places, columns="yx"):
    assert len(table) == len(places)
    return spatial.KDTree(places).query(table[list(columns)])[0]


@pytest.mark.parametrize(("sigma", "sign"), [(1, 1), (1.5, 1), (3, 1), (1.5, -1)])
def test_spots_are_placed_and_measured(sigma, sign):
    table = spots_of(photons(sign * gaussians(PLACES, sigma, 600), 700))
    assert misses(table, PLACES).max() < 0.25
    assert table["height"].mean() == pytest.approx(sign * 600, rel=0.15)
    assert table["intensity_sum"].mean() == pytest.approx(sign * 3770 * sigma**2, rel=0.1)
    assert table["signal_to_noise"].min() > 15


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["lumps", "few photons", "hot pixels", "constant"])
def test_a_control_has_next_to_none(kind, seed):
    rng, lumps = np.random.default_rng(seed), gaussians(GRID[::4], 7, 60)
    image = {
        "lumps": photons(lumps, seed=seed),
        "few photons": rng.poisson(0.3, (256, 256)),
        "hot pixels": photons(3000.0 * (rng.random((128, 128)) < 0.001), seed=seed),
        "constant": np.full((32, 32), seed),
    }[kind]
    assert len(spots_of(image)) <= 1


@pytest.mark.parametrize(("sigma", "height"), [(1, 400), (1.6, 250), (1.6, 1900), (2.5, 1000)])
@pytest.mark.parametrize("dark_count", [0, 4, 9])
def test_a_polarity_of_0_finds_both_signs_and_no_rings(sigma, height, dark_count):
    heights = np.where(np.arange(9) < dark_count, -height, height)
    image = photons(gaussians(PLACES, sigma, heights), 2000)
    table = spots_of(image, parameters=Parameters(polarity=0))
    assert misses(table, PLACES).max() < 0.7
    nearest = spatial.KDTree(PLACES).query(table[["y", "x"]])[1]
    np.testing.assert_allclose(table["height"], heights[nearest], rtol=0.35)


def test_spots_under_a_pixel_wide_are_found_and_hot_pixels_are_not():
    places = np.rint(PLACES)
    image = photons(gaussians(places, 0.45, 2000))
    image[42, 10::20] += 2000
    assert misses(spots_of(image), places).max() < 0.25


def test_a_few_holes_do_not_make_the_spots_dark():
    image = photons(gaussians(PLACES[:2], heights=150) - gaussians(PLACES[5:], 2, 350), 500)
    table = spots_of(image)
    assert (table["height"] > 0).all()
    assert spatial.KDTree(table[["y", "x"]]).query(PLACES[:2])[0].max() < 0.5


def test_faint_spots_count_unless_they_are_a_crowd_at_the_noise():
    heights = [3000, 400, 400] * 3
    assert len(spots_of(photons(gaussians(PLACES, heights=heights)))) == 9
    crowd = gaussians(np.add(GRID, 18), heights=45)
    image = photons(gaussians(PLACES, heights=600) + crowd)
    assert misses(spots_of(image), PLACES).max() < 0.5
    assert len(spots_of(image, threshold=28)) >= 17


def test_a_filament_is_no_row_of_spots():
    y, x = np.indices((128, 128))
    image = photons(gaussians(PLACES[:3]) + 150 * np.exp(-((y - 70 - 0.3 * x) ** 2) / 4))
    assert len(spots_of(image)) <= 3 + 2  # its two ends may count


def test_saturated_spots_count_once():
    assert len(spots_of(gaussians(np.add(GRID, 0.5), heights=900).clip(0, 255).round())) == 9


def test_a_volume_has_z_and_micrometres():
    places = np.c_[np.linspace(4, 9, 9), PLACES / 2]
    image = photons(gaussians(places, (1.2, 1.5, 1.5), shape=(14, 64, 64)))
    parts = decompose(image, task="spots", axes=(0, 1, 2), spacing=(3, 1, 1))
    table = find_spots(parts, pixel_size=(0.3, 0.1, 0.1))
    assert misses(table, places, "zyx").max() < 0.3
    assert table["z_um"].to_numpy() == pytest.approx(0.3 * table["z"])
    assert table["intensity_sum"].mean() == pytest.approx(300 * 15.75 * 1.2 * 1.5**2, rel=0.2)


def test_masked_spots_are_left_out():
    mask = np.indices((128, 128))[0] < 44
    assert misses(spots_of(photons(gaussians(PLACES)), mask=mask), PLACES[:3]).max() < 0.3


def test_foci_are_counted_in_each_nucleus_of_a_stack():
    foci = [[(20, 20), (28, 27), (64, 64), (44, 85)], [(104, 104)]]
    image = np.array([[photons(balls()), photons(gaussians(places))] for places in foci])
    nuclei = find_objects(decompose(image, task="segment", channel_axis=1))
    parts = decompose(image, task="spots", channel_axis=1)
    table = find_spots(parts, channel=1, objects=nuclei)
    assert list(table["frame"]) == [0, 0, 0, 0, 1]
    assert {"intensity_sum-0", "intensity_sum-1"} < set(table)
    at = nuclei.labels[[0, 0, 1], [24, 64, 104], [24, 64, 104]]
    assert list(table["label"]) == [at[0], at[0], 0, at[1], at[2]]
    counts = nuclei.table.set_index("label")["spot_count"]
    assert (list(counts[at]), counts.sum()) == ([2, 1, 1], 4)
    eroded = ndimage.minimum_filter(nuclei.labels, (1, 3, 3))
    assert find_spots(parts, channel=1, objects=eroded)["label"].equals(table["label"])
    with pytest.raises(ValueError, match="labels of shape"):
        find_spots(parts, objects=nuclei.labels[0])


def test_another_task_is_refused():
    with pytest.raises(ValueError, match='task="spots"'):
        find_spots(decompose(photons(gaussians(PLACES))))
