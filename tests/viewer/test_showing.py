"""What is seen after a run: composites, the chosen part, the user's changes, and lazy layers."""

import threading
from collections import OrderedDict

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

from napari_elastica import decompose, decompose_lazy, scenes
from napari_elastica.job import memory
from napari_elastica.result import PARTS
from napari_elastica.smooth.model import SmoothModel
from napari_elastica.viewer import samples
from napari_elastica.viewer.decomposition import lazy
from napari_elastica.viewer.wording import duration, in_labels
from napari_elastica.viewer.workers import jobs


def add_channels(user, image):
    user.viewer.layers.clear()
    stack = np.stack([image, 5 * image[::-1], image[:, ::-1] + 2])
    return user.viewer.add_image(stack, channel_axis=0, name=list("rgb"))


def as_composite(user, arrays):
    """The canvas if the sources held these arrays and nothing else were visible."""
    for layer in user.viewer.layers:
        layer.visible = False
    for name, array in zip("rgb", arrays, strict=True):
        user.viewer.layers[name].data, user.viewer.layers[name].visible = array, True
    return user.canvas()


@pytest.mark.parametrize(("selected", "preview"), [("rgb", False), ("r", False), ("gb", True)])
def test_the_composite_shows_the_part_of_each_selected_channel(user, image, selected, preview):
    sources = add_channels(user, image)
    user.viewer.layers.selection = [user.viewer.layers[name] for name in selected]
    user.widget.actions.preview.value = preview
    user.settle() if preview else user.run()
    drawn = user.canvas()
    user.viewer.layers.selection.clear()
    user.settle()
    expected = [decompose(s.data).structure if s.name in selected else s.data for s in sources]
    assert abs(drawn - as_composite(user, expected)).max() <= 1


def test_a_channel_is_hidden_only_while_its_result_stands_in(desk, image):
    desk.viewer.layers.clear()
    desk.viewer.add_image(np.array([[image] * 3] * 2), channel_axis=0, name=list("rg"))
    desk.widget.input.scope.value = "this plane"
    desk.run()
    assert desk.seen == ["r", "g structure"]
    desk.viewer.dims.set_current_step(0, 0)
    assert "g" in desk.seen
    desk.viewer.dims.set_current_step(0, 1)
    assert "g" not in desk.seen
    desk.viewer.layers.remove("g structure")
    assert desk.seen == ["r", "g"]


def test_one_list_shows_a_part_for_all_sources(desk, image):
    add_channels(desk, image)
    desk.viewer.layers.select_all()
    desk.run()
    desk.viewer.layers.selection.active = desk.viewer.layers["g"]
    desk.widget.actions.part.value = "smooth"
    assert desk.seen == ["r", "r smooth", "g smooth", "b smooth"]
    desk.widget.actions.part.value = "source"
    assert desk.seen == ["r", "g", "b"]
    desk.widget.actions.part.value = "texture"
    assert "no texture of 'r', 'g', 'b'" in desk.status
    for is_on in (True, False):
        desk.widget.actions.preview.value = is_on
        desk.settle()
        assert ("no texture" in desk.status) != is_on
    desk.run()
    assert desk.seen == ["r", "g texture", "b"]


def test_the_script_for_several_layers_repeats_them_all(user, image):
    add_channels(user, image)
    user.viewer.layers.select_all()
    user.click(user.widget.files.copy)
    exec(QApplication.clipboard().text(), {})
    assert user.seen == ["r", "r structure", "g structure", "b structure"]


@pytest.mark.parametrize("cover", ["preview", "stack", "image", "eye", "source"])
def test_run_shows_what_it_made(desk, image, cover):
    desk.run()
    if cover == "preview":
        desk.widget.actions.preview.value = True
    elif cover == "stack":
        desk.click(desk.widget.compare.sweep)
    elif cover == "image":
        desk.viewer.add_image(image)
        desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    elif cover == "eye":
        desk.viewer.layers["a smooth"].visible = True
    else:
        desk.widget.actions.part.value = "source"
    desk.settle()
    assert desk.seen[-1] != "a structure"
    desk.run()
    assert desk.seen[-1] == "a structure"


