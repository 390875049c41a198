from unittest import mock

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

from napari_elastica import decompose, find_objects, find_spots, open_layer
from napari_elastica.tasks import TASKS
from tests.objects.fields import GRID, balls, gaussians, photons

NUCLEI = photons(balls(heights=[600, 200, 200] * 3))
FOCI = photons(gaussians([(20, 20), (28, 27), (64, 64), (44, 85)]))


def run(desk, task, image=None, **options):
    if image is not None:
        added = desk.viewer.add_image(image, **{"name": "cells"} | options)
        desk.viewer.layers.selection = added if isinstance(added, list) else [added]
    desk.pick(TASKS[task].title)
    desk.run()
    return desk.widget.finder.panel


def saved(desk, folder):
    with mock.patch.object(QFileDialog, "getSaveFileName", lambda *_: (str(folder / "t.csv"), "")):
        desk.click(desk.widget.finder.panel.save)
    return pd.read_csv(folder / "t.csv")


def test_labels_lie_over_their_source_with_the_table_of_a_script(desk, tmp_path):
    place = {"scale": (500, 500), "units": "nm", "translate": (7, -3), "rotate": 20}
    panel = run(desk, "segment", NUCLEI, name="=é", **place)
    layer, expected = (
        desk.viewer.layers["=é objects"],
        find_objects(decompose(NUCLEI, task="segment"), pixel_size=0.5),
    )
    np.testing.assert_array_equal(layer.data, expected.labels)
    assert layer.data_to_world((9, 5)) == pytest.approx(
        desk.viewer.layers["=é"].data_to_world((9, 5))
    )
    pd.testing.assert_frame_equal(layer.features.drop(columns="index"), expected.table)
    assert panel.count.value == "9 objects"
    table = saved(desk, tmp_path)
    assert set(table.pop("image")) == {"'=é"}
    pd.testing.assert_frame_equal(table, expected.table, check_dtype=False)


def test_the_controls_update_the_layer_without_solving(desk):
    speck = balls([(44, 44)], 3, 300).astype(np.uint16)
    panel = run(desk, "segment", NUCLEI + speck)
    layer, names = desk.viewer.layers["cells objects"], desk.names
    structure = desk.viewer.layers["cells structure"].data
    for change, count in (
        (lambda: setattr(panel.threshold.slider, "value", panel.threshold.slider.max), 3),
        (lambda: setattr(panel.threshold.auto, "value", True), 9),
        (lambda: setattr(panel.threshold, "value", 2000), 0),
        (lambda: setattr(panel.threshold, "value", None), 9),
        (lambda: setattr(panel.diameter, "value", 9), 10),
    ):
        change()
        desk.settle()
        assert (layer.data.max(), len(layer.features)) == (count, count)
    assert desk.names == names
    assert desk.viewer.layers["cells structure"].data is structure


@pytest.mark.parametrize("edit", ["paint", "rename", "table"])
def test_an_edited_layer_is_left_alone_and_saved_as_it_is(desk, tmp_path, edit):
    panel = run(desk, "segment", NUCLEI)
    layer = desk.viewer.layers["cells objects"]
    desk.viewer.layers.selection.active = layer
    if edit == "paint":
        layer.fill(GRID[0], 0)
    elif edit == "rename":
        layer.name = "mine"
    else:
        layer.features = layer.features.assign(remark="odd")
    before = layer.data.copy()
    panel.threshold.value = 500
    desk.settle()
    np.testing.assert_array_equal(layer.data, before)
    assert desk.viewer.layers[-1].data.max() == 3
    table = saved(desk, tmp_path)
    assert (len(table), "remark" in table) == (9 - (edit == "paint"), edit == "table")


