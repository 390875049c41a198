"""What leaves the viewer: napari's choice of writer, sources at risk, scripts and folders."""

import os
import re
from itertools import permutations

import npe2
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from qtpy.QtWidgets import QApplication

from napari_elastica import add_decomposition, decompose
from napari_elastica.viewer.workers import jobs


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    npe2.PluginManager.instance().discover()


def save(layer, name):
    return layer.save(name, plugin="napari-elastica")


@pytest.mark.parametrize("order", list(permutations(["napari", "napari-elastica"])))
def test_naparis_own_writer_comes_first(order):
    plugins = npe2.PluginManager()
    for name in order:
        plugins.register(npe2.PluginManager.instance().get_manifest(name))
    for path in ("a.tif", "a.ome.tiff", "A.PNG", "a.jpg", "a.jpeg", "a"):
        for asked, writer in ((None, "napari"), ("napari",) * 2, ("napari-elastica",) * 2):
            assert plugins.get_writer(path, ["image"], asked)[0].plugin_name == writer
    for kinds in (["labels"], ["image", "image"], ["image", "labels"]):
        assert plugins.get_writer("a.tif", kinds, "napari-elastica")[0] is None


def test_the_sources_of_another_viewer_are_spared_while_it_lives(desk, image, tmp_path):
    tifffile.imwrite("raw.tif", image[::-1])
    other, layer = ViewerModel(), desk.viewer.layers["a"]
    other.open("raw.tif", plugin="napari")
    with pytest.raises(OSError, match="is the source"):
        save(layer, "raw.tif")
    with pytest.raises(ValueError, match="is the source"):
        desk.widget.save_settings(tmp_path / "raw.tif")
    del other
    assert save(layer, "raw.tif") == ["raw.tif"]


def test_a_lazy_result_needs_its_source_and_one_in_memory_does_not(image):
    viewer, pixels = ViewerModel(), np.stack([image, image + 1])
    store = zarr.create_array("a.zarr", data=pixels, chunks=(1, *image.shape))
    source = viewer.add_image(store)
    (plane,) = add_decomposition(viewer, source, parts=["smooth"], plane=[0])
    (lazy,) = add_decomposition(viewer, source, parts=["structure"], replace=False)
    os.rename("a.zarr", "away")
    with pytest.raises(OSError, match="vanished"):
        save(lazy, "lazy.tif")
    assert save(plane, "plane.tif") == ["plane.tif"]
    os.rename("away", "a.zarr")
    assert save(lazy, "lazy.tif") == ["lazy.tif"]
    zarr.create_array("a.zarr", data=pixels + 5, overwrite=True)
    with pytest.raises(OSError, match="changed"):
        save(lazy, "lazy.tif")


def test_a_run_fails_if_its_store_vanishes(desk, image, monkeypatch, notices):
    desk.viewer.add_image(zarr.create_array("z.zarr", data=image), name="z")
    desk.settle()
    real = jobs.solve_source

    def solve(*arguments):
        os.rename("z.zarr", "away")
        return real(*arguments)

    monkeypatch.setattr(jobs, "solve_source", solve)
    desk.run()
    assert "z.zarr vanished" in desk.status
    assert desk.names == ["a", "z"]


def test_the_scripts_save_line_suits_any_name(desk, image):
    desk.viewer.layers.clear()
    names = ["Cy5/647", "cy5:647", 'NUL.a\\b*?"<>|{x} ', "細" * 120, "..."]
    for number, name in enumerate(names):
        tifffile.imwrite(f"{number}.tif", image[:24, :24] + number)
        desk.viewer.open(f"{number}.tif", plugin="napari")[0].name = name
    desk.viewer.layers.select_all()
    desk.pick("flatten and denoise to segment")
    desk.click(desk.widget.files.copy)
    script = QApplication.clipboard().text().replace("# layer.save", "layer.save")
    exec(script, {})
    saved = {name.casefold() for name in os.listdir() if name.endswith("_structure.tif")}
    assert len(saved) == len(names)
    assert "1_cy5_647_structure.tif" in saved
    assert all(re.fullmatch(r"\w+\.tif", name) and len(name.encode()) < 128 for name in saved)


@pytest.mark.parametrize("part", ["foreground", "mixed"])
def test_run_folder_writes_the_part_under_show(desk, image, tmp_path, part):
    os.mkdir("in")
    tifffile.imwrite("in/b.tif", image)
    desk.pick("flatten and denoise to segment")
    form = desk.widget.form
    form.shading.value, form.mix.sliders["smooth"].value = "additive", 10
    form.parts["mixed"].value = False
    desk.widget.actions.part.value = part
    desk.settle()
    desk.widget.run_folder(tmp_path / "in", tmp_path / "out")
    desk.settle()
    assert {name for name in os.listdir("out") if name.endswith(".tif")} == {
        "b_structure.tif",
        f"b_{part}.tif",
        "b_labels.tif",
    }
    parts = decompose(image)
    expected = parts.mix(0.5) if part == "mixed" else parts.foreground
    np.testing.assert_allclose(tifffile.imread(f"out/b_{part}.tif"), expected, atol=1e-4)
