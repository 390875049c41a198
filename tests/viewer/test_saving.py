"""Results out of the viewer: the Save button, napari's writer and Run folder."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image, ImageCms
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel

from napari_elastica import add_decomposition, decompose
from napari_elastica.files.formats import read_image
from napari_elastica.storage.records import read_record
from napari_elastica.viewer.decomposition.axes import axis_letters
from tests import makers

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture
def save(desk, monkeypatch):
    """Press a button, and answer its dialog. Returns the path that the dialog offered."""

    def press(path, kind="", button=desk.widget.files.save_result):
        offered = []

        def dialog(_parent, _title, offer, kinds, *_):
            offered.append(offer)
            return str(path), next(one for one in kinds.split(";;") if kind in one)

        monkeypatch.setattr(QFileDialog, "getSaveFileName", dialog)
        desk.click(button)
        desk.settle()
        return offered[0]

    return press


def rounded(values, dtype):
    return np.rint(values).clip(0, np.iinfo(dtype).max).astype(dtype)


@pytest.mark.parametrize("colours", [3, 4])
def test_a_photo_is_saved_as_a_photo(desk, save, image, tmp_path, colours):
    photo = rounded(255 * np.dstack([image, image / 2, 1 - image, image > 0.3]), np.uint8)
    Image.fromarray(photo[..., :colours]).save(tmp_path / "p.png", icc_profile=PROFILE)
    desk.viewer.open(tmp_path / "p.png", plugin="napari")
    desk.widget.form.preset.value = "photo"
    desk.run()
    assert save(tmp_path / "clean", "PNG") == str(tmp_path / "p_denoised.png")
    expected = decompose(photo[..., :3], rgb=True, preset="photo").denoised
    with Image.open(tmp_path / "clean.png") as saved:
        np.testing.assert_array_equal(np.array(saved)[..., :3], rounded(expected, np.uint8))
        np.testing.assert_array_equal(np.array(saved)[..., 3:], photo[..., 3:colours])
        assert saved.info["icc_profile"] == PROFILE
    assert read_record(tmp_path / "clean.png")["part"] == "denoised"
    before = (tmp_path / "p.png").read_bytes()
    save(tmp_path / "p.png")
    assert "is the source image" in desk.status
    save(tmp_path / "clean", "PNG")  # the dialog did not ask about clean.png
    assert "exists" in desk.status
    assert (tmp_path / "p.png").read_bytes() == before


def test_channels_are_saved_as_one_file_with_their_axes_and_sizes(desk, save, image, tmp_path):
    desk.viewer.layers.clear()
    stack = rounded(1000 * np.array([[image + 1, image + 2]] * 3), np.uint16)
    options = {"scale": (30, 250, 250), "units": ("s", "nm", "nm"), "colormap": ["red", "green"]}
    desk.viewer.add_image(stack, channel_axis=1, name=["actin", "dna"], **options)
    desk.viewer.layers.select_all()
    desk.run()
    parts = np.stack([desk.viewer.layers[f"{name} structure"].data for name in ("actin", "dna")], 1)
    save(tmp_path / "s.tif")
    saved = read_image(tmp_path / "s.tif")
    assert (saved.axes, saved.step("T"), saved.step("X")) == ("TCYX", 30, 0.25)
    assert saved.channels == (("actin", (255, 0, 0)), ("dna", (0, 255, 0)))
    np.testing.assert_array_equal(saved.data[:, :], rounded(parts, np.uint16), strict=True)
    save(tmp_path / "s.tif", "OME-TIFF in float32")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "s.tif"), parts, strict=True)


def test_layers_that_are_not_one_image_get_a_file_each(desk, save, image, tmp_path):
    desk.viewer.add_image(image[:30], name="b/c")
    desk.viewer.layers.select_all()
    desk.run()
    save(tmp_path / "s.tif")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s_1_a.tif", "s_2_b_c.tif"]


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_naparis_writer_keeps_the_type_and_the_record(image, tmp_path, suffix):
    viewer, path = ViewerModel(), tmp_path / f"r{suffix}"
    layer = add_decomposition(viewer, viewer.add_image(rounded(200 * image, np.uint8)))[0]
    assert layer.save(str(path), plugin="napari-elastica") == [str(path)]
    saved = np.asarray(read_image(path).data[:, :])
    assert saved.dtype == np.uint8
    assert abs(saved - layer.data).mean() < (2 if suffix == ".jpg" else 0.3)
    assert read_record(path)["part"] == "structure"


@pytest.mark.parametrize(
    ("labels", "units", "letters"),
    [
        ("-4 -3 -2 -1", "s um um um", "TZYX"),
        ("-3 -2 -1", "pixel pixel pixel", "QYX"),
        ("y x c", "pixel pixel pixel", "YXC"),
        ("z x", "um um", "YX"),
    ],
)
def test_axes_are_told_from_labels_and_units(labels, units, letters):
    layer = ViewerModel().add_image(np.zeros((5,) * len(letters)), units=units.split())
    assert axis_letters(labels.split(), layer.units) == letters


def test_settings_get_their_extension(desk, save, tmp_path):
    save(tmp_path / "mine", button=desk.widget.files.save)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.json"]


def test_run_folder_takes_a_format_a_type_and_overwrites_when_told(desk, image, tmp_path):
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "b.tif", rounded(900 * image, np.uint16))
    files = desk.widget.files
    files.format.value, files.dtype.value = "imagej", "input"
    for size, overwrite, said in ((30, 0, "1 done"), (40, 0, "tick Overwrite"), (40, 1, "1 done")):
        desk.widget.form.controls["shading_size"].value, files.overwrite.value = size, overwrite
        desk.widget.run_folder(folder, tmp_path / "out")
        desk.settle()
        assert said in desk.status
    with tifffile.TiffFile(tmp_path / "out" / "b_structure.tif") as saved:
        assert (saved.is_imagej, saved.series[0].dtype) == (True, np.uint16)


def test_each_saved_channel_has_its_own_layers_name(desk, save, tmp_path):
    pixels, layers = makers.planes(1, 2, 2), desk.viewer.layers
    makers.nd2(tmp_path / "a.nd2", pixels, ["A", "B"])
    layers.clear()
    first, second, *_ = desk.viewer.open(tmp_path / "a.nd2", plugin=None)
    layers.move(1, 0)
    layers.selection = {first, second}
    desk.run()
    parts = [layers[f"{one.name} structure"].data for one in (second, first)]
    first.name = 'my "GFP"'
    save(tmp_path / "s.tif", "OME-TIFF in float32")
    assert [one.name for one in read_image(tmp_path / "s.tif").channels] == [
        "a B dye 1",
        first.name,
    ]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "s.tif"), parts)


def test_names_reach_notifications_and_labels_as_text(desk, notices, tmp_path):
    layer = desk.viewer.layers["a"]
    desk.run()
    desk.viewer.add_image(layer.data, name="&lt;<h1>b")
    desk.viewer.layers.select_all()
    desk.click(desk.widget.files.save_result)
    assert "'&lt;<h1>b'" in desk.status
    (tmp_path / "<b>.tif").mkdir()
    with pytest.raises(OSError, match="is a folder") as caught:
        layer.save(str(tmp_path / "<b>.tif"), plugin="napari-elastica")
    for message, name in ((notices[-1].message, "&lt;<h1>b"), (str(caught.value), "<b>.tif")):
        assert name in message.replace("\u2060", "")
        assert not Qt.mightBeRichText(message)
    for label in desk.widget.native.findChildren(QLabel):
        assert "<h1>" not in label.toolTip()
        assert "<h1>" not in label.text() or label.textFormat() == Qt.TextFormat.PlainText