def test_spots_are_counted_in_the_objects_of_another_layer(desk, tmp_path):
    run(desk, "segment", NUCLEI[::2, ::2], scale=(2, 2))
    panel = run(desk, "spots", FOCI, name="foci")
    points, nuclei = desk.viewer.layers["foci spots"], desk.viewer.layers["cells objects"]
    np.testing.assert_allclose(points.data, find_spots(decompose(FOCI, task="spots"))[["y", "x"]])
    assert panel.count.value == "4 spots, 3 in cells objects"
    assert sorted(nuclei.features["spot_count"]) == [0] * 7 + [1, 2]
    points.add([104, 104])
    table = saved(desk, tmp_path)
    assert list(table.loc[4, ["y", "label"]]) == [104, nuclei.data[52, 52]]
    assert list(table["height"].isna()) == [False] * 4 + [True]
    desk.viewer.layers.selection.active = nuclei
    assert saved(desk, tmp_path)["spot_count"].sum() == 4
    panel.threshold.value = 1000
    desk.settle()
    assert (len(points.data), panel.count.value) == (5, "0 spots, 0 in cells objects")


@pytest.mark.parametrize(
    "options", [{"channel_axis": 0, "name": ["p", "q"]}, {"axis_labels": tuple("cyx")}]
)
def test_one_channel_is_searched_and_all_are_measured(desk, options):
    panel = run(desk, "segment", np.stack([photons(balls(GRID[:2])), NUCLEI]), **options)
    assert panel.count.value == "2 objects"
    panel.channel.value = 1
    desk.settle()
    assert panel.count.value.endswith("9 objects")
    assert (desk.viewer.layers[-1].features["intensity_mean-0"] > 300).sum() == 2


def test_a_result_that_is_too_large_is_refused(desk, monkeypatch):
    monkeypatch.setattr("napari_elastica.job.memory.available_bytes", lambda: 10**5)
    panel = run(desk, "segment", NUCLEI)
    assert "too large" in panel.count.value
    assert not panel.save.enabled


def test_other_tasks_have_no_such_controls(desk):
    panel = run(desk, "measure", NUCLEI)
    assert not panel.form.isVisible()
    assert "cells objects" not in desk.names


def test_run_folder_takes_the_widgets_threshold_and_the_layers_channel(desk, tmp_path):
    (folder := tmp_path / "in").mkdir()
    image = np.stack([photons(balls(GRID[:2])), NUCLEI])
    tifffile.imwrite(
        folder / "a.ome.tif", image, metadata={"axes": "CYX", "Channel": {"Name": ["p", "q"]}}
    )
    layer = open_layer(desk.viewer, folder / "a.ome.tif", channel=1)
    desk.viewer.layers.selection.active = layer
    run(desk, "segment").threshold.value = 500
    desk.settle()
    desk.widget.run_folder(folder, tmp_path / "out")
    desk.settle()
    table, shown = pd.read_csv(tmp_path / "out/objects.csv"), desk.viewer.layers[-1].features
    assert list(table["area"]) == list(shown["area"])
    assert len(table) == 3
    assert "See objects.csv" in desk.status


@pytest.mark.parametrize(("task", "scope"), [("segment", "this plane"), ("spots", "all planes")])
def test_what_is_found_in_a_stack_lies_in_its_plane(desk, task, scope):
    plane = balls() if task == "segment" else gaussians(GRID)
    desk.viewer.add_image(photons(np.stack([0 * plane, 0 * plane, plane])), scale=(5, 1, 1))
    desk.viewer.dims.set_point(0, 10)
    desk.widget.input.scope.value = scope
    assert run(desk, task).count.value.startswith("9 ")
    assert list(desk.viewer.layers[-1].extent.world[:, 0]) == [10, 10]


def test_the_table_of_a_colour_image_outlives_its_source(desk, tmp_path):
    run(desk, "segment", np.stack([NUCLEI] * 3, -1), rgb=True)
    desk.viewer.layers.remove("cells")
    desk.viewer.layers.selection.active = desk.viewer.layers["cells objects"]
    desk.settle()
    assert saved(desk, tmp_path).filter(like="intensity_mean").shape == (9, 3)
