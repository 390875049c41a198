"""Nothing that writes may destroy a source, or a folder that is not ours."""

from pathlib import Path

import dask.array as da
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from napari.components import ViewerModel
from napari.layers.utils.stack_utils import stack_to_images
from PIL import Image

from napari_elastica import Shading, add_decomposition, estimate_shading
from napari_elastica.cli import main
from napari_elastica.files.formats import read_image
from napari_elastica.files.image import ImageFile
from napari_elastica.files.settings import save_settings
from napari_elastica.files.sources import SourceGuard
from napari_elastica.files.writers.results import write_result
from napari_elastica.job.settings import Settings
from napari_elastica.storage.digests import pixel_digests
from napari_elastica.storage.guard import Guard
from napari_elastica.storage.references import files_behind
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
def test_no_alias_of_a_path_can_overwrite_a_source_or_its_store(tmp_path, way):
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
    for clutter in (".DS_Store", "0/Thumbs.db", "Desktop.ini", "._0"):
        (store / clutter).touch()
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
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "read",
    [
        tifffile.imread,
        lambda name: tifffile.imread(name)[1].astype(float),
        lambda name: np.asarray(tifffile.memmap(name, mode="r"))[0, 2:],
        lambda name: da.from_array(read_image(Path(name)).data, name=False).mean(0),
    ],
)
def test_a_shading_replaces_any_file_but_its_source(tmp_path, read):
    tifffile.imwrite("flat.tif", makers.planes(2) + 200)
    tifffile.imwrite("other.tif", makers.planes(2, seed=1))
    (tmp_path / "notes.tif").write_text("no image")
    (tmp_path / "temporary").touch()
    shading, before = Shading.from_fields(read("flat.tif"), 100), Path("flat.tif").read_bytes()
    with pytest.raises(ValueError, match=r"flat\.tif .*source image"):
        shading.save("flat.tif")
    assert Path("flat.tif").read_bytes() == before
    for name in ("other.tif", "notes.tif", "temporary", "new.tif", "new.tif"):
        shading.save(name)
        assert tifffile.imread(name).flat[0] == shading.gain.flat[0]
    Shading.load("new.tif").save("new.tif")
    assert Shading.load("new.tif") == Shading.load("other.tif") == shading


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_one_channel_in_memory_identifies_its_file_unless_it_is_blank_or_ours(tmp_path, name):
    photo, path = makers.planes(shape=(24, 40, 3), dtype=np.uint8), tmp_path / name
    photo[..., 2] = 0
    Image.fromarray(photo).save(path)
    for source in (photo, photo[..., 1]):
        with pytest.raises(ValueError, match="holds the pixels of a source"):
            SourceGuard((), pixel_digests(source)).check(path)
    SourceGuard((), pixel_digests(photo[..., 2]) | pixel_digests(photo[::-1])).check(path)
    write_result(path, ImageFile(photo, "YXS"), {}, dtype="u1", overwrite=True)
    SourceGuard((), pixel_digests(photo)).check(path)


def test_lazy_arrays_name_their_files_and_no_others(tmp_path):
    np.save("a.npy", PIXELS)
    makers.nd2(tmp_path / "a.nd2", makers.planes(2, 1, 2), ["A"])
    for name in ("a.npy", "a.nd2"):
        data = da.from_array(read_image(tmp_path / name).data, name=False)
        assert files_behind(data * 2) == {tmp_path / name}
    assert files_behind(da.from_array(np.load("a.npy"))) == set()


PATHS = st.lists(st.sampled_from("ab"), min_size=1, max_size=4)


@given(source=PATHS, target=PATHS)
def test_a_source_folder_protects_only_what_is_inside_it(tmp_path_factory, source, target):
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
    said = capsys.readouterr().out
    assert "not read: 1 made by napari-elastica\n" in said
    assert "\n1 done" in said
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["crop_smooth.tif"]


def test_the_file_of_a_split_stack_is_still_a_source(tmp_path):
    tifffile.imwrite("a.tif", makers.planes(2), imagej=True)
    tifffile.imwrite("other.tif", PIXELS[::-1])
    viewer, before = ViewerModel(), Path("a.tif").read_bytes()
    (stack,) = viewer.open("a.tif", plugin="napari")
    channel = viewer.add_layer(stack_to_images(stack, 0)[1])
    viewer.layers.remove(stack)
    result = structure(viewer, channel)
    for layer in (channel, result):
        with pytest.raises(OSError, match="holds the pixels of a source"):
            save(layer, "a.tif")
        assert save(layer, "other.tif") == save(layer, "other.tif") == ["other.tif"]
        viewer.layers.remove(layer)  # a result remembers
    assert Path("a.tif").read_bytes() == before


def test_an_estimated_shading_is_not_saved_over_its_fields(rng):
    fields = rng.poisson(
        rng.uniform(200, 900, (12, 1, 1)) * np.linspace(0.5, 1.5, 48), (12, 48, 48)
    )
    tifffile.imwrite("fields.tif", fields.astype("u2"))
    with pytest.raises(ValueError, match="holds the pixels of a source"):
        estimate_shading(list(fields)).save("fields.tif")


def test_a_batch_resumes_after_a_file_manager_has_shown_its_input(tmp_path, capsys):
    makers.zarr_image(tmp_path / "a.zarr", PIXELS)
    for _ in range(2):
        assert main(["decompose", "a.zarr", "-o", "out", "--parts", "smooth"]) == 0
        (tmp_path / "a.zarr/.DS_Store").write_text("view options")
    assert "0 done, 1 skipped" in capsys.readouterr().out
