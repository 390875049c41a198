"""The widget's Mix: the task page, and the layer that says where the mix applies."""

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

from napari_elastica import add_decomposition, decompose
from napari_elastica.job import memory
from napari_elastica.smooth import model
from napari_elastica.viewer.decomposition import remixing
from tests.mixing.test_tones import page

PAGE = page()


def expected(mask):
    viewer = ViewerModel()
    return add_decomposition(viewer, viewer.add_image(PAGE), task="page", mix_mask=mask)[0].data


def test_the_task_page_opens_the_mix_and_shows_white_paper(desk):
    image = PAGE[..., 1] / 255
    desk.viewer.add_image(image, name="p")
    desk.pick("clean a page")
    assert desk.widget.sections["Mix"].isExpanded()
    desk.run()
    layer = desk.viewer.layers[desk.seen[-1]]
    assert (layer.name, layer.contrast_limits[1]) == ("p mixed", pytest.approx(1, abs=1e-3))
    np.testing.assert_allclose(layer.data, decompose(image, task="page").mix(white=1), atol=1e-5)
    desk.pick("find spots")
    assert not desk.widget.sections["Mix"].isExpanded()
    assert desk.widget.form.mix.value.white == 0


@pytest.mark.parametrize("kind", ["eager", "large", "lazy", "preview"])
def test_painting_mixes_again_and_solves_nothing(desk, monkeypatch, kind):
    painted = np.zeros(PAGE.shape[:2], np.uint8)
    painted[40:120, 30:150] = 1
    wanted, everywhere = expected(painted), expected(None)
    desk.viewer.add_image(PAGE, name="p")
    desk.pick("clean a page")
    if kind == "lazy":
        monkeypatch.setattr(memory, "needed_bytes", lambda *_: 10**18)
    if kind == "large":
        monkeypatch.setattr(remixing, "_QUICK_VALUES", 12_000)
    labels = desk.viewer.add_labels(np.zeros_like(painted), name="skin")
    desk.widget.form.mix.where.value = labels
    desk.settle()
    if kind != "preview":
        desk.run()

    def check(values):
        desk.settle()
        layer = desk.viewer.layers["p mixed preview" if kind == "preview" else "p mixed"]
        np.testing.assert_allclose(layer.data, values, atol=0.05)
        assert layer.visible and "out of date" not in desk.said

    check(PAGE)
    monkeypatch.setattr(model, "start_solver", lambda *_: 1 / 0)
    labels.data_setitem(np.nonzero(painted), 1)
    check(wanted)
    assert desk.viewer.layers.selection.active is labels
    labels.undo()
    check(PAGE)
    monkeypatch.undo()  # a preview starts anew with another selection
    desk.viewer.layers.remove(labels)
    desk.viewer.layers.selection.active = desk.viewer.layers["p"]
    check(everywhere)


def test_shapes_reach_the_script_and_a_folder(desk, tmp_path):
    (tmp_path / "in").mkdir()
    iio.imwrite(tmp_path / "in/p.png", PAGE)
    (source,) = desk.viewer.open(tmp_path / "in/p.png", plugin="napari")
    desk.pick("clean a page")
    desk.run()
    shapes = desk.widget.form.mix.where.value = desk.viewer.add_shapes()
    desk.settle()
    np.testing.assert_allclose(desk.viewer.layers["p mixed"].data, PAGE, atol=1e-3)
    shapes.add_rectangles([[[40, 30], [120, 150]]])
    desk.settle()
    shown = desk.viewer.layers["p mixed"].data
    assert np.median(shown[50:110, 40:140]) > 250 > shown[130:].max()
    desk.click(desk.widget.files.copy)
    script, scope = QApplication.clipboard().text(), {}
    exec(script.replace("napari.current_viewer() or ", ""), scope)
    np.testing.assert_allclose(scope["layers"][0].data, shown, atol=0.05)
    desk.widget.run_folder(tmp_path / "in", tmp_path / "out")
    desk.settle()
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out/p_mixed.tif"), shown, atol=0.05)
    desk.click(desk.widget.form.reset)
    desk.viewer.layers.selection.active = source
    desk.settle()
    assert desk.widget.form.mix.where.value is None and "Mix" in desk.said
