"""The tiles of a mosaic are corrected and then joined."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

from napari_elastica import Shading, estimate_shading
from napari_elastica.cli import main
from napari_elastica.files.formats import read_image
from tests import drawing, makers
from tests.makers import planes

TILES, GAIN = drawing.plate("confluent", count=12, side=48, background=np.linspace(100, 900, 12))
CORNERS = [(44 * row, 44 * column) for row, column in np.ndindex(3, 4)]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(tiles, name="a.czi", corners=CORNERS):
    blocks = [({"Y": y, "X": x, "M": m}, tiles[m]) for m, (y, x) in enumerate(corners)]
    makers.czi(Path(name), blocks[::-1])


def joined(tiles, corners=CORNERS):
    height, width = tiles[0].shape[:2]
    sides = np.max(corners, axis=0) + np.array([height, width])
    whole = np.full((*sides, *tiles[0].shape[2:]), np.nan)
    for tile, (y, x) in zip(tiles, corners, strict=True):
        whole[y : y + height, x : x + width] = tile
    return whole


def run(*options, out="out", part="corrected"):
    assert main(["decompose", "a.czi", "-o", out, "--parts", part, *options]) == 0
    return tifffile.imread(f"{out}/a_{part}.tif")


@pytest.mark.parametrize("more", [[], ["--tile", "64"]])
def test_a_flat_field_and_a_dark_frame_of_one_tile_correct_each(more):
    save(TILES)
    np.save("flat.npy", 1000 * GAIN + 30)
    np.save("dark.npy", np.full((48, 48), 30))
    found = run("--flat-field", "flat.npy", "--dark-field", "dark.npy", *more)
    np.testing.assert_allclose(found, joined((TILES - 30.0) / (GAIN / GAIN.mean())), rtol=1e-4)


def test_a_mosaic_of_a_blank_slide_is_a_flat_field():
    save(TILES)
    flat = np.rint(9000 * GAIN).astype("u2")
    save([flat] * 4, "flat.czi", CORNERS[:4])
    expected = joined(TILES / (flat / flat.mean()))
    np.testing.assert_allclose(run("--flat-field", "flat.czi"), expected, rtol=1e-4)


def test_a_flat_field_of_the_joined_size_still_serves():
    save(TILES)
    flat = joined([GAIN] * 12)
    np.save("flat.npy", flat)
    expected = joined(TILES) / (flat / flat.mean())
    np.testing.assert_allclose(run("--flat-field", "flat.npy"), expected, rtol=1e-4)


def test_the_tiles_share_a_shading_as_a_stack_of_them_would():
    save(TILES)
    found = run("--shading", "shared")
    shading = Shading.load("out/shading_48x48_uint16.tif")
    assert shading == estimate_shading(TILES)
    np.testing.assert_allclose(found, joined((TILES - shading.offset) / shading.gain), atol=0.05)


@pytest.mark.parametrize("is_for_tile", [True, False])
def test_a_mask_of_a_tile_or_of_the_mosaic_reaches_the_estimate(is_for_tile):
    mask = np.ones((48, 48), "u1")
    mask[30:40, 8:24] = 0
    np.save("mask.npy", mask if is_for_tile else joined([mask] * 12))
    found = []
    for out, tiles in {"plain": TILES, "barred": np.where(mask, TILES, 4095).astype("u2")}.items():
        save(tiles)
        found.append(run("--shading", "shared", "--mask", "mask.npy", out=out))
    counted = joined([mask] * 12) > 0
    np.testing.assert_allclose(found[1][counted], found[0][counted], rtol=1e-5)
    assert (found[1][~counted] == 4095).all()


@pytest.mark.parametrize("colours", [(), (3,)])
@given(data=st.data())
def test_tiles_may_lie_differently_in_each_plane(tmp_path_factory, colours, data):
    channels = 1 if colours else 2
    tiles = planes(3, 2, channels, shape=(6, 8, *colours))
    corners = np.random.default_rng(data.draw(st.integers(0, 99))).integers(0, 9, (3, 2, 2, 2))
    blocks = [
        (dict(zip("MTCYX", (*at, *corners[at]), strict=True)), tiles[at])
        for at in np.ndindex(3, 2, channels)
        if at != (2, 1, 0)
    ]
    path = tmp_path_factory.mktemp("mosaic") / "a.czi"
    gain = 1 + planes(channels, shape=(6, 8, *colours), seed=1).squeeze() / 4000
    makers.czi(path, blocks)
    image = read_image(path)
    shading = pickle.loads(pickle.dumps(image.mosaic.joined(Shading(gain))))
    flat = gain.reshape(channels, 6, 8, *colours)
    corrected = [(start, (tile / flat[start["C"]] * 10).astype("u2")) for start, tile in blocks]
    makers.czi(path.with_name("b.czi"), corrected)
    index = data.draw(basic_indices(image.data.shape, allow_newaxis=False))
    expected = np.ma.filled(read_image(path.with_name("b.czi")).data[...], 0)[index]
    found = np.ma.filled(image.data[...], 0)[index] / shading.gain[index] * 10
    np.testing.assert_allclose(found, expected, atol=1.01)


def test_one_channel_of_a_mosaic_is_a_mosaic():
    tiles = planes(2, 3, 2)
    blocks = [
        ({"M": m, "X": 30 * m, "Z": z, "C": 2 * c}, tiles[m, z, c])
        for m, z, c in np.ndindex(2, 3, 2)
    ]
    makers.czi(Path("a.czi"), blocks)
    mosaic = read_image(Path("a.czi")).mosaic.channel(1)
    assert (mosaic.axes, mosaic.shape, mosaic.tile_shape) == ("ZYX", (3, 24, 70), (24, 40))
    np.testing.assert_array_equal(mosaic.tiles[...], tiles[:, :, 1])


def test_blocks_of_several_sizes_are_not_a_cameras_frames():
    save([planes(), planes()[:, :25]], corners=[(0, 0), (0, 40)])
    assert read_image(Path("a.czi")).mosaic is None


@pytest.mark.parametrize("more", [[], ["--tile", "64"]])
def test_the_structure_has_no_seams_and_the_parts_add_up(rng, more):
    tiles = rng.poisson(400 * GAIN, (12, 48, 48)).astype("u2") + 50
    save(tiles)
    Shading(GAIN, 50).save("flat.tif")
    options = ["--flat-field", "flat.tif", *more, "--parts", "structure,smooth,oscillatory"]
    structure = run(*options, part="structure")
    smooth, oscillatory = (tifffile.imread(f"out/a_{p}.tif") for p in ("smooth", "oscillatory"))
    np.testing.assert_allclose(smooth, joined([GAIN] * 12), rtol=1e-6)
    np.testing.assert_allclose(structure * smooth + oscillatory + 50, joined(tiles), atol=0.01)
    steps = np.abs(np.diff(structure, axis=1)).mean(axis=0)
    assert steps[[43, 87, 131]].mean() < 3 * steps.mean()


def test_the_alpha_of_a_mosaic_passes_through():
    tiles = planes(2, shape=(48, 48, 4), dtype=np.uint8)
    save(tiles, corners=CORNERS[:2])
    Shading(np.dstack([GAIN] * 3)).save("flat.tif")
    expected = joined(tiles / np.dstack([GAIN] * 3 + [GAIN**0]), CORNERS[:2])
    np.testing.assert_allclose(run("--flat-field", "flat.tif"), expected, atol=0.01)
