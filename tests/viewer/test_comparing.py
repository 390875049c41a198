"""The wipe, the held key, the line profile, and taking a value from a sweep."""

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt

from napari_elastica import Parameters, decompose
from tests.viewer.test_showing import add_channels

LEFT = Qt.MouseButton.LeftButton


@pytest.mark.parametrize("composite", [False, True])
def test_wipe_and_key_show_the_source_in_the_contrast_of_the_part(user, image, composite):
    sources = add_channels(user, image) if composite else list(user.viewer.layers)
    user.viewer.layers.select_all()
    user.run()
    part, own = user.viewer.layers[f"{sources[-1].name} structure"], sources[-1].contrast_limits
    part.contrast_limits = np.interp((0.2, 0.7), (0, 1), own).tolist()
    after, seen = user.canvas(), user.seen

    canvas = user.viewer.window._qt_viewer.canvas.native
    user.qtbot.keyPress(canvas, Qt.Key.Key_H)
    held = user.canvas()
    user.qtbot.keyRelease(canvas, Qt.Key.Key_H)
    np.testing.assert_array_equal(user.canvas(), after)

    user.click(user.widget.compare.wipe)
    divider = user.widget.display.wipe.divider
    user.qtbot.mousePress(divider, LEFT)
    user.qtbot.mouseMove(divider, divider.rect().center() + QPoint(60, 0))
    user.qtbot.mouseRelease(divider, LEFT)
    edge, wiped = divider.geometry().center().x(), user.canvas()
    assert edge == pytest.approx(canvas.width() / 2 + 60, abs=3)
    np.testing.assert_array_equal(wiped[:, : edge - 2], held[:, : edge - 2])
    np.testing.assert_array_equal(wiped[:, edge + 2 :], after[:, edge + 2 :])
    camera = user.viewer.scene.camera
    view, user.viewer.dims.ndisplay = (camera.center, camera.zoom), 3
    user.click(user.widget.compare.wipe)
    user.viewer.dims.ndisplay = 2
    camera.center, camera.zoom = view
    np.testing.assert_array_equal(user.canvas(), after)
    assert (sources[-1].contrast_limits, user.seen) == (own, seen)

    user.widget.actions.part.value = "source"
    sources[-1].contrast_limits = part.contrast_limits
    np.testing.assert_array_equal(user.canvas(), held)


def test_during_a_wipe_either_contrast_slider_moves_both_sides(desk):
    desk.run()
    source, part = desk.viewer.layers[:2]
    desk.widget.compare.wipe.value = True
    source.contrast_limits = (0.1, 0.6)
    assert part.contrast_limits == [0.1, 0.6]
    part.contrast_limits = (0.2, 0.5)
    assert source.contrast_limits == [0.2, 0.5]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_profile_reads_the_plane_on_screen_whatever_the_units(desk, image, lazy):
    desk.viewer.layers.clear()
    stack = np.stack([image, 2 * image, 3 * image])
    desk.viewer.add_image(np.eye(4), units=("nm", "nm"))
    data = da.from_array(stack, (1, 20, 20)) if lazy else stack
    desk.viewer.add_image(data, scale=(1, 2, 2), translate=(0, 10, 0), units=("um",) * 3)
    desk.run()
    desk.click(desk.widget.compare.profile)
    line, plot = desk.widget.profile.line, desk.widget.compare.profile_plot
    line.data = [np.array([[10 + 2 * 7, 2 * 5], [10 + 2 * 7, 2 * 80]]) * 1000 / line.scale]
    desk.viewer.dims.set_current_step(0, 2)
    desk.settle()
    assert desk.widget.actions.run.enabled
    np.testing.assert_array_equal(plot.curves["image"][:67], stack[2, 7, 5:])
    np.testing.assert_array_equal(plot.curves["smooth"][:67], decompose(stack).smooth[2, 7, 5:])
    assert np.isnan(plot.curves["image"][67:]).all()
    plot.grab()
    desk.viewer.layers.remove(line)
    assert not desk.widget.compare.profile.value


def test_the_profile_follows_a_drag_before_the_button_is_released(user):
    user.run()
    user.click(user.widget.compare.profile)
    user.settle()
    plot, canvas = user.widget.compare.profile_plot, user.viewer.window._qt_viewer.canvas.native
    camera, row = user.viewer.scene.camera, user.widget.profile.line.data[0][0, 0]
    down = round((row - camera.center[-2]) * camera.zoom)
    before, on_line = plot.curves["structure"], canvas.rect().center() + QPoint(0, down)
    user.qtbot.mousePress(canvas, LEFT, pos=on_line)
    for down in (10, 40, 90):
        user.qtbot.mouseMove(canvas, on_line + QPoint(0, down))
        user.qtbot.wait(30)
    user.until(lambda: not np.array_equal(plot.curves["structure"], before))
    user.qtbot.mouseRelease(canvas, LEFT, pos=on_line + QPoint(0, 90))
    user.click(user.widget.compare.profile)
    assert (len(user.names), user.viewer.layers.selection.active.name) == (5, "a")


def test_a_value_is_taken_from_a_sweep(desk, image):
    desk.type("noise_level", "0.04")
    desk.click(desk.widget.compare.sweep)
    desk.settle()
    desk.viewer.dims.set_current_step(0, 5)
    assert desk.viewer.canvas.overlays.text.text.startswith("Noise 0.12: ")
    desk.click(desk.widget.compare.use)
    desk.settle()
    assert desk.widget.form.settings().parameters == Parameters(noise_level=0.12)
    assert (desk.names, desk.viewer.dims.ndim) == (["a", "a structure preview"], 2)
    assert not desk.widget.compare.use.enabled


def test_texture_size_is_off_until_it_is_set_and_is_swept_all_the_same(desk, image):
    control = desk.widget.form.controls["texture_size"]
    assert control.slider.value == control.slider.min
    desk.widget.compare.control.value = "texture_size"
    desk.click(desk.widget.compare.sweep)
    desk.settle()
    expected = decompose(image, Parameters(texture_size=8)).structure
    np.testing.assert_array_equal(desk.viewer.layers[-1].data[3], expected)
    control.slider.value, desk.widget.actions.preview.value = 0, True
    desk.settle()
    np.testing.assert_array_equal(desk.viewer.layers["a structure preview"].data, expected)


def test_the_channels_of_a_sweep_share_one_slider(desk, image):
    add_channels(desk, image)
    desk.viewer.layers.select_all()
    desk.widget.compare.control.value = "roundness"
    desk.click(desk.widget.compare.sweep)
    desk.settle()
    assert desk.seen == ["r", *(f"{name} structure by Roundness" for name in "rgb")]
    assert desk.viewer.dims.axis_labels[:-2] == ("Roundness",)
