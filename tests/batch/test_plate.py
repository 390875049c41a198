"""The tasks that compare images give a folder one correction."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_elastica import Shading, decompose, estimate_shading
from napari_elastica.cli import main
from napari_elastica.storage.records import read_record
from tests import drawing

SIDE = 96
WELLS, GAIN = drawing.plate("sparse", 10, SIDE)
TILTED = drawing.plate("sparse", 2, SIDE, seed=1, gain=np.linspace(0.4, 1.1, SIDE) + 0 * GAIN)[0]
STORED = Path("out/shading_96x96_uint16.tif")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture
def run(capsys):
    def run(*words, status=0, source="in"):
        assert main(["decompose", source, "-o", "out", "--parts", "corrected", *words]) == status
        return "".join(capsys.readouterr())

    return run


def save(fields, name="{:02}"):
    for number, field in enumerate(fields):
        tifffile.imwrite(f"in/{name.format(number)}.tif", field)


def records():
    return [read_record(path) for path in sorted(Path("out").glob("*_corrected.tif"))]


def of_both_kinds():
    """Two images under a vignette, and one under haze."""
    cells = [600 * drawing.blobs((160, 160 + k), 30, (4, 7), seed=k)[0] for k in range(3)]
    lit = [(300 + image) * drawing.vignette(image.shape) for image in cells[:2]]
    hazy = 100 + cells[2] + 300 * drawing.haze(cells[2].shape)
    return [np.random.default_rng(0).poisson(image).astype("u2") for image in (*lit, hazy)]


@pytest.mark.parametrize("task", ["measure", "segment"])
def test_wells_share_one_shading_and_strangers_get_its_kind(run, task):
    save([*WELLS, *TILTED])
    assert (
        f"shading: 10 images got the shared one in {STORED.name}; each of 2 images had its own "
        "divided out\n"
    ) in run("--task", task)
    shading = Shading.load(STORED)
    assert shading == estimate_shading(WELLS)
    assert [record.get("field") for record in records()] == [shading.fingerprint] * 10 + [None] * 2
    assert {record["shading"] for record in records()} == {"multiplicative"}
    expected = decompose(WELLS[3], task=task, shading=shading).corrected
    np.testing.assert_array_equal(tifffile.imread("out/03_corrected.tif"), expected)


def test_a_resumed_plate_keeps_its_shading(run):
    save(WELLS[:8])
    run("--task", "measure")
    save(WELLS[8:], "late {}")
    assert "1 image got the shared one" in run("--task", "measure", source="in/late 0.tif")
    said = run("--task", "measure")
    assert "10 images got the shared one" in said
    assert "1 done, 9 skipped" in said
    assert {record["field"] for record in records()} == {estimate_shading(WELLS[:8]).fingerprint}
    np.save("mask.npy", GAIN > 0.6)
    assert "another mask" in run("--task", "measure", "--mask", "mask.npy", status=1)


def test_a_damaged_well_fails_alone(run):
    save(WELLS)
    tifffile.imwrite("in/04.tif", WELLS[4], compression="zlib")
    damaged = bytearray(Path("in/04.tif").read_bytes())
    damaged[1000:3000] = bytes(2000)
    Path("in/04.tif").write_bytes(damaged)
    said = run("--task", "measure", status=1)
    assert "9 images got the shared one" in said
    assert "9 done, 0 skipped, 1 failed" in said


def test_without_a_shared_shading_all_get_one_kind(run):
    save(of_both_kinds())
    said = run("--task", "measure")
    assert "no shared one was found, so each of 3 images had its own divided out" in said
    assert {record["shading"] for record in records()} == {"multiplicative"}
    assert not list(Path("out").glob("shading_*"))


def test_an_earlier_result_of_another_kind_is_not_kept_silently(run):
    save(of_both_kinds())
    assert "shading:" not in run("--task", "measure", source="in/02.tif")
    assert "another kind of shading" in run("--task", "measure", status=1)
    assert "1 done, 2 skipped" in run("--task", "measure", "--overwrite")


def test_without_a_task_mixed_kinds_are_warned_of_also_on_resuming(run):
    save(of_both_kinds())
    for _ in range(2):
        assert "divided out of 2 images and subtracted from 1" in run("--shading", "auto")
    assert "warning" not in run("--overwrite")


def test_a_kind_that_the_user_names_overrules_the_task(run):
    save(WELLS[:6])
    assert "shading:" not in run("--task", "measure", "--shading", "additive")
    assert not STORED.exists()
