"""Files that are opened in napari: by our reader, or by napari's, which passes on pixels alone."""

import sys

import dask.array as da
import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.errors import ReaderPluginError
from napari.layers._layer_actions import _duplicate_layer
from PIL import Image, ImageOps
from qtpy.QtWidgets import QApplication

from napari_elastica import add_decomposition, decompose
from napari_elastica.files.formats import read_image
from napari_elastica.storage.records import read_record
from napari_elastica.viewer.decomposition.source import Source
from tests import makers

UM = "micrometer"
STACK = makers.planes(5, 2) // np.array([1, 20], np.uint16)[:, None, None]
OME = {"axes": "ZCYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 1.0}
OME["Channel"] = {"Name": ["DAPI", "GFP"]}
OME["Plane"] = {"PositionX": [70.0] * 10, "PositionXUnit": ["µm"] * 10}


@pytest.fixture(autouse=True)
def plugins():
    npe2.PluginManager.instance().discover()


def opened(path, viewer=None):
    viewer = viewer or ViewerModel()
    return viewer, viewer.open(path, plugin="napari")[0]


def saved(layer, path):
    assert layer.save(str(path), plugin="napari-elastica")
    return read_image(path)


def readers_of(name):
    manager = npe2.PluginManager.instance()
    return [reader.plugin_name for reader in manager.iter_compatible_readers(name)]


def structure(viewer, layer, **options):
    return add_decomposition(viewer, layer, parts=["structure"], **options)[0]


@pytest.fixture
def stack(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=OME)
    return tmp_path / "a.ome.tif"


def test_our_reader_takes_microscopes_files_and_no_others():
    for name in ("a.nd2", "a.b.CZI", "é.Lif"):
        assert readers_of(name) == ["napari-elastica"]
    for name in ("a.tif", "a.ome.tiff", "a.png", "a.jpg"):
        assert readers_of(name) == ["napari"]


def test_our_reader_gives_lazy_layers_and_a_later_scene_keeps_its_names(tmp_path):
    pixels, viewer = makers.planes(3, 2, 2), ViewerModel()
    makers.nd2(tmp_path / "a.ND2", pixels, ["A", "B"])
    layers = viewer.open(tmp_path / "a.ND2", plugin=None)
    assert [one.name for one in layers if one.visible] == ["a A dye 0", "a A dye 1"]
    layer = viewer.layers["a B dye 1"]
    assert isinstance(layer.data, da.Array)
    np.testing.assert_array_equal(layer.data, pixels[:, 1, 1])
    result = structure(viewer, layer)
    image = saved(result, tmp_path / "b.tif")
    assert (image.axes, image.step("T"), image.step("X")) == ("TYX", 0.25, 0.5)
    assert image.channels == (("a B dye 1", (0, 255, 0)),)
    layer.name = "actin"
    assert saved(result, tmp_path / "b.tif").channels[0].name == "actin"
    result.name = "clean"
    assert saved(result, tmp_path / "b.tif").channels[0].name == "clean"


def test_without_the_extra_our_reader_says_what_to_install(user, notices, tmp_path, monkeypatch):
    makers.lif(tmp_path / "a.lif", [("one", "YX", makers.planes())])
    monkeypatch.setitem(sys.modules, "liffile", None)
    with pytest.raises(ReaderPluginError) as caught:
        user.viewer.open(tmp_path / "a.lif", plugin=None)
    assert 'pip install "napari-elastica[formats]"' in str(caught.value.__cause__)
    user.until(lambda: notices)
    assert 'pip install "napari-elastica[formats]"' in notices[-1].message


def test_a_stack_is_solved_and_saved_as_its_file_says(stack, tmp_path):
    viewer, layer = opened(stack)
    result = structure(viewer, layer, axes=(0, 2, 3))
    expected = decompose(STACK, channel_axis=1, axes=(0, 2, 3), spacing=(5, 1, 1)).structure
    np.testing.assert_array_equal(result.data, expected)
    assert layer.scale.tolist() == result.scale.tolist() == [1] * 4
    for one in (result, layer):
        image = saved(one, tmp_path / "b.tif")
        assert (image.axes, image.start("X")) == ("ZCYX", 70)
        assert image.sizes == {"Z": (1, UM), "Y": (0.2, UM), "X": (0.2, UM)}
        assert [channel.name for channel in image.channels] == ["DAPI", "GFP"]
    plane = saved(structure(viewer, layer, plane=(3, 1)), tmp_path / "c.tif")
    assert [channel.name for channel in plane.channels] == ["GFP"]


def test_split_channels_and_duplicates_know_their_file_too(stack, tmp_path):
    viewer = ViewerModel()
    _, second = viewer.open(stack, plugin="napari", channel_axis=1, name=["one", "two"])
    image = saved(structure(viewer, second), tmp_path / "b.tif")
    assert (image.axes, image.step("X"), image.channels[0].name) == ("ZYX", 0.2, "two")
    viewer.layers.selection.active = opened(stack, viewer)[1]
    _duplicate_layer(viewer.layers)
    assert saved(viewer.layers[-1], tmp_path / "b.tif").axes == "ZCYX"


def test_the_widget_starts_from_the_files_axes_and_takes_another_choice(desk, stack):
    _, layer = opened(stack, desk.viewer)
    panel = desk.widget.input
    panel.ask_for(volume=True, time=False)
    assert panel.note.value == "Solves axes z, y, x: 5 × 24 × 40"
    assert (panel.source.layout.channel_axis, panel.source.layout.spacing) == (1, (5, 1, 1))
    panel.ask_for(volume=False, time=False)
    panel.channels.value = None
    desk.click(desk.widget.files.copy)
    assert "channel_axis=False" in QApplication.clipboard().text()
    result = structure(desk.viewer, layer, channel_axis=False)
    np.testing.assert_array_equal(result.data, decompose(STACK).structure)
    layer.axis_labels = ("c", "z", "y", "x")
    assert panel.channels.value == 0


@pytest.mark.parametrize(
    ("changes", "axes", "sizes"),
    [
        ({"axis_labels": "tcyx"}, "TCYX", {"Y": (0.2, UM), "X": (0.2, UM)}),
        ({"scale": (3, 1, 1, 1)}, "ZCYX", {"Z": (3, None)}),
        (
            {"scale": (1, 1, 500, 500), "units": ("pixel", "pixel", "nm", "nm")},
            "ZCYX",
            {"Z": (1, UM), "Y": (0.5, UM), "X": (0.5, UM)},
        ),
        ({"data": STACK[:, :, 2:]}, "QQYX", {}),
    ],
)
def test_what_the_user_has_set_comes_first(stack, tmp_path, changes, axes, sizes):
    viewer, layer = opened(stack)
    for name, value in changes.items():
        setattr(layer, name, tuple(value) if name == "axis_labels" else value)
    image = saved(structure(viewer, layer), tmp_path / "b.tif")
    assert (image.axes, image.sizes) == (axes, sizes)


@pytest.mark.parametrize(("axes", "solved"), [("ZTYX", (0, 2, 3)), ("EAYX", (2, 3))])
def test_depth_is_the_files_z_and_never_a_wavelength_or_angle(tmp_path, axes, solved):
    tifffile.imwrite(tmp_path / "a.tif", STACK, metadata={"axes": axes}, photometric="minisblack")
    assert Source.of(*opened(tmp_path / "a.tif"), volume=True).layout.axes == solved


def test_a_coarser_level_of_a_store_is_saved_with_its_own_pixel_size(tmp_path):
    source = ViewerModel().add_image(makers.planes(2), scale=(4, 2, 2), units=("s", "um", "um"))
    saved(source, tmp_path / "a.zarr")
    image = saved(structure(*opened(tmp_path / "a.zarr"), level=1), tmp_path / "b.tif")
    assert (image.axes, image.step("T"), image.step("X"), image.start("X")) == ("TYX", 4, 4, 1)


def test_planar_colours_are_saved_as_colours(tmp_path):
    pixels = makers.planes(3, dtype=np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb", planarconfig="separate")
    image = saved(opened(tmp_path / "a.tif")[1], tmp_path / "b.png")
    np.testing.assert_array_equal(image.data, np.moveaxis(pixels, 0, -1))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_saved_upright_and_with_its_exif(tmp_path, suffix, orientation):
    exif, path = Image.Exif(), tmp_path / f"a{suffix}"
    exif[274], exif[306], exif[33432] = orientation, "2020:01:01 10:00:00", "Mine"
    Image.fromarray(makers.planes(dtype=np.uint8)).save(path, exif=exif, dpi=(100, 200))
    _, layer = opened(path)
    stored = Image.fromarray(layer.data)
    stored.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(stored))
    image = saved(layer, tmp_path / "b.png")
    np.testing.assert_array_equal(image.data, expected)
    assert image.step("X") == pytest.approx(127 if orientation > 4 else 254, rel=1e-3)
    with Image.open(tmp_path / "b.png") as result:
        tags = result.getexif()
    assert (tags.get(274, 1), tags[306], tags[33432]) == (1, exif[306], "Mine")
    if suffix != ".tif" or orientation > 4:
        layer.data = expected  # the user turns it
        np.testing.assert_array_equal(saved(layer, tmp_path / "c.png").data, expected)


def test_imagejs_inverted_lut_is_kept_with_its_values(tmp_path):
    options = {"description": "ImageJ=1.54f\n", "metadata": None, "photometric": "miniswhite"}
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0], **options)
    image = saved(opened(tmp_path / "a.tif")[1], tmp_path / "b.tif")
    np.testing.assert_array_equal(image.data[:, :], STACK[0, 0])
    assert image.inverted == (True,)
    assert read_record(tmp_path / "b.tif") is None


def test_channels_that_napari_takes_for_colours_are_named_and_saved_as_channels(tmp_path):
    pixels = np.moveaxis(makers.planes(4, shape=(32, 40)), 0, -1)
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb", extrasamples=["unspecified"])
    viewer, layer = opened(tmp_path / "a.tif")
    assert "the fourth is left as it is" in Source.of(viewer, layer).describe()
    image = saved(structure(viewer, layer), tmp_path / "b.tif")
    assert image.length("C") == 4
    np.testing.assert_array_equal(image.data[...].take(3, image.axes.index("C")), pixels[..., 3])
