"""The first screen: tasks, the automatic start, the mix, messages, and state that goes stale."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager
from qtpy.QtWidgets import QApplication, QFileDialog
from skimage import data, transform

from napari_elastica import Parameters, add_decomposition, decompose, remedies
from napari_elastica.job import memory
from napari_elastica.job.settings import Settings
from napari_elastica.mixing import Mix
from napari_elastica.smooth import model
from napari_elastica.smooth.cartoon import solving
from napari_elastica.storage.records import read_record
from napari_elastica.tasks import TASKS
from napari_elastica.viewer import samples
from napari_elastica.viewer.decomposition import remixing
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers.names import short_name
from napari_elastica.viewer.panels.scopes import MOVIE, MOVIE_OF_VOLUMES, THIS_FRAME
from napari_elastica.viewer.simulated_samples import striped
from tests import makers
from tests.job.test_checks import cells, noise, vignette

PHOTO = (255 * transform.rescale(data.coffee() / 255, 0.25, channel_axis=2)).astype(np.uint8)


def data_of(desk, name):
    return desk.viewer.layers[name].data


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (data.astronaut(), None),
        (data.camera() / 255, None),  # its sky is plain, but leaves the lower ninths out
        (data.page(), "It "),
        (cells() * vignette() + noise(1), "plain background"),
        (samples.camera()[0][0], "noisy"),
        (data.camera().astype(np.uint16), "counts"),
        (np.stack([data.camera()] * 5), "stack"),
        (np.full((64, 64), 7, np.uint8), "plain background"),
    ],
)
def test_only_a_clean_picture_without_a_background_starts_as_a_cartoon(image, reason):
    viewer = ViewerModel()
    plan = Planner().plan(Source.of(viewer, viewer.add_image(image)), Settings.of("automatic"))
    assert plan.preset == (None if reason else "cartoon")
    assert (reason or "clean picture") in plan.notes[0]


def test_the_first_run_of_a_photo_is_a_cartoon_until_the_user_chooses(desk):
    form = desk.widget.form
    desk.viewer.add_image(PHOTO, name="p")
    desk.run()  # before the widget has looked at the photo
    cartoon = decompose(PHOTO, rgb=True, preset="cartoon")
    np.testing.assert_array_equal(data_of(desk, "p smooth"), cartoon.smooth)
    assert (form.task.native.currentText(), form.preset.value) == (
        "automatic: split a picture",
        "cartoon",
    )
    assert "out of date" not in desk.said
    for name in ("weakest_edge", "shading_size", "texture_size"):
        assert form.controls[name].slider.value == 0
    desk.viewer.layers.selection.active = desk.viewer.layers["a"]
    desk.settle()
    assert (form.preset.value, form.outcome.value[:11]) == (None, "It is noisy")
    desk.viewer.layers.selection.active = desk.viewer.layers["p"]
    desk.widget.actions.part.value = "corrected"
    desk.run()
    assert "not for measuring" in desk.said
    desk.press("Measure brightness instead")
    assert desk.names == ["a", "p", "p corrected"]
    expected = decompose(PHOTO, rgb=True, shading="auto").corrected
    np.testing.assert_array_equal(data_of(desk, "p corrected"), expected)


def test_a_task_sets_everything_anew_and_makes_only_its_layers(desk, tmp_path):
    form = desk.widget.form
    for name, task in list(TASKS.items())[1:]:
        desk.type("roundness", "3")
        form.parts["residual"].value = True
        desk.pick(task.title)
        assert desk.widget._context.settings() == Settings.of(name)
        assert desk.widget.actions.part.value == task.parts[0]
        first = [n for n, one in form.controls.items() if form.plain.isAncestorOf(one.row.native)]
        assert tuple(first) == task.controls
        assert replace(Settings.of(name), task=None).nearest_task() == name
    desk.pick("find spots")
    desk.run()
    assert desk.names == ["a", "a structure", "a foreground", "a spots"]
    form.preset.value = "shapes"
    assert form.task.value == "set by hand"
    for box in form.parts.values():
        box.value = False
    desk.widget.actions.part.value = "smooth"
    desk.run()
    assert desk.names == ["a", "a smooth", "a spots"]


@pytest.mark.parametrize("kind", ["eager", "large", "lazy", "preview"])
def test_the_mix_follows_its_sliders_and_solves_nothing(desk, monkeypatch, tmp_path, kind):
    expected = decompose(PHOTO, rgb=True, preset="cartoon", shading="auto")
    desk.viewer.add_image(PHOTO, name="p")
    desk.pick("split a picture")
    sliders, name = desk.widget.form.mix.sliders, "p mixed"
    if kind == "lazy":
        monkeypatch.setattr(memory, "needed_bytes", lambda *_: 10**18)
    if kind == "large":
        monkeypatch.setattr(remixing, "_QUICK_VALUES", 12_000)
    if kind == "preview":
        sliders["noise"].value, name = 19, "p mixed preview"
        desk.settle()
    else:
        desk.run()
    for module in (model, solving):
        monkeypatch.setattr(module, "start_solver", lambda *_: 1 / 0)
    for step in range(19, 9, -1):
        sliders["smooth"].value = step
        QApplication.processEvents()
    sliders["noise"].value = 0
    if kind == "large":
        desk.until(lambda: name in desk.names and data_of(desk, name).shape == (50, 75, 3))
    desk.settle()
    assert desk.seen[-1] == name
    np.testing.assert_allclose(data_of(desk, name), expected.mix(0.5, 1, 0), atol=1e-3)
    assert "out of date" not in desk.said
    if kind != "preview":
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (f"{tmp_path}/m.png", ""))
        desk.click(desk.widget.files.save_result)
        desk.settle()
        record = read_record(tmp_path / "m.png")
        assert record["settings"]["mix"] == vars(Mix(smooth=0.5, noise=0))
        assert (record["warnings"], record["notes"]) == ([], list(expected.notes))


@pytest.mark.parametrize(
    ("name", "value", "button"),
    [
        ("noise_level", 150, "Lower Noise for me"),
        ("shading_size", 1e5, "Lower Shading size for me"),
    ],
)
def test_one_click_ends_a_warning(desk, name, value, button):
    desk.viewer.add_image(cells() + 100 * vignette() + noise(), name="c")
    desk.pick("flatten and denoise to segment")
    desk.widget.form.controls[name].value = value
    desk.run()
    record = desk.viewer.layers["c structure"].metadata["napari_elastica"]
    assert record["warnings"]
    assert name not in desk.said
    desk.press(button)
    assert not desk.viewer.layers["c structure"].metadata["napari_elastica"]["warnings"]
    assert "Try" not in desk.said


def test_a_warning_that_no_value_ends_changes_nothing_and_offers_a_task(desk, monkeypatch):
    monkeypatch.setattr(remedies, "_candidates", lambda *_: [{"shading_size": 5e4}])
    desk.viewer.add_image(cells() + 100 * vignette() + noise(), name="c")
    desk.widget.form.controls["shading_size"].value = 1e5
    desk.run()
    desk.press("Lower Shading size for me")
    assert "Nothing was changed" in desk.status
    assert desk.widget.form.parameters == Parameters(shading_size=1e5)
    desk.press("Remove out-of-focus haze instead")
    assert desk.widget.form.preset.value == "haze"


def test_notes_give_lengths_in_micrometres_too(desk):
    desk.viewer.add_image(cells() + noise(), name="c", scale=(0.25, 0.25), units=("um", "um"))
    desk.pick("find spots")
    desk.widget.form.controls["shading_size"].value = 8
    desk.run()
    assert "8 pixels (2 µm) wide" in desk.said


def test_a_remedy_changes_only_the_channel_that_needs_it(desk):
    desk.viewer.add_image(np.stack([cells() + noise()] * 2), name="c", axis_labels="cyx")
    right, wrong = Parameters(noise_level=3), Parameters(noise_level=150)
    desk.widget.form.load(Settings(Parameters(channels=(right, wrong))))
    desk.run()
    assert "Channel 1: Detail" in desk.said
    desk.press("Lower Noise for me")
    assert desk.widget.form.parameters.channels == (right, Parameters())
    assert "Detail shows" not in desk.said


def test_stripes_and_neighbouring_frames_are_offered_and_reach_the_script(desk, image, rng):
    layers, panel = desk.viewer.layers, desk.widget.input
    lined = striped()[0][0][:192, :256]
    desk.viewer.add_image(lined, name="s")
    desk.run()
    desk.press("Remove stripes")
    expected = decompose(lined, stripes=True)
    np.testing.assert_array_equal(data_of(desk, "s oscillatory"), expected.oscillatory)
    desk.pick("remove stripes")
    desk.run()
    np.testing.assert_allclose(
        data_of(desk, "s corrected"), lined - data_of(desk, "s stripes"), 1e-4
    )
    desk.click(desk.widget.files.copy)
    assert "stripes=True" in QApplication.clipboard().text()

    layers.clear()
    desk.pick("flatten and denoise to segment")
    movie = image[:32, :40] + rng.normal(0, 0.1, (5, 2, 32, 40))
    desk.viewer.add_image(movie, name="m", axis_labels="tzyx")
    desk.settle()
    desk.press("Use neighbouring frames")
    assert panel.scope.value == MOVIE
    whole = decompose(movie, time_axis=0, shading="auto").structure
    panel.scope.value = THIS_FRAME
    desk.viewer.dims.current_step = 3, 1, 0, 0
    desk.run()
    np.testing.assert_allclose(data_of(desk, "m structure")[0, 0], whole[3, 1], atol=1e-5)
    desk.click(desk.widget.files.copy)
    assert "time_axis=0" in QApplication.clipboard().text()
    panel.scope.value = MOVIE_OF_VOLUMES
    assert (panel.source.layout.axes, panel.source.layout.time_axis) == ((1, 2, 3), 0)
    assert desk.widget._context.settings().time


def test_values_stay_with_their_image_and_a_changed_result_says_so(desk, image):
    layers, control = desk.viewer.layers, desk.widget.form.controls["noise_level"]
    desk.viewer.add_image(60_000 * image, name="counts")
    control.value = 2190
    desk.run()
    assert desk.status.startswith("Noise 2190,")
    layers.selection.active = layers["a"]
    desk.settle()
    assert (control.value, desk.status) == (None, "")
    assert "'counts' only: Noise 2190" in desk.said
    layers.selection.active = layers["counts structure"]
    desk.settle()
    assert (control.value, "out of date" in desk.said) == (2190, False)
    control.value, desk.widget.form.stripes.value = 774, True
    layers["counts"].data = 50_000 * image
    desk.settle()
    assert "out of date. Changed since: the image, Stripes, Noise." in desk.said
    layers.selection.active = layers["a"]
    desk.settle()
    desk.press("Use it here too")
    assert control.value == 774
    desk.click(desk.widget.form.reset)
    layers.selection.active = layers["counts"]
    assert desk.widget._context.settings() == Settings.of("automatic")


def test_one_plane_does_not_replace_all_planes(desk, image):
    layers, scope = desk.viewer.layers, desk.widget.input.scope
    desk.viewer.add_image(np.stack([image] * 5), name="s")
    desk.pick("measure brightness")
    desk.run()
    whole, scope.value = layers["s corrected"], "this plane"
    for _ in range(2):
        layers.selection.active = layers[-1]
        desk.run()
        assert desk.names[2:] == ["s corrected", "s corrected, one plane"]
        assert (len(whole.data), desk.seen[-1]) == (5, "s corrected, one plane")
    layers.pop()
    layers.selection.active = whole
    desk.settle()
    assert desk.widget.files.save_result.enabled
    desk.run()
    scope.value = "all planes"
    desk.run()
    assert list(layers[2:]) == [whole]


def test_an_empty_part_says_so_and_is_drawn_black(desk):
    desk.widget.form.fields["shading_strength"].value = 0
    for shading in ("additive", "multiplicative"):
        desk.widget.form.shading.value = shading
        desk.run()
        smooth = desk.viewer.layers["a smooth"]
        assert "smooth is empty" in desk.said
        assert smooth.contrast_limits[0] == pytest.approx(smooth.data.max())


@pytest.mark.parametrize(
    ("names", "short"),
    [
        (["nuclei"], "nuclei"),
        (["2024-03-12_HeLa_rep2_001"], "2024-03-12_…"),
        (["2024-03-12_HeLa DAPI", "2024-03-12_HeLa DiI"], "DAPI"),
        (["long experiment A DAPI", "long experiment A GFP", "long experiment B DAPI"], "A DAPI"),
    ],
)
def test_long_names_keep_what_tells_them_apart(image, names, short):
    viewer = ViewerModel()
    first, *_ = (viewer.add_image(image, name=name) for name in names)
    assert short_name(viewer, first) == short


def test_the_copied_script_runs_by_itself_and_gives_the_promised_names(desk, image, tmp_path):
    PluginManager.instance().discover()
    tifffile.imwrite(tmp_path / "a long name.tif", image)
    makers.nd2(tmp_path / "scenes of cells.nd2", makers.planes(1, 2, 2), ["A", "B"])
    layers, panel, checks = desk.viewer.layers, desk.widget.input, []
    desk.pick("flatten and denoise to segment")
    for file, plugin in (("scenes of cells.nd2", None), ("a long name.tif", "napari")):
        source = desk.viewer.open(tmp_path / file, plugin=plugin)[-1]
        if plugin:
            source.scale = 2, 1
            panel.mask.value = desk.viewer.add_shapes([[[20, 20], [60, 50]]])
            panel.invert.value, layers.selection.active = True, source
        desk.run()
        np.save(
            tmp_path / f"{len(checks)}.npy", desk.widget._context.results(source)["structure"].data
        )
        desk.click(desk.widget.files.copy)
        assert "file of its own" in desk.status
        checks.append(
            f"{QApplication.clipboard().text()}import numpy\n"
            f"assert layers[0].name == '{source.name} structure'\n"
            f"assert (layers[0].data == numpy.load('{len(checks)}.npy')).all()\n"
        )
    assert (np.load(tmp_path / "1.npy")[11:30, 21:50] == image[11:30, 21:50]).all()
    (tmp_path / "script.py").write_text("".join(checks))
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)


def test_add_decomposition_takes_the_new_options(image, rng):
    viewer, movie = ViewerModel(), image[:32, :40] + rng.normal(0, 0.1, (5, 32, 40))
    source, out = viewer.add_image(movie), np.tri(32, 40, -20, bool)
    options = {"stripes": True, "time_axis": 0}
    _, mixed = add_decomposition(
        viewer, source, parts=["smooth"], mix={"noise": 0}, mask=out, invert_mask=True, **options
    )
    np.testing.assert_array_equal(mixed.data, decompose(movie, mask=~out, **options).mix(noise=0))
    with pytest.raises(TypeError, match="smooth, texture, noise, shadows"):
        add_decomposition(viewer, source, mix={"grain": 1})


def test_grid_profile_and_saving_survive_what_the_user_does(desk, tmp_path, monkeypatch):
    viewer, layers, compare = desk.viewer, desk.viewer.layers, desk.widget.compare
    dots = noise(1, (60, 72)).astype(np.float32)
    dots[12:17, 10:60:9] += 50
    shown = viewer.add_image(dots, name="b")
    layers.select_all()
    desk.run()
    compare.wipe.value = viewer.canvas.grid.enabled = True
    assert not compare.wipe.value
    compare.wipe.value = compare.profile.value = True
    assert not viewer.canvas.grid.enabled
    assert desk.widget.input.layer.value is shown
    assert 11.5 <= desk.widget.profile.line.data[0][0, 0] <= 16.5
    compare.profile.value = False
    layers.remove(shown)
    layers.selection.active = layers["b oscillatory"]
    desk.widget.actions.part.value = "reconstructed"
    assert desk.seen[-1] == "b reconstructed"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (f"{tmp_path}/r.tif", ""))
    desk.click(desk.widget.files.save_result)
    desk.settle()
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "r.tif"), data_of(desk, "b reconstructed")
    )


def test_loading_is_not_said_after_the_first_run(desk):
    compiler = desk.widget.previewer.compiler
    compiler.start(
        lambda ticket: [ticket.check() for _ in iter(partial(time.sleep, 0.01), 1)], print
    )
    desk.click(desk.widget.actions.run)
    assert "Loading" in desk.widget.actions.activity.value
    desk.until(lambda: len(desk.names) == 5 and desk.widget.runner.lane.is_quiet)
    assert not desk.widget.actions.activity.value
    compiler.cancel()


def test_a_folder_and_a_settings_file_do_not_get_the_open_layers_guess(desk, tmp_path):
    desk.viewer.add_image(PHOTO, name="p")
    desk.settle()
    assert desk.widget.form.preset.value == "cartoon"
    desk.widget.save_settings(tmp_path / "s.json")
    saved = json.loads((tmp_path / "s.json").read_text())
    assert (saved["task"], saved["preset"]) == ("automatic", None)
    (tmp_path / "in").mkdir()
    counts = (cells() + noise(3)).astype(np.uint16)
    np.save(tmp_path / "in/a.npy", counts)
    desk.widget.run_folder(tmp_path / "in", tmp_path / "out")
    desk.settle()
    found = tifffile.imread(tmp_path / "out/a_structure.tif")
    np.testing.assert_allclose(found, decompose(counts, shading="additive").structure, atol=0.01)
