"""Files that napari's reader misreads, and those that are too large for it to show whole."""

import tracemalloc

import imagecodecs
import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image

from napari_elastica import add_decomposition, decompose, open_layer
from napari_elastica.files.formats import read_image
from napari_elastica.viewer import opening
from napari_elastica.viewer.decomposition.source import Source
from tests import makers
from tests.files.test_instruments import GRAY, LEVELS, composite, with_palette
from tests.files.test_scanimage import FAST, SLOW, scanimage, stack

RGB = makers.planes(shape=(32, 40, 3))
INKS = makers.planes(shape=(32, 40, 4), dtype=np.uint8)
COLOURS = makers.planes(shape=(3, 256))


@pytest.fixture(autouse=True)
def plugins():
    npe2.PluginManager.instance().discover()


def dropped(path, **options):
    viewer = ViewerModel()
    return Source.of(viewer, viewer.open(path, plugin="napari")[0], **options)


def png(pixels):
    return lambda path: path.write_bytes(imagecodecs.png_encode(pixels))


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


MISREAD = {
    "rgb.png": (png(RGB), "16 bits to 8"),
    "alpha.png": (png(RGB[..., :2].copy()), "16 bits to 8"),
    "inks.jpg": (lambda path: Image.frombytes("CMYK", (40, 32), INKS).save(path), "CMYK"),
    "inks.tif": (tiff(INKS, photometric="separated"), "CMYK"),
    "planes.tif": (tiff(INKS.T, photometric="separated", planarconfig="separate"), "CMYK"),
    "lab.tif": (tiff(INKS[..., :3], photometric="cielab"), "CIELAB"),
    "palette.tif": (tiff(GRAY, colormap=COLOURS), "palette indices"),
    "signed.tif": (
        tiff(RGB[..., 0], imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1}),
        "uncalibrated",
    ),
    "composite.tif": (lambda path: composite(path, RGB), "channels as RGB"),
    "averaged.tif": (
        lambda path: scanimage(path, makers.planes(10), SLOW | stack(10, averaged=5)),
        "it is 10 × 24 × 40 (ZYX)",
    ),
}
WELL_READ = {
    "gray.png": png(RGB[..., 0].copy()),
    "rgba.png": png(INKS),
    "rgb.tif": tiff(RGB),
    "jpeg.tif": tiff(INKS[..., :3], compression="jpeg"),
    "tinted.tif": tiff(GRAY, colormap=COLOURS, imagej=True),
    "ramp.tif": lambda path: with_palette(path, GRAY, LEVELS * 256),
    "stack.tif": tiff(makers.planes(5, 2), imagej=True),
}


@pytest.mark.parametrize("name", MISREAD)
def test_a_misread_layer_has_a_warning_and_our_own_reading_has_none(tmp_path, name):
    write, words = MISREAD[name]
    write(tmp_path / name)
    source, viewer = dropped(tmp_path / name), ViewerModel()
    assert words in source.warnings[0]
    assert words in source.describe()
    assert Source.of(viewer, open_layer(viewer, tmp_path / name, scene=0)).warnings == ()


def test_the_warning_reaches_the_results_record(tmp_path):
    png(RGB)(tmp_path / "a.png")
    viewer = ViewerModel()
    (part,) = add_decomposition(viewer, open_layer(viewer, tmp_path / "a.png"), parts=["structure"])
    assert "16 bits to 8" in part.metadata["napari_elastica"]["warnings"][0]


@pytest.mark.parametrize("name", WELL_READ)
def test_other_layers_have_no_warning(tmp_path, name):
    WELL_READ[name](tmp_path / name)
    assert dropped(tmp_path / name).warnings == ()


def test_volumes_that_napari_strings_together_are_neither_depth_nor_time(tmp_path):
    path = scanimage(tmp_path / "a.tif", makers.planes(5, 3), FAST | stack(3))
    assert dropped(path, volume=True).layout.axes == (1, 2)
    assert dropped(path, time=True).layout.time_axis is None


def test_pages_that_napari_reads_as_they_come_have_their_files_axes(tmp_path):
    path = scanimage(tmp_path / "a.tif", makers.planes(13), SLOW | stack(13, averaged=5))
    assert dropped(path, volume=True).describe() == "Solves axes z, y, x: 13 × 24 × 40"


