"""The real widget in a real window."""

import gc
import weakref
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManifest
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication, QFileDialog
from vispy.gloo.glir import GlirParser

from benchmarks.walk import FIRST_SCREEN, Walk
from napari_elastica import Parameters, decompose, scenes
from napari_elastica.blocks import region
from napari_elastica.job.settings import Settings
from napari_elastica.parameters import METHODS
from napari_elastica.smooth.model import SmoothModel
from napari_elastica.viewer.launching import open_window
from napari_elastica.viewer.widget import ElasticaWidget
from tests.files.test_files import HYPERSTACKS, STACK
from tests.files.test_settings import ITS_MEANING, VERSION_1
from tests.helpers import psnr
from tests.session import Session
from tests.viewer.test_layers import GEOMETRY


def test_run_adds_four_layers_and_reports(user, image):
    noise = user.widget.form.controls["noise_level"].text.native.placeholderText()
    assert float(noise) == pytest.approx(12 / 255, rel=0.15)
    user.run()
    parts = decompose(image)
    assert user.names == ["a", "a structure", "a smooth", "a oscillatory", "a reconstructed"]
    np.testing.assert_array_equal(user.viewer.layers["a smooth"].data, parts.smooth)
    assert f"{parts.num_iter} iterations" in user.status
    assert len(user.widget.compare.plot.changes) == parts.num_iter
    user.viewer.layers.selection.active = user.viewer.layers["a smooth"]
    user.run()
    assert len(user.names) == 5
    user.widget.form.keep.value = user.widget.form.parts["denoised"].value = True
    user.run()
    assert len(user.names) == 10


def test_run_sees_pixels_that_were_changed_in_place(desk):
    data = desk.viewer.layers["a"].data
    data *= 40
    desk.run()
    np.testing.assert_array_equal(desk.viewer.layers["a structure"].data, decompose(data).structure)


def test_parts_form_during_a_run_and_cancel_takes_them_away(user):
    user.start_endless_run()
    forming = user.viewer.layers["a structure"]
    first = forming.data
    user.until(lambda: forming.data is not first)
    assert user.widget.actions.progress.native.isVisible()
    assert not user.widget.actions.run.enabled
    user.click(user.widget.actions.cancel)
    assert (user.names, user.status) == (["a"], "Cancelled.")
    user.settle()
    user.run()
    assert len(user.names) == 5


def test_cancel_keeps_the_last_result(desk):
    desk.run()
    before = [layer.data for layer in desk.viewer.layers]
    desk.start_endless_run()
    desk.until(lambda: desk.viewer.layers[1].data is not before[1])
    desk.click(desk.widget.actions.cancel)
    assert all(layer.data is data for layer, data in zip(desk.viewer.layers, before, strict=True))


def test_preview_during_a_run_shows_the_last_of_many_changes(user, image):
    user.start_endless_run()
    user.widget.actions.preview.value = True
    control = user.widget.form.controls["weakest_edge"]
    for step in range(1, 20):
        control.slider.value = step
        QApplication.processEvents()
    user.until(lambda: user.widget.previewer.lane.is_quiet)
    expected = decompose(image, Parameters(weakest_edge=control.value)).structure
    np.testing.assert_array_equal(user.viewer.layers["a structure preview"].data, expected)
    assert user.widget.runner.lane.is_busy
    user.widget.actions.preview.value = False
    assert "a structure preview" not in user.names


@pytest.mark.parametrize("victim", ["a", "a smooth", "all"])
def test_deleting_a_layer_stops_the_run(user, victim, notices):
    user.start_endless_run()
    if victim == "all":
        user.viewer.layers.select_all()
        user.viewer.layers.remove_selected()
    else:
        user.viewer.layers.remove(victim)
    user.until(lambda: user.status == "Cancelled.")
    user.settle()
    assert user.names == (["a"] if victim == "a smooth" else [])
    assert user.widget.actions.run.enabled == (victim == "a smooth")
    assert not notices


@pytest.mark.parametrize("what", ["window", "dock"])
def test_closing_stops_the_run(user, what):
    user.start_endless_run()
    user.widget.actions.preview.value = True
    if what == "window":
        user.viewer.close()
    else:
        user.viewer.window.remove_dock_widget(user.widget.native)
    user.settle()
    if what == "dock":
        assert user.names == ["a"]
        user.viewer.add_image(np.eye(9))


