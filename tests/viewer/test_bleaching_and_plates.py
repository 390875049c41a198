"""The widget's tick box for bleaching, and its way from one well to a plate."""

import numpy as np
import tifffile
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_elastica import decompose, estimate_shading, open_layer
from napari_elastica.steps.bleaching import step
from tests import drawing
from tests.steps.bleaching.movies import movie

FRAMES = movie("move")[::4]
WELLS = drawing.plate("sparse", 8, 96)[0]


def save_plate(folder):
    folder.mkdir()
    for number, well in enumerate(WELLS):
        tifffile.imwrite(folder / f"{number}.tif", well)


def test_the_tick_box_evens_out_and_plots_the_curve(desk):
    form, plot = desk.widget.form, desk.widget.messages.bleaching
    desk.viewer.add_image(FRAMES, name="m")
    form.bleach.value = True
    desk.pick("measure brightness")
    desk.run()
    expected = decompose(FRAMES, task="measure", bleach_axis=0)
    np.testing.assert_array_equal(desk.viewer.layers["m corrected"].data, expected.corrected)
    (curve,) = plot.curves.values()
    assert plot.isVisible()
    np.testing.assert_allclose(curve / 100, expected.parameters.bleach_gains)
    desk.click(desk.widget.files.copy)
    assert "bleach_axis=0" in QApplication.clipboard().text()
    form.bleach.value = False
    desk.settle()
    assert "Changed since: Bleaching" in desk.said
    assert not plot.isVisible()


def test_the_preview_measures_once_and_a_run_sees_edits(desk, monkeypatch):
    calls, measure = [], step.measure_curve
    monkeypatch.setattr(step, "measure_curve", lambda channel: calls.append(1) or measure(channel))
    layer = desk.viewer.add_image(np.tile(FRAMES, (8, 1, 1)), name="m")
    desk.widget.form.bleach.value = desk.widget.actions.preview.value = True
    desk.settle()
    calls.clear()
    desk.type("noise_level", "12")
    desk.viewer.dims.set_current_step(0, 5)
    desk.settle()
    assert not calls
    (before,) = desk.widget.messages.bleaching.curves.values()
    layer.data[12] = layer.data[17]
    desk.run()
    (after,) = desk.widget.messages.bleaching.curves.values()
    assert after[12] < 60 < 95 < before[12]


def test_a_still_image_says_that_it_has_no_frames(desk):
    desk.widget.form.bleach.value = True
    desk.run()
    assert "no frames or planes" in desk.said


def test_one_well_leads_to_its_folder(desk, tmp_path, monkeypatch):
    save_plate(tmp_path / "plate")
    open_layer(desk.viewer, tmp_path / "plate" / "0.tif")
    desk.pick("flatten a plate or a mosaic")

    def choose(_, title, start):
        return start if title == "Folder of images" else str(tmp_path / "out")

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", choose)
    desk.press("Run folder…")
    expected = decompose(WELLS[0], shading=estimate_shading(WELLS)).corrected
    found = tifffile.imread(tmp_path / "out" / "0_corrected.tif")
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_run_folder_says_that_a_plate_got_one_shading(desk, tmp_path):
    save_plate(tmp_path / "plate")
    desk.pick("measure brightness")
    desk.widget.run_folder(tmp_path / "plate", tmp_path / "out")
    desk.settle()
    assert "8 images got the shared one" in desk.status