def test_a_renamed_result_and_limits_that_were_set_are_the_users(desk, image):
    desk.run()
    layers = desk.viewer.layers
    keeper, smooth, rest = layers["a structure"], layers["a smooth"], layers["a oscillatory"]
    keeper.name, before, automatic = "keeper", keeper.data.copy(), rest.contrast_limits
    smooth.contrast_limits = (-0.5, 0.25)
    layers["a"].data = image * 4
    desk.run()
    np.testing.assert_array_equal(layers["keeper"].data, before)
    np.testing.assert_array_equal(layers["a structure"].data, decompose(image * 4).structure)
    assert smooth.contrast_limits == [-0.5, 0.25]
    assert rest.contrast_limits[1] == pytest.approx(4 * automatic[1], rel=0.01)


def test_the_contrast_slider_reaches_a_rare_bright_object(desk):
    image = scenes.ellipses(200).noisy(5)
    image[50:55, 50:55] += 40
    desk.viewer.add_image(image, name="b")
    desk.run()
    for layer in desk.viewer.layers[2:]:
        low, high = layer.contrast_limits_range
        assert low <= layer.data.min() < layer.data.max() <= high
    assert desk.viewer.layers["b reconstructed"].contrast_limits[1] < 10


def test_the_photo_preset_makes_and_shows_the_cleaned_picture_with_a_thumbnail(desk, image):
    photo = (255 * np.stack([image, image / 2, 1 - image], -1).clip(0, 1)).astype(np.uint8)
    source = desk.viewer.add_image(photo, name="p")
    before = desk.widget.form.settings(task=None)
    desk.widget.form.preset.value = "photo"
    desk.run()
    shown = desk.viewer.layers[desk.seen[-1]]
    assert (shown.name, shown.contrast_limits) == ("p denoised", [0, 255])
    for layer in (shown, desk.viewer.layers["p reconstructed"]):
        assert layer.thumbnail.mean((0, 1)) == pytest.approx(source.thumbnail.mean((0, 1)), abs=5)
    desk.widget.form.preset.value = None
    assert (desk.widget.form.settings(), desk.seen[-1]) == (before, "p structure")


def test_shading_starts_at_automatic_and_says_what_it_found(desk):
    ((image, _, _),) = samples.vignetted()
    desk.viewer.add_image(image, name="v")
    assert type(desk.widget)(ViewerModel()).form.settings().shading == "auto"
    desk.click(desk.widget.form.reset)
    desk.widget.actions.part.value = "foreground"
    desk.run()
    assert "multiplicative" in desk.status
    assert desk.widget.form.shading.current_choice == "automatic: multiplicative"
    low, high = desk.viewer.layers["v foreground"].contrast_limits
    assert low < high == 0


def test_the_status_goes_with_its_layers(desk):
    desk.run()
    while len(desk.names) > 1:
        assert "iterations" in desk.status
        desk.viewer.layers.pop()
    assert not desk.status
    assert not desk.widget.compare.plot.changes


def test_the_preview_says_when_it_is_busy_or_reduced(desk, monkeypatch):
    monkeypatch.setattr("napari_elastica.blocks.region._BUDGET", 2000)
    activity = desk.widget.actions.activity
    desk.widget.actions.preview.value = True
    assert "solving" in activity.value
    desk.settle()
    assert "1/2 resolution" in activity.value
    desk.widget.actions.preview.value = False
    desk.settle()
    assert not activity.value


def test_a_new_widget_says_that_it_may_be_compiling(desk):
    other = type(desk.widget)(desk.viewer)
    assert "compiles" in other.actions.activity.value
    desk.until(lambda: other.is_quiet)
    assert not other.actions.activity.value


def test_a_long_run_tells_the_time_that_is_left(desk, monkeypatch):
    monkeypatch.setattr(jobs, "_WATCHING", 0.1)
    desk.start_endless_run()
    desk.until(lambda: desk.status.endswith(" h left"))
    desk.click(desk.widget.actions.cancel)
    assert list(map(duration, (1, 42, 58, 6000))) == ["5 s", "40 s", "1 min", "1.7 h"]


def test_words_are_those_of_the_widget(desk):
    assert in_labels("noise_level is wrong in roundness.json") == "Noise is wrong in roundness.json"
    assert len({desk.widget.form.parts[part].tooltip for part in PARTS}) == len(PARTS)
    desk.widget.guide.click()
    assert "Run" in desk.widget.guide.browser.toPlainText()
    desk.widget.guide.browser.close()