def test_a_widget_that_was_never_docked_can_be_collected(qtbot):
    widget = ElasticaWidget(ViewerModel())
    qtbot.waitUntil(lambda: widget.is_quiet, timeout=60_000)
    reference = weakref.ref(widget)
    widget = None
    qtbot.waitUntil(lambda: gc.collect() >= 0 and reference() is None)


@pytest.mark.parametrize("after_a_run", [False, True])
def test_layers_are_deleted_in_the_canvas_own_opengl_context(user, monkeypatch, after_a_run):
    if after_a_run:
        user.run()
    user.qtbot.wait(100)
    canvas, current, parse = user.viewer.window._qt_viewer.canvas.native, [], GlirParser.parse

    def watched(parser, commands):
        current.append(QOpenGLContext.currentContext() is canvas.context())
        parse(parser, commands)

    monkeypatch.setattr(GlirParser, "parse", watched)
    collect = gc.collect  # napari's last step before it sends the commands
    with monkeypatch.context() as patch:
        patch.setattr(gc, "collect", lambda: (collect(), canvas.doneCurrent()))
        user.viewer.layers.pop()
        user.viewer.layers.clear()
    assert current
    assert all(current)


def test_a_short_walk_of_random_actions(user):
    assert Walk(user.viewer, user.widget, seed=1, shrink=16).take(25) == []
    assert Walk(user.viewer, user.widget, seed=2, shrink=16).take(25, among=FIRST_SCREEN) == []


@pytest.mark.parametrize("other", [None, {"scale": (250, 1, 1), "units": ("nm",) * 3}])
def test_the_plane_that_is_shown_is_solved_whatever_the_units(user, rng, other):
    user.viewer.layers.clear()
    if other:
        user.viewer.add_image(np.zeros((16, 4, 4)), rgb=False, **other)
    units = ("um", "um", "um") if other else ("um", "nm", "nm")
    stack = 100 * np.arange(8)[:, None, None] + rng.normal(0, 1, (8, 24, 24))
    source = user.viewer.add_image(stack, name="s", scale=(0.5, 9, 9), units=units)
    user.widget.actions.preview.value = True
    for step in (1, 5, 3):
        user.viewer.dims.set_current_step(0, step)
        user.settle()
        shown = source._slice.image.raw.mean()
        assert user.viewer.layers["s structure preview"].data.mean() == pytest.approx(shown, abs=5)
    user.widget.input.scope.value = "this plane"
    user.run()
    assert user.viewer.layers["s structure"].data.mean() == pytest.approx(shown, abs=5)


def test_a_stack_keeps_the_units_and_the_place_of_axes_that_its_source_lacks(user, image):
    user.viewer.layers.clear()
    user.viewer.add_image(np.stack([image] * 5), scale=(2, 1, 1), units=("s", "um", "um"))
    user.viewer.add_image(image, units=("um", "um"))
    user.click(user.widget.compare.sweep)
    user.settle()
    assert user.viewer.dims.units[1:] == user.viewer.layers[0].units
    assert not user.viewer.layers[-1]._slice.empty


def test_run_is_off_for_other_layers_and_says_why(desk):
    for add, why in (
        (lambda: desk.viewer.add_labels(np.eye(9, dtype=int)), "is a Labels layer"),
        (desk.viewer.add_points, "is a Points layer"),
        (desk.viewer.layers.selection.clear, "Select an image"),
    ):
        add()
        assert not desk.widget.actions.run.enabled
        assert why in desk.widget.input.note.value
    desk.widget.input.layer.value = desk.viewer.layers["a"]
    assert desk.widget.actions.run.enabled


