import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_elastica import decompose, find_objects, find_spots
from napari_elastica.batch.inputs import find_inputs
from napari_elastica.batch.loop import run_batch
from napari_elastica.batch.options import Batch
from napari_elastica.cli import main
from napari_elastica.job.settings import Settings
from napari_elastica.objects.search import Search
from tests.objects.fields import GRID, balls, gaussians, photons

COUNTS = {"=A1,é.tif": 4, "b & c.tif": 0, "sub/d.tif": 9}
LISTED = {"'=A1,é.tif": 4, "b & c.tif": 0, "sub/d.tif": 9}


@pytest.fixture
def plate(tmp_path):
    (tmp_path / "in/sub").mkdir(parents=True)
    for name, count in COUNTS.items():
        tifffile.imwrite(tmp_path / "in" / name, photons(balls(GRID[:count]), seed=count))
    return tmp_path


def count(folder, *words, source="in", task="segment"):
    options = "-o", folder / "out", "--task", task, "--shading", "additive", "--objects", *words
    return main(["decompose", str(folder / source), *map(str, options)])


def counts(folder):
    summary, rows = (pd.read_csv(folder / f"out/{name}.csv") for name in ("summary", "objects"))
    assert not rows.duplicated(["image", "label"]).any()
    listed = dict(zip(summary["image"], summary["count"], strict=True))
    assert dict(rows["image"].value_counts()) == {k: n for k, n in listed.items() if n > 0}
    return listed


def test_a_folder_gets_labels_tables_and_a_page(plate):
    assert count(plate) == 0
    assert counts(plate) == LISTED
    assert (plate / "out/objects.csv").read_bytes().startswith(b"\xef\xbb\xbfimage,label,area,")
    parts = decompose(tifffile.imread(plate / "in/sub/d.tif"), task="segment", shading="additive")
    expected = find_objects(parts)
    np.testing.assert_array_equal(tifffile.imread(plate / "out/sub/d_labels.tif"), expected.labels)
    rows = pd.read_csv(plate / "out/objects.csv").query("image == 'sub/d.tif'")
    rows = rows.drop(columns="image").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, expected.table, check_dtype=False, atol=1e-3)
    assert pd.read_csv(plate / "out/summary.csv")["noise"].to_numpy() == pytest.approx(11, abs=2)
    page = (plate / "out/outlines.html").read_text("utf-8")
    assert page.count("<img") == 3
    assert "b &amp; c.tif" in page


def test_resuming_neither_loses_nor_doubles_a_row(plate):
    def stop(done):
        if done > 1.2:
            raise KeyboardInterrupt

    batch = Batch(plate / "out", Settings.of("segment", shading="additive"), objects=Search())
    with pytest.raises(KeyboardInterrupt):
        list(run_batch(batch, find_inputs([plate / "in"]), stop))
    assert count(plate) == 0
    assert counts(plate) == LISTED
    (plate / "out/sub/d_objects.json").unlink()
    shutil.copy(plate / "out/=A1,é_objects.json", plate / "out/copy_objects.json")
    assert count(plate) == count(plate, source="in/b & c.tif") == 0
    assert counts(plate) == LISTED


def test_other_values_and_changed_tables_need_overwrite(plate, capsys):
    count(plate)
    assert count(plate, "threshold=900") == 1
    assert "another threshold" in capsys.readouterr().err
    (plate / "out/objects.csv").write_text("mine")
    assert count(plate) == 1
    assert (plate / "out/objects.csv").read_text() == "mine"
    assert count(plate, "threshold=900", "--overwrite") == 0
    assert set(counts(plate).values()) == {0}


def test_a_file_that_fails_has_its_row_in_the_summary(plate):
    (plate / "in/broken.tif").write_bytes(b"II*\0")
    assert count(plate) == 1
    summary = pd.read_csv(plate / "out/summary.csv")
    assert list(summary.dropna(subset="error")["image"]) == ["broken.tif"]
    assert len(summary) == 4


@pytest.mark.parametrize("format", ["tif", "zarr"])
def test_a_volume_with_channels_is_measured_in_the_files_units(tmp_path, format):
    nuclei = balls([(6, 20, 20), (6, 40, 44)], 9, shape=(13, 64, 64), spacing=(2, 1, 1))
    sizes = {"axes": "ZCYX", "unit": "nm", "spacing": 400}
    image = photons(np.stack([0 * nuclei, nuclei], 1))
    tifffile.imwrite(
        tmp_path / "v.tif", image, imagej=True, resolution=(1 / 200,) * 2, metadata=sizes
    )
    assert count(tmp_path, "channel=1", "--volume", "--format", format, source="v.tif") == 0
    table = pd.read_csv(tmp_path / "out/objects.csv")
    assert table["equivalent_diameter_area_um"].to_numpy() == pytest.approx([3.6, 3.6], rel=0.06)
    assert len(list((tmp_path / "out").glob("v_labels.*"))) == 1


def test_spots_get_their_own_table(tmp_path):
    image = np.stack([photons(gaussians(GRID[:n]), seed=n) for n in (3, 5)])
    tifffile.imwrite(tmp_path / "s.tif", image, imagej=True, metadata={"axes": "TYX"})
    assert count(tmp_path, source="s.tif", task="spots") == 0
    table, expected = (
        pd.read_csv(tmp_path / "out/spots.csv"),
        find_spots(decompose(image, task="spots")),
    )
    assert list(table["frame"]) == [0] * 3 + [1] * 5
    pd.testing.assert_frame_equal(table.drop(columns="image"), expected, atol=1e-3)


@pytest.mark.parametrize("values", ["size=3", "threshold", "diameter=0", "channel=0.5"])
def test_bad_values_are_refused_before_any_work(plate, values):
    assert count(plate, values) == 2
    assert not (plate / "out").exists()


def test_data_that_is_too_large_is_refused(plate, monkeypatch, capsys):
    monkeypatch.setattr("napari_elastica.job.memory.available_bytes", lambda: 10**5)
    assert count(plate) == 1
    assert "take a crop" in capsys.readouterr().err


def test_findings_of_version_1_are_read(plate):
    (plate / "out").mkdir()
    shutil.copy(Path(__file__).parents[1] / "data/findings-v1.json", plate / "out/old_objects.json")
    assert count(plate) == 0
    assert counts(plate) == LISTED | {"old.tif": 2}
