"""The widget says so when a result no longer holds, and leaves no draft behind."""

import numpy as np
import pytest

from napari_elastica import decompose
from napari_elastica.viewer.decomposition import remixing
from napari_elastica.viewer.sections import mixing
from napari_elastica.viewer.window import edits


def with_mask(desk, image):
    mask = desk.viewer.add_labels(np.ones(image.shape, np.uint8))
    mask.paint((10, 10), 0)
    mask.paint((30, 30), 0)
    mask.undo()
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.widget.input.mask.value = mask
    desk.settle()
    return mask


def in_place(layer):
    layer.data[:9] = 0
    layer.refresh()


@pytest.mark.parametrize("when", ["during", "after", "elsewhere"])
def test_each_kind_of_edit_is_noticed(desk, image, monkeypatch, when):
    layer, mask = desk.viewer.layers["a"], with_mask(desk, image)
    other = desk.viewer.add_image(image + 1, name="b")
    mask.visible = False
    for label, summed, edit in (
        ("the image", 0, lambda: setattr(layer, "data", image[::-1].copy())),
        ("the image", 2**24, lambda: in_place(layer)),
        ("Mask", 0, mask.redo),
        ("Mask", 0, mask.undo),
        ("Mask", 0, lambda: mask.paint((40, 50), 0)),
        ("Mask", 0, lambda: setattr(mask, "translate", (2, 3))),
        ("Mask", 0, lambda: setattr(layer, "translate", (1, 1))),
    ):
        monkeypatch.setattr(edits, "_MAX_SUMMED_BYTES", summed)
        desk.viewer.layers.selection.active = layer
        desk.click(desk.widget.actions.run)
        if when != "during":
            desk.settle()
            assert "out of date" not in desk.said
        if when == "elsewhere":
            desk.viewer.layers.selection.active = other
            desk.settle()
        edit()
        desk.viewer.layers.selection.active = layer
        desk.settle()
        assert f"out of date. Changed since: {label}." in desk.said


def test_looking_around_is_no_edit(desk, image):
    layer = desk.viewer.layers["a"]
    layer.data = np.stack([image, image + 1])
    mask = with_mask(desk, layer.data[0])
    desk.run()
    desk.viewer.dims.set_current_step(0, 1)
    mask.visible, mask.opacity, layer.name = False, 0.2, "renamed"
    layer.refresh()
    desk.settle()
    assert "out of date" not in desk.said


def test_the_image_may_gain_or_lose_an_axis(desk, image):
    for pixels in (np.stack([image] * 3), image):
        desk.run()
        desk.viewer.layers["a"].data = pixels
        desk.settle()
        assert "Changed since: the image, what is solved." in desk.said


@pytest.mark.parametrize("then", ["rename", "rename and cancel", "keep", "remove the source"])
def test_a_draft_that_is_handed_over_gets_its_full_mix(desk, image, monkeypatch, then):
    monkeypatch.setattr(remixing, "_QUICK_VALUES", 500)
    monkeypatch.setattr(mixing, "_REST", 60)
    desk.pick("split a picture")
    desk.widget.form.shading.value = "additive"
    desk.run()
    slider, layers = desk.widget.form.mix.sliders["smooth"], desk.viewer.layers
    slider.value = 10
    desk.until(lambda: "a mixed" in layers)
    layer = layers["a mixed"]
    assert layer.data.shape != image.shape
    if then == "keep":
        desk.widget.form.keep.value = True
        desk.click(desk.widget.actions.run)
        desk.until(lambda: not desk.widget.runner.lane.is_busy)
    elif then == "remove the source":
        layers.remove("a")
    else:
        layer.name = "my look"
    if then == "rename":
        monkeypatch.setattr(mixing, "_REST", 0)
        slider.value = 30
    else:
        desk.widget.cancel()
    desk.settle()
    assert layer in layers
    assert layer.name == ("my look" if "rename" in then else "a mixed")
    assert tuple(layer.scale) == (1, 1)
    np.testing.assert_allclose(layer.data, decompose(image, preset="cartoon").mix(0.5), atol=1e-5)