def test_an_error_in_the_worker_is_a_notification(desk, notices, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(SmoothModel, "split", lambda *_: 1 / 0)
        desk.run()
    assert [notice.message for notice in notices] == ["Elastica: division by zero"]
    desk.run()
    assert len(desk.names) == 5


@pytest.mark.parametrize(
    ("name", "text"),
    [("alpha_0", "-1"), ("noise_level", "nan"), ("tau", "0,5"), ("mirrors", "1.5")],
)
def test_a_bad_number_is_refused_and_changes_nothing(desk, notices, name, text):
    desk.type(name, text)
    assert name.replace("noise_level", "Noise") in notices[0].message
    assert desk.widget.form.settings() == Settings(task="automatic")


def test_stacks_by_plane_with_a_preview_that_follows_the_slider(user, image):
    stack = np.stack([image, 2 * image, image[::-1], image + 1, image])
    source, whole = user.viewer.add_image(stack, name="s"), decompose(stack)
    user.widget.actions.preview.value = True
    for plane in (1, 3):
        user.viewer.dims.set_current_step(0, plane)
        user.settle()
        preview = user.viewer.layers["s structure preview"]
        np.testing.assert_array_equal(preview.data[0], whole.structure[plane])
        assert preview.translate[0] == plane
    user.widget.input.scope.value = "this plane"
    user.run()
    np.testing.assert_array_equal(user.viewer.layers["s smooth"].data[0], whole.smooth[3])
    user.widget.input.scope.value = "this volume (3-D)"
    user.run()
    np.testing.assert_array_equal(
        user.viewer.layers["s smooth"].data, decompose(stack, axes=(0, 1, 2)).smooth
    )
    user.widget.input.scope.value = "all planes"
    source.axis_labels = "zyx"
    user.viewer.dims.order = (1, 0, 2)
    assert "axes z, x: 5 × 72" in user.widget.input.note.value


def test_a_zoomed_preview_of_a_pyramid_level_covers_what_is_visible(user, monkeypatch):
    monkeypatch.setattr(region, "_BUDGET", 60_000)
    image = scenes.ellipses(800).noisy(10)
    user.viewer.add_image([image, image[::2, ::2]], name="p")
    user.widget.input.level.value = 1
    user.widget.actions.preview.value = True
    user.viewer.scene.camera.center, user.viewer.scene.camera.zoom = (250, 550), 4
    user.until(
        lambda: "p structure preview" in user.names and user.viewer.layers[-1].translate[1] > 300
    )
    preview = user.viewer.layers[-1]
    (top, left), (height, width) = ((preview.translate - 0.5) / 2).astype(int), preview.data.shape
    assert top < 125 < top + height
    assert left < 275 < left + width
    full = decompose(image[::2, ::2]).structure
    assert psnr(preview.data, full[top : top + height, left : left + width]) > 33


def test_the_grid_comes_and_goes_in_one_click(user):
    user.run()
    other = user.viewer.add_points()
    user.viewer.layers.selection.active = user.viewer.layers["a"]
    before = [layer.visible for layer in user.viewer.layers]
    user.click(user.widget.actions.grid)
    assert user.viewer.canvas.grid.enabled
    assert [layer for layer in user.viewer.layers if not layer.visible] == [other]
    user.click(user.widget.actions.grid)
    assert not user.viewer.canvas.grid.enabled
    assert [layer.visible for layer in user.viewer.layers] == before


def test_the_grid_gives_source_and_result_one_contrast(user):
    user.run()
    source, structure = user.viewer.layers["a"], user.viewer.layers["a structure"]
    source.contrast_limits, before = (0.2, 0.6), list(structure.contrast_limits)
    for limits in (source.contrast_limits, before):
        user.click(user.widget.actions.grid)
        assert structure.contrast_limits == pytest.approx(limits)


def test_scores_and_methods_against_a_reference(desk, image, notices):
    clean = scenes.ellipses(72).clean[:60]
    desk.widget.compare.reference.value = desk.viewer.add_image(clean)
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.run()
    assert (
        f"reconstructed: PSNR {psnr(decompose(image).reconstructed, clean):.2f} dB, SSIM 0.9"
        in desk.widget.compare.scores.value
    )
    desk.click(desk.widget.compare.compare)
    desk.settle()
    stack = desk.viewer.layers["a structure by method"]
    for step, method in enumerate(METHODS):
        parts = decompose(image, method=method)
        np.testing.assert_array_equal(stack.data[step], parts.structure)
        desk.viewer.dims.set_current_step(0, step)
        caption = desk.viewer.canvas.overlays.text.text
        assert caption.startswith(f"{method}: ")
        assert f" s, PSNR {psnr(parts.reconstructed, clean):.2f}" in caption
    desk.viewer.layers.remove(stack)
    assert not desk.viewer.canvas.overlays.text.visible
    desk.widget.compare.reference.value = desk.viewer.add_image(np.eye(9))
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.click(desk.widget.compare.sweep)
    assert "needs the shape" in notices[-1].message


def test_a_sweep_is_a_stack_over_its_source(desk, image):
    desk.viewer.layers.clear()
    source = desk.viewer.add_image(np.stack([image] * 3), name="g", **GEOMETRY)
    desk.widget.compare.control.value = "shading_size"
    for _ in range(2):
        desk.click(desk.widget.compare.sweep)
        desk.settle()
    _, stack = desk.viewer.layers
    assert stack.data.shape == (7, 1, 60, 72)
    expected = decompose(source.data, Parameters(shading_size=72), spacing=(2, 1)).structure[0]
    np.testing.assert_array_equal(stack.data[5, 0], expected)
    np.testing.assert_allclose(
        stack.data_to_world((0, 0, 5, 9))[1:], source.data_to_world((1, 5, 9))
    )


def test_settings_go_to_a_file_and_to_a_folder(desk, image, tmp_path, monkeypatch):
    path, folders = str(tmp_path / "s.json"), iter([tmp_path, tmp_path / "out"])
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (path, ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(next(folders)))
    desk.type("roundness", "4.25")
    desk.widget.form.preset.value = "shapes"
    desk.click(desk.widget.files.save)
    desk.click(desk.widget.form.reset)
    assert desk.widget.form.settings() == Settings.of("automatic")
    desk.click(desk.widget.files.load)
    tifffile.imwrite(tmp_path / "b.tif", image)
    Path(tmp_path / "bad.png").write_text("")
    desk.click(desk.widget.files.folder)
    desk.settle()
    assert desk.status.startswith("1 done, 0 skipped, 1 failed\nbad.png")
    expected = decompose(image, Parameters(roundness=4.25), preset="shapes").structure
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out" / "b_structure.tif"), expected)


def test_loaded_settings_are_kept_whole_whatever_the_layer(desk):
    desk.widget.load_settings(VERSION_1)
    assert desk.widget._context.settings() == ITS_MEANING
    desk.viewer.add_image(scenes.solids(16).noisy())
    assert desk.widget.input.source.layout.axes == (0, 1, 2)


def test_the_copied_script_reproduces_the_result_whatever_the_name(user, image):
    name = "'); raise SystemExit('\"\\\n{é}"
    user.viewer.add_image(np.array([[image, 9 * image[::-1]]] * 2), name=name, axis_labels="tcyx")
    user.viewer.dims.set_current_step(1, 1)
    user.widget.input.scope.value = "this plane"
    user.widget.form.shading.value = "multiplicative"
    user.run()
    user.click(user.widget.files.copy)
    made = [user.viewer.layers.pop().data for _ in range(4)][::-1]
    scope = {}
    exec(QApplication.clipboard().text(), scope)
    np.testing.assert_array_equal([layer.data for layer in scope["layers"]], made)


def test_signed_colour_parts_are_drawn_through_their_limits(user, image):
    user.viewer.layers.clear()
    user.viewer.add_image(np.stack([image, image / 2, 1 - image], -1) * 3000, rgb=True, name="c")
    user.run()
    user.viewer.layers["c smooth"].visible = True
    layer = user.viewer.layers["c smooth"]
    drawn = user.viewer.export_figure(flash=False)[..., :3]
    expected = 255 * np.interp(layer.data, layer.contrast_limits, (0, 1))
    assert drawn.shape == expected.shape
    assert abs(drawn - expected).mean() < 4


def test_it_fits_a_laptop_and_tooltips_say_what_larger_does(user):
    for section in user.widget.sections.values():
        assert not section.isExpanded()
    assert user.widget.scroll.widget().sizeHint().height() < 600
    for section in user.widget.sections.values():
        section.expand(animate=False)
    assert (
        user.widget.scroll.widget().minimumSizeHint().width()
        < user.widget.scroll.minimumWidth()
        <= 360
    )
    for field in user.widget.form.fields.values():
        assert "Larger" in field.text.tooltip


def test_the_manifest_and_its_samples(user):
    manifest = PluginManifest.from_distribution("napari-elastica")
    manifest.validate_imports()
    assert manifest.contributions.menus["napari/layers/filter"]
    for sample in manifest.contributions.sample_data:
        ((data, *_),) = sample.open()
        assert np.ptp(data) > 0


@pytest.mark.parametrize("file", [None, "h.tif"])
def test_view_and_demo_open_a_window(qtbot, tmp_path, file):
    if file:
        tifffile.imwrite(tmp_path / file, STACK, **HYPERSTACKS["ome"])
    viewer, widget = open_window(file and tmp_path / file, run=True)
    try:
        Session(viewer, widget, qtbot).settle()
        assert len(viewer.layers) == 5
        assert viewer.canvas.grid.enabled
        assert widget.input.channels.value == (2 if file else None)
        assert viewer.layers[1].scale[-1] == (0.25 if file else 1)
    finally:
        viewer.close()
