"""Labels and Shapes layers as masks."""

import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

from napari_elastica import add_decomposition, decompose
from napari_elastica.viewer.decomposition.mask import with_mask
from napari_elastica.viewer.decomposition.source import Source

BOX = np.zeros((60, 72), bool)
BOX[10:41, 20:61] = True


def mask_of(viewer, layer, mask, level=0):
    made = with_mask(viewer, Source.of(viewer, layer, level), mask).mask
    return made[(slice(None),) * len(made.shape)]


@pytest.mark.parametrize("kind", ["array", "labels", "shapes"])
def test_a_layer_is_the_same_as_its_array_whatever_its_place_and_units(image, kind):
    viewer, stack = ViewerModel(), np.stack([image, 2 * image])
    source = viewer.add_image(stack, scale=(1, 2, 2), translate=(0, 6, 0), units=("um",) * 3)
    place = {"scale": (2000, 2000), "translate": (26_000, 40_000), "units": ("nm", "nm")}
    mask = {
        "array": lambda: BOX,
        "labels": lambda: viewer.add_labels(np.full((31, 41), 7), **place),
        "shapes": lambda: viewer.add_shapes([[[0, 0], [30, 40]]], **place),
    }[kind]()
    layer = add_decomposition(viewer, source, mask=mask)[0]
    np.testing.assert_array_equal(layer.data, decompose(stack, mask=BOX).structure)


def test_a_mask_follows_a_coarser_level(image):
    viewer = ViewerModel()
    source = viewer.add_image([image, image[::3, ::3]])
    found = mask_of(viewer, source, viewer.add_labels(BOX), level=1)
    np.testing.assert_array_equal(found, BOX[1::3, 1::3])


def test_each_plane_takes_the_nearest_shapes_and_an_ellipse_is_round():
    viewer = ViewerModel()
    source = viewer.add_image(np.zeros((6, 60, 72)))
    corners = np.array([[10, 20], [10, 60], [40, 60], [40, 20]])
    drawn = [np.insert(corners, 0, plane, axis=1) for plane in (1, 4)]
    found = mask_of(viewer, source, viewer.add_shapes(drawn, shape_type=["rectangle", "ellipse"]))
    np.testing.assert_array_equal(found[:3], [BOX] * 3)
    y, x = np.mgrid[:60, :72]
    radius = np.hypot((y - 25) / 15, (x - 40) / 20)
    assert found[3:, radius < 0.97].all()
    assert not found[3:, radius > 1.06].any()


def test_what_is_no_mask_is_refused(image):
    viewer = ViewerModel()
    source = viewer.add_image(image)
    for mask, cause in (
        (viewer.add_labels(0 * BOX), "is empty"),
        (viewer.add_shapes([[[0, 0], [9, 9]]], shape_type="line"), "is empty"),
        (viewer.add_points(), "not Points"),
    ):
        with pytest.raises((TypeError, ValueError), match=cause):
            add_decomposition(viewer, source, mask=mask)


def test_the_widget_previews_a_mask_while_it_is_painted(desk, image):
    panel = desk.widget.input
    assert not panel.mask.native.isVisible()
    labels = desk.viewer.add_labels(BOX.astype(int), name="inside")
    panel.mask.value = labels
    desk.widget.actions.preview.value = True
    desk.settle()
    labels.paint((50, 10), 1)
    desk.settle()
    assert labels.data[50, 10]
    expected = decompose(image, mask=labels.data).structure
    assert desk.seen == ["a", "a structure preview", "inside"]
    np.testing.assert_array_equal(desk.viewer.layers[1].data, expected)
    desk.click(desk.widget.files.copy)
    assert "mask=viewer.layers['inside']" in QApplication.clipboard().text()
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.viewer.layers.remove(labels)
    desk.run()
    expected = decompose(image).structure
    np.testing.assert_array_equal(desk.viewer.layers["a structure"].data, expected)