@pytest.fixture
def movie(image):
    return np.stack([image * (1 + t) for t in range(6)])


def test_a_lazy_stack_that_fits_is_solved_whole(desk, movie):
    desk.viewer.add_image(da.from_array(movie, (1, -1, -1)), name="m")
    desk.run()
    assert isinstance(desk.viewer.layers["m smooth"].data, np.ndarray)
    np.testing.assert_array_equal(desk.viewer.layers["m smooth"].data, decompose(movie).smooth)


@pytest.fixture
def gate(monkeypatch):
    """Makes results lazy, holds their solves while it is cleared, and keeps them off the GUI."""
    gate, solve = threading.Event(), SmoothModel.solve
    gate.set()
    gate.solves = 0

    def held(*given):
        assert gate.wait(20), "the GUI thread waits for a solve"
        gate.solves += 1
        return solve(*given)

    monkeypatch.setattr(memory, "needed_bytes", lambda *_: 10**18)
    monkeypatch.setattr(SmoothModel, "solve", held)
    yield gate
    gate.set()


def test_lazy_planes_are_solved_in_the_background_and_can_be_cancelled(user, movie, gate):
    viewer, actions = user.viewer, user.widget.actions
    whole = decompose_lazy(movie).structure.compute()
    viewer.layers.clear()
    viewer.add_image(movie, name="m")
    user.run()
    layer, gate.solves = viewer.layers["m structure"], 0
    gate.clear()
    for step in (0, 1, 3, 5):
        viewer.dims.set_current_step(0, step)
    assert (layer.loaded, layer.get_value((5, 9, 9))) == (False, None)
    assert "Solving what is on screen" in actions.activity.value
    gate.set()
    user.settle()
    assert (layer.loaded, layer.get_value((5, 9, 9))) == (True, whole[5, 9, 9])
    assert gate.solves <= 2  # those that were passed over are not solved
    assert layer.contrast_limits_range[1] >= whole[5].max()
    gate.clear()
    viewer.dims.ndisplay = 3
    user.click(actions.cancel)
    gate.set()
    user.settle()
    assert (user.seen[0], layer.loaded, actions.cancel.enabled) == ("m", True, False)
    viewer.dims.ndisplay = 2
    viewer.dims.ndisplay = 3
    user.settle()
    np.testing.assert_array_equal(layer._slice.image.raw, whole)
    np.testing.assert_array_equal(layer.data[4].compute(), whole[4])


@pytest.mark.parametrize("what", ["window", "dock"])
def test_closing_with_all_turned_on_leaves_nothing_behind(user, movie, gate, notices, what):
    viewer, compare = user.viewer, user.widget.compare
    source = viewer.add_image(movie, name="m", blending="additive")
    user.run()
    limits, compare.wipe.value, compare.profile.value = source.contrast_limits, True, True
    user.settle()
    gate.clear()
    viewer.dims.set_current_step(0, 0)
    viewer.close() if what == "window" else viewer.window.remove_dock_widget(user.widget.native)
    gate.set()
    user.settle()
    if what == "dock":
        assert (len(user.names), source.contrast_limits, viewer.keymap) == (6, limits, {})
        viewer.dims.set_current_step(0, 4)
        user.until(lambda: user.seen == ["a", "m structure"])
    assert not notices


def test_the_tiles_of_a_lazy_pyramid_are_solved_in_the_background(user, gate, monkeypatch):
    monkeypatch.setattr(lazy, "_MAX_FLAT_SIDE", 100)
    monkeypatch.setattr(lazy, "_TOP_SIDE", 64)
    user.viewer.layers.clear()
    user.viewer.add_image(scenes.cross(200).noisy(10), name="big")
    user.run()
    layer = user.viewer.layers["big smooth"]
    monkeypatch.setattr("napari_elastica.blocks.cache._results", OrderedDict())
    monkeypatch.setattr("napari_elastica.blocks.cache._sizes", {})
    gate.clear()
    user.widget.actions.part.value = "smooth"
    user.until(lambda: layer.data_level == 0 and not layer.loaded)
    gate.set()
    user.settle()
    np.testing.assert_array_equal(layer._slice.image.raw, layer.data[0].compute())
