"""One shading for all planes, in the widget and as layers."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication
from skimage.util import montage

from docs.screenshots import guide_scripts
from napari_elastica import Shading, add_decomposition, decompose, estimate_shading
from napari_elastica.viewer import samples
from tests import makers
from tests.viewer.test_layers import GEOMETRY

((TILES, _, _),) = samples.mosaic()


def seams(joined):
    """The step between the columns at the tiles' edges, against the mean."""
    return abs(joined[:, 84:-1:85].mean() - joined[:, 85::85].mean()) / joined.mean()


def test_the_guides_mosaic_loses_its_seams_and_its_estimate_serves_another_layer(desk):
    layers, panel = desk.viewer.layers, desk.widget.input
    desk.pick("flatten a plate or a mosaic")
    assert not desk.widget.actions.run.enabled
    assert "choose a Flat field" in panel.note.value
    desk.viewer.add_image(TILES, name="tiles")
    desk.run()
    shading = estimate_shading(TILES)
    np.testing.assert_array_equal(layers["tiles gain"].data, shading.gain)
    assert desk.seen[-1] == "tiles corrected"
    exec(guide_scripts()[1], {"viewer": desk.viewer})
    assert seams(layers["joined tiles corrected"].data) < seams(montage(TILES)) / 3
    desk.viewer.add_image(TILES[3], name="one")
    panel.flat.value, panel.dark.value = layers["tiles gain"], layers["tiles offset"]
    desk.run()
    expected = decompose(TILES[3], shading=shading).corrected
    np.testing.assert_array_equal(layers["one corrected"].data, expected)


def test_layers_as_flat_and_dark_field(desk, image, tmp_path):
    panel, illumination = desk.widget.input, np.linspace(50, 90, 72) * np.ones((60, 1))
    panel.flat.value = desk.viewer.add_image(illumination, name="flat")
    panel.dark.value = desk.viewer.add_image(0 * illumination + 0.1, name="dark")
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.widget.form.shading.value = "shared"
    desk.run()
    expected = decompose(image, shading=Shading.from_fields(illumination, 0.1)).structure
    np.testing.assert_array_equal(desk.viewer.layers["a structure"].data, expected)
    desk.click(desk.widget.files.copy)
    assert "from_fields(viewer.layers['flat'].data, view" in QApplication.clipboard().text()
    tifffile.imwrite(tmp_path / "b.tif", image)
    desk.widget.run_folder(tmp_path, tmp_path / "out")
    desk.settle()
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "b_structure.tif"), expected)


def test_add_decomposition_takes_a_shading_or_estimates_one():
    viewer = ViewerModel()
    source = viewer.add_image(TILES[::2], name="t", **GEOMETRY)
    estimated = add_decomposition(viewer, source, shading="shared", plane=[1])[0].data
    gain = viewer.layers["t gain"]
    assert gain.data_to_world((5, 9)) == pytest.approx(source.data_to_world((0, 5, 9))[1:])
    given = add_decomposition(viewer, source, shading=estimate_shading(TILES[::2]), plane=[1])
    np.testing.assert_array_equal(given[0].data, estimated)
    add_decomposition(viewer, source, plane=[1])
    assert gain not in viewer.layers


def write_mosaic(path):
    """The tiles in rows of four, which overlap."""
    corners = [(70 * (m // 4), 70 * (m % 4)) for m in range(len(TILES))]
    tiles = np.rint(TILES / TILES.max() * 3000).clip(0).astype(np.uint16)
    blocks = [({"Y": y, "X": x, "M": m}, tiles[m]) for m, (y, x) in enumerate(corners)]
    makers.czi(path, blocks)
    return tiles, corners


@pytest.mark.parametrize("measured", [False, True])
def test_a_mosaics_tiles_are_corrected_and_then_joined(desk, tmp_path, measured):
    tiles, corners = write_mosaic(tmp_path / "m.czi")
    shading, layers = estimate_shading(tiles), desk.viewer.layers
    if measured:
        flat = np.linspace(50, 90, tiles.shape[2]) * np.ones((tiles.shape[1], 1))
        desk.widget.input.flat.value = desk.viewer.add_image(flat)
        shading = Shading.from_fields(flat)
    (layer,) = desk.viewer.open(tmp_path / "m.czi", plugin=None)
    desk.widget.form.shading.value, desk.widget.actions.part.value = "shared", "corrected"
    desk.run()
    expected = np.zeros(layer.data.shape)
    corrected = decompose(tiles, shading=shading).corrected
    for tile, (y, x) in zip(corrected, corners, strict=True):
        expected[y : y + len(tile), x : x + len(tile)] = tile
    whole = np.s_[: corners[-1][0], :]  # the last row may not be full
    np.testing.assert_allclose(layers["m corrected"].data[whole], expected[whole], rtol=1e-3)
    if not measured:
        np.testing.assert_array_equal(layers["m gain"].data, shading.gain)
        layer.data = layer.data + 1
        with pytest.raises(ValueError, match="no longer those of its file"):
            add_decomposition(desk.viewer, layer, shading="shared")


def test_the_mask_reaches_the_estimate_and_run_folder(desk, rng, tmp_path):
    mask, illumination = np.ones((48, 64), np.uint8), np.linspace(0.6, 1.4, 64)
    mask[30:44, 6:30] = 0
    fields = rng.poisson(rng.uniform(200, 900, (12, 1, 1)) * illumination, (12, 48, 64))
    barred = np.where(mask, fields, 4095).astype(np.uint16)
    labels = desk.viewer.add_labels(mask)
    desk.viewer.add_image(barred, name="b")
    desk.widget.input.mask.value, desk.widget.form.shading.value = labels, "shared"
    desk.run()
    gain = desk.viewer.layers["b gain"].data
    np.testing.assert_allclose(gain[mask > 0], (illumination * mask)[mask > 0], rtol=0.05)
    (tmp_path / "in").mkdir()
    for number, field in enumerate(barred):
        tifffile.imwrite(tmp_path / f"in/{number}.tif", field)
    desk.viewer.add_image(barred[0])  # one plane, which Run itself refuses
    desk.widget.run_folder(tmp_path / "in", tmp_path / "out")
    desk.settle()
    assert "12 done" in desk.status
    found = Shading.load(next((tmp_path / "out").glob("shading*"))).gain
    np.testing.assert_allclose(found[mask > 0], gain[mask > 0], rtol=0.01)
    assert (tifffile.imread(tmp_path / "out/0_structure.tif")[mask == 0] == 4095).all()