def test_a_named_z_is_not_taken_for_time(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", makers.planes(5), metadata={"axes": "ZYX"})
    assert dropped(tmp_path / "a.tif", time=True).layout.time_axis is None


def test_a_gray_palette_that_napari_shows_as_rgb_is_solved_and_saved_as_gray(tmp_path):
    picture, viewer = Image.fromarray(INKS[..., 0]), ViewerModel()
    picture.putpalette(LEVELS.repeat(3).tolist())
    picture.save(tmp_path / "a.png")
    layer = open_layer(viewer, tmp_path / "a.png")
    (part,) = add_decomposition(viewer, layer, parts=["structure"])
    np.testing.assert_array_equal(part.data, decompose(INKS[..., 0]).structure)
    part.save(str(tmp_path / "b.png"), plugin="napari-elastica")
    assert read_image(tmp_path / "b.png").axes == "YX"
    layer.data = INKS[..., :3]
    assert Source.of(viewer, layer).layout.rgb


@pytest.mark.parametrize("scene", [0, None])
def test_each_channel_of_a_composite_can_be_opened(tmp_path, scene):
    options = {"imagej": True, "metadata": {"axes": "CYX", "mode": "composite"}}
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(RGB, -1, 0), **options)
    for path in (tmp_path / "a.tif", composite(tmp_path / "b.tif", RGB)):
        np.testing.assert_array_equal(open_layer(ViewerModel(), path, scene, 1).data, RGB[..., 1])


def test_a_slide_opens_with_levels_in_bounded_memory(tmp_path):
    tile, viewer = makers.planes(), ViewerModel()
    makers.czi(
        tmp_path / "a.czi", [({"M": k, "X": 30_000 * k, "Y": 30_000 * k}, tile) for k in (0, 1)]
    )
    tracemalloc.start()
    try:
        (layer,) = viewer.open(tmp_path / "a.czi", plugin="napari-elastica")
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(layer.data[0][-24:, -40:], tile)
    np.testing.assert_array_equal(layer.data[-1][-2:, -3:], tile[::16, ::16])
    assert Source.of(viewer, layer).mosaic is not None


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(opening, "_MAX_FLAT_PIXELS", 100)
    monkeypatch.setattr(opening, "_TOP_SIDE", 20)


@pytest.mark.parametrize("loaded", [0, 10**9])
@pytest.mark.parametrize("name", ["a.czi", "rgb.czi", "a.tif"])
def test_levels_hold_every_nth_pixel(tmp_path, small_limits, name, loaded):
    tiles = makers.planes(2, 3, shape=(24, 40, 3) if "rgb" in name else (24, 40))
    blocks = [
        ({"C": c, "M": m, "X": 33 * m - 7, "Y": 5 * m}, tiles[c, m]) for c, m in np.ndindex(2, 3)
    ]
    if name == "a.tif":
        tifffile.imwrite(tmp_path / name, tiles[0, 0].repeat(3, 1))
    else:
        makers.czi(tmp_path / name, blocks)
    (((finest, *levels), options, _),), _ = opening.open_layers(tmp_path / name, loaded)
    assert len(levels) == 3
    for factor, level in zip((2, 4, 8), levels, strict=True):
        cut = np.s_[..., ::factor, ::factor, :][: 3 + options["rgb"]]
        np.testing.assert_array_equal(level, np.asarray(finest)[cut])


def test_levels_come_from_the_files_pyramid_as_far_as_it_reaches(tmp_path, small_limits):
    blocks = [({"M": m, "X": 40 * m}, np.full((24, 40), 1, "u2")) for m in range(3)]
    makers.czi(tmp_path / "a.czi", [*blocks, ({}, np.full((6, 20), 4, "u2"), 4)])
    (layer,) = ViewerModel().open(tmp_path / "a.czi", plugin="napari-elastica")
    corners = [(int(level[0, 0]), int(level[-1, -1])) for level in layer.data]
    assert corners == [(1, 1), (1, 1), (4, 1), (4, 1)]
