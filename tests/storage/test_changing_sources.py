"""A source that changes or vanishes while it is read leaves no result."""

import os
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

from napari_elastica.batch import loop, sharing
from napari_elastica.cli import main
from napari_elastica.files.image import ImageFile
from napari_elastica.files.writers.results import write_result
from napari_elastica.storage.stamps import Stamps
from tests import makers

MOVIE = np.random.default_rng(0).poisson(200, (4, 32, 32)).astype("u2")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def store(name="a.zarr", pixels=MOVIE, **more):
    return zarr.create_array(name, data=pixels, chunks=(1, 32, 32), **more)


def batch(*words):
    return main(["decompose", *words, "-o", "out", "--parts", "structure", "--workers", "1"])


def outputs():
    return sorted(path.name for path in Path("out").glob("*"))


def once_before(monkeypatch, module, name, change):
    real, changes = getattr(module, name), [change]

    def call(*arguments, **options):
        if changes:
            changes.pop()()
        return real(*arguments, **options)

    monkeypatch.setattr(module, name, call)


def rewrite_keeping_size_and_time():
    before = os.stat("a.tif")
    tifffile.imwrite("a.tif", MOVIE[::-1], imagej=True)
    os.utime("a.tif", ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("a.zarr", lambda: os.rename("a.zarr", "away"), "vanished"),
        ("a.zarr", lambda: os.remove("a.zarr/c/2/0/0"), "changed"),
        ("a.zarr", lambda: zarr.open_array("a.zarr").__setitem__(3, 7), "changed"),
        ("a.tif", lambda: os.remove("a.tif"), "vanished"),
        ("a.tif", lambda: os.truncate("a.tif", 900), "changed"),
        ("a.tif", rewrite_keeping_size_and_time, "changed"),
    ],
)
@pytest.mark.parametrize("step", ["sample_channels", "write_together"])
def test_only_the_changed_image_fails(monkeypatch, capsys, name, change, cause, step):
    store()
    tifffile.imwrite("a.tif", MOVIE, imagej=True)
    tifffile.imwrite("b.tif", MOVIE[0])
    once_before(monkeypatch, loop, step, change)
    assert batch(name, "b.tif") == 1
    assert f"{name} {cause}" in capsys.readouterr().err
    assert outputs() == ["b_structure.tif"]


@pytest.mark.parametrize("misses", [1, 2])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_drive_that_drops_out_and_returns_gives_no_zeros(monkeypatch, misses, zarr_format):
    store(pixels=MOVIE[:1], zarr_format=zarr_format)
    real, left = zarr.storage.LocalStore.get, []

    async def get(self, *arguments, **options):
        if not left:
            return await real(self, *arguments, **options)
        left.pop()
        if os.path.exists("a.zarr"):
            os.rename("a.zarr", "away")
        value = await real(self, *arguments, **options)
        if not left:
            os.rename("away", "a.zarr")
        return value

    monkeypatch.setattr(zarr.storage.LocalStore, "get", get)
    once_before(monkeypatch, loop, "sample_channels", lambda: left.extend(range(misses)))
    assert batch("a.zarr") == misses - 1
    if misses == 1:
        assert tifffile.imread("out/a_structure.tif").min() > 150
    else:
        assert outputs() == []


def test_chunks_that_were_never_written_and_clutter_are_no_change(monkeypatch):
    store(pixels=MOVIE * np.array([1, 0, 1, 1], "u2")[:, None, None])
    assert not os.path.exists("a.zarr/c/1/0/0")
    once_before(monkeypatch, loop, "write_together", Path("a.zarr/.DS_Store").touch)
    assert batch("a.zarr") == 0


def test_a_member_of_a_set_and_a_mask_count_too(tmp_path, monkeypatch, capsys):
    makers.ome_set(tmp_path / "set", [("C", ["a.ome.tif", "b.ome.tif"])])
    once_before(monkeypatch, loop, "write_together", lambda: os.utime("set/b.ome.tif", (9, 9)))
    assert batch("set/a.ome.tif") == 1
    assert "b.ome.tif changed" in capsys.readouterr().err
    store()
    tifffile.imwrite("mask.tif", MOVIE[0])
    once_before(monkeypatch, loop, "write_together", lambda: os.utime("mask.tif", (9, 9)))
    assert batch("a.zarr", "--mask", "mask.tif") == 1
    assert "mask.tif changed" in capsys.readouterr().err
    assert outputs() == []


def test_no_shading_is_kept_of_a_source_that_changed(monkeypatch, capsys, rng):
    light = rng.uniform(200, 900, (12, 1, 1)) * np.linspace(0.5, 1.5, 48) * np.ones((48, 1))
    fields = rng.poisson(light).astype("u2")
    tifffile.imwrite("a.tif", fields, imagej=True, metadata={"axes": "TYX"})
    once_before(monkeypatch, sharing, "shared_parameters", lambda: os.utime("a.tif", (9, 9)))
    assert batch("a.tif", "--shading", "shared") == 1
    assert "a.tif changed" in capsys.readouterr().err
    assert outputs() == []


@pytest.mark.parametrize("when", ["before", "during"])
def test_a_lazy_array_is_not_written_without_its_store(when):
    def vanish(_=None):
        if os.path.exists("a.zarr"):
            os.rename("a.zarr", "away")

    image = ImageFile(da.from_zarr(store()), "TYX")
    if when == "before":
        vanish()
    with pytest.raises(OSError, match="vanished"):
        write_result(Path("b.tif"), image, {}, report=vanish)
    assert os.listdir() == ["away"]


@pytest.mark.skipif(sys.platform == "win32", reason="a mapped file cannot be deleted there")
def test_a_memory_map_outlives_its_file():
    np.save("a.npy", MOVIE)
    mapped = np.load("a.npy", mmap_mode="r")
    os.remove("a.npy")
    write_result(Path("b.tif"), ImageFile(mapped, "TYX"), {})
    np.testing.assert_array_equal(tifffile.imread("b.tif"), MOVIE)


def test_joined_stamps_keep_each_source():
    first, second = Path("a"), Path("b")
    first.touch()
    second.touch()
    joined = Stamps.joined([Stamps([first]), Stamps([second])])
    joined.check()
    second.write_text("more")
    with pytest.raises(OSError, match="b changed"):
        joined.check()
