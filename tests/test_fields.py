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
from tests.test_layers import GEOMETRY

((TILES, _, _),) = samples.mosaic()


def seams(joined):
    """The step between the columns at the tiles' edges, against the mean."""
    return abs(joined[:, 84:-1:85].mean() - joined[:, 85::85].mean()) / joined.mean()


def test_the_guides_mosaic_loses_its_seams_and_its_estimate_serves_another_layer(desk):
    layers, panel = desk.viewer.layers, desk.widget.input
    desk.widget.form.shading.value = "shared"
    assert not desk.widget.actions.run.enabled
    assert "choose a Flat field" in panel.note.value
    desk.viewer.add_image(TILES, name="tiles")
    desk.run()
    shading = estimate_shading(TILES)
    np.testing.assert_array_equal(layers["tiles gain"].data, shading.gain)
    assert desk.seen[-1] == "tiles structure"
    exec(guide_scripts()[2], {"viewer": desk.viewer})
    assert seams(layers["joined tiles structure"].data) < seams(montage(TILES)) / 3
    desk.viewer.add_image(TILES[3], name="one")
    panel.flat.value, panel.dark.value = layers["tiles gain"], layers["tiles offset"]
    desk.run()
    expected = decompose(TILES[3], shading=shading).structure
    np.testing.assert_array_equal(layers["one structure"].data, expected)


def test_layers_as_flat_and_dark_field(desk, image, tmp_path):
    panel, light = desk.widget.input, np.linspace(50, 90, 72) * np.ones((60, 1))
    panel.flat.value = desk.viewer.add_image(light, name="flat")
    panel.dark.value = desk.viewer.add_image(0 * light + 0.1, name="dark")
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.widget.form.shading.value = "shared"
    desk.run()
    expected = decompose(image, shading=Shading.from_fields(light, 0.1)).structure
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
