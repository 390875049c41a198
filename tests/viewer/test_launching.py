"""What ``napari-elastica view`` opens."""

import numpy as np
import pytest

from napari_elastica.viewer import launching, opening
from tests import makers


def test_each_scene_and_named_channel_is_a_layer_and_the_first_scene_shows(
    qtbot, tmp_path, monkeypatch
):
    pixels, said = makers.planes(4, 3, 2), []
    makers.nd2(tmp_path / "a.nd2", pixels, ["A", "B", "C"])
    monkeypatch.setattr(opening, "_MAX_SCENES", 2)
    monkeypatch.setattr(launching, "show_warning", said.append)
    viewer, _ = launching.open_window(tmp_path / "a.nd2", run=False)
    try:
        shown = [layer for layer in viewer.layers if layer.visible]
        assert [layer.name for layer in shown] == ["a A dye 0", "a A dye 1"]
        assert set(viewer.layers.selection) == set(shown)
        layer = viewer.layers["a B dye 1"]
        np.testing.assert_array_equal(layer.data, pixels[:, 1, 1])
        assert layer.scale.tolist() == [0.25, 0.5, 0.5]
        assert layer.colormap.colors[-1].tolist() == [0, 1, 0, 1]
        assert (len(viewer.layers), said) == (4, ["a.nd2 holds 3 images. The first 2 are open."])
    finally:
        viewer.close()


def test_a_file_that_gives_no_image_is_named_before_a_window_opens(tmp_path):
    (tmp_path / "a.npy").write_text("no image")
    with pytest.raises(ValueError, match=r"a\.npy: cannot be read"):
        launching.open_window(tmp_path / "a.npy", run=False)
