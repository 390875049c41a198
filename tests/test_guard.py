"""Nothing that writes may destroy a source, or a folder that is not ours."""

import dask.array as da
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel

from napari_elastica import Shading, add_decomposition
from napari_elastica.cli import main
from napari_elastica.files.formats import read_image
from napari_elastica.files.guard import Guard
from napari_elastica.files.image import ImageFile
from napari_elastica.files.settings import save_settings
from napari_elastica.files.sources import files_behind
from napari_elastica.files.writers.results import write_result
from napari_elastica.job.plan import Settings
from napari_elastica.viewer.export.writing import Export
from tests import makers

PIXELS = makers.planes()
IMAGE, RECORD = ImageFile(PIXELS, "YX"), {"part": "structure"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    npe2.PluginManager.instance().discover()


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def save(layer, path):
    return layer.save(str(path), plugin="napari-elastica")


def structure(viewer, layer):
    return add_decomposition(viewer, layer, parts=["structure"])[0]


@pytest.mark.parametrize("way", ["file", "zarr", "dask"])
def test_no_spelling_reaches_a_source_or_its_store(tmp_path, way):
    store = zarr.open_group("all.zarr", mode="w")
    raw, _ = (store.create_array(name, data=PIXELS) for name in ("raw.zarr", "other.zarr"))
    (tmp_path / "link.zarr").symlink_to("all.zarr")
    viewer, before = ViewerModel(), contents(tmp_path)
    if way == "file":
        (layer,) = viewer.open("all.zarr/raw.zarr", plugin="napari")
    else:
        layer = viewer.add_image(raw if way == "zarr" else da.from_zarr(raw)[1:] + 1)
    result = structure(viewer, layer)
    for saved in (layer, result, result):
        export = Export.of(*saved.as_layer_data_tuple()[:2], viewer, saved)
        for target in ("", "/raw.zarr", "/other.zarr", "/new.tif", "/raw.zarr/c/new.tif"):
            for top in ("all.zarr", "link.zarr", f"../{tmp_path.name}/all.zarr"):
                with pytest.raises(ValueError, match="never overwritten"):
                    export.write(tmp_path / (top + target))
        if saved is result and layer in viewer.layers:
            viewer.layers.remove(layer)  # a result remembers
    assert contents(tmp_path) == before


def test_the_files_of_all_open_layers_are_spared(tmp_path):
    makers.ome_set(tmp_path / "set", [("C", ["a.ome.tif", "b.ome.tif"])])
    for name in ("own", "mapped", "first", "second"):
        tifffile.imwrite(f"{name}.tif", PIXELS)
    (tmp_path / "hard.tif").hardlink_to("own.tif")
    (tmp_path / "soft.tif").symlink_to("own.tif")
    viewer, before = ViewerModel(), contents(tmp_path)
    (layer,) = viewer.open("own.tif", plugin="napari")
    viewer.open("set/a.ome.tif", plugin="napari")
    viewer.open(["first.tif", "second.tif"], stack=True, plugin="napari")
    viewer.add_image(np.asarray(tifffile.memmap("mapped.tif", mode="r"))[2:])
    for name in ("own", "hard", "soft", "set/a.ome", "set/b.ome", "mapped", "second"):
        with pytest.raises(OSError, match="is the source image"):
            save(layer, f"{name}.tif")
    assert contents(tmp_path) == before
    for _ in range(2):  # a file beside them is written, and replaced
        assert save(layer, "set/new.tif") == ["set/new.tif"]


def test_the_widget_spares_open_files_from_settings_and_folder_runs(desk, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()
    for name in ("in/b.tif", "out/b_structure.tif"):
        tifffile.imwrite(name, PIXELS)
    desk.viewer.open("out/b_structure.tif", plugin="napari")
    before, desk.widget.files.overwrite.value = contents(tmp_path), True
    with pytest.raises(ValueError, match="is the source image"):
        desk.widget.save_settings(tmp_path / "out/b_structure.tif")
    desk.widget.run_folder(tmp_path / "in", tmp_path / "out")
    desk.settle()
    assert "is the source image" in desk.status
    assert contents(tmp_path) == before


@pytest.mark.parametrize("form", ["zarr", "zarr-0.4"])
@pytest.mark.parametrize("added", ["notes.txt", "labels/0", "7/0", "0/notes.txt", "attribute"])
def test_our_store_is_replaced_until_something_is_added(tmp_path, form, added):
    store = tmp_path / "r.zarr"
    write_result(store, IMAGE, RECORD, format=form)
    (store / ".DS_Store").touch()
    write_result(store, ImageFile(PIXELS + 1, "YX"), RECORD, format=form, overwrite=True)
    np.testing.assert_array_equal(read_image(store).data[:], PIXELS + 1)
    if added == "attribute":
        zarr.open_group(store).attrs["mine"] = 1
    else:
        (store / added).parent.mkdir(exist_ok=True)
        (store / added).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="was added to it"):
        write_result(store, IMAGE, RECORD, format=form, overwrite=True)
    assert contents(tmp_path) == before


def test_what_is_added_during_the_writing_stays_too(tmp_path):
    write_result(store := tmp_path / "r.zarr", IMAGE, RECORD)
    with pytest.raises(FileExistsError, match="mine was added"):
        write_result(
            store, IMAGE, RECORD, overwrite=True, report=lambda _: (store / "mine").touch()
        )
    assert (store / "mine").exists()


def test_no_writer_replaces_a_foreign_folder_or_damages_a_store(tmp_path, capsys):
    tifffile.imwrite("a.tif", PIXELS)
    makers.zarr_image(tmp_path / "out/a_structure.ome.zarr", PIXELS, "0.5")
    (tmp_path / "out/a_parts.png").mkdir()
    before, shading = contents(tmp_path), Shading(np.ones((4, 4)))
    command = ["decompose", "a.tif", "-o", "out", "--overwrite", "--parts", "structure"]
    for more in (["--format", "zarr"], ["--figure"]):
        assert main(command + more) == 1
        assert "a folder that napari-elastica did not write" in capsys.readouterr().err
    for write in (shading.save, lambda path: save_settings(path, Settings())):
        for target in ("", "zarr.json", "0/zarr.json", "0/c/0/0"):
            with pytest.raises((ValueError, FileExistsError), match="choose another"):
                write(tmp_path / "out/a_structure.ome.zarr" / target)
    with pytest.raises(FileExistsError, match="may be a source"):
        shading.save("a.tif")
    assert contents(tmp_path) == before


def test_lazy_arrays_name_their_files_and_no_others(tmp_path):
    np.save("a.npy", PIXELS)
    makers.nd2(tmp_path / "a.nd2", makers.planes(2, 1, 2), ["A"])
    for name in ("a.npy", "a.nd2"):
        data = da.from_array(read_image(tmp_path / name).data, name=False)
        assert files_behind(data * 2) == {tmp_path / name}
    assert files_behind(da.from_array(np.load("a.npy"))) == set()


PATHS = st.lists(st.sampled_from("ab"), min_size=1, max_size=4)


@given(source=PATHS, target=PATHS)
def test_a_folder_that_is_a_source_bars_its_own_branch_only(tmp_path_factory, source, target):
    root, guard = tmp_path_factory.mktemp("tree"), Guard()
    root.joinpath(*source).mkdir(parents=True)
    guard.protect([root.joinpath(*source)], close_folders=True)
    if all(a == b for a, b in zip(source, target, strict=False)):
        with pytest.raises(ValueError, match="never overwritten"):
            guard.check(root.joinpath(*target))
    else:
        guard.check(root.joinpath(*target))


@pytest.mark.parametrize("suffix", [".tif", ".png", ".jpg", ".zarr"])
def test_a_plain_layer_stays_an_input_and_results_are_counted(tmp_path, capsys, suffix):
    (tmp_path / "in").mkdir()
    viewer = ViewerModel()
    layer = viewer.add_image(PIXELS)
    layer.save(f"in/crop{suffix}", plugin="napari-elastica")
    structure(viewer, layer).save(f"in/result{suffix}", plugin="napari-elastica")
    assert main(["decompose", "in", "-o", "out", "--parts", "smooth"]) == 0
    assert "not read: 1 made by napari-elastica\n1 done" in capsys.readouterr().out
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["crop_smooth.tif"]
