"""Mixing, stripes, time, notes and warnings on the command line."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage import data

from napari_elastica import decompose
from napari_elastica.batch.outcomes import Outcome, remarks
from napari_elastica.cli import main
from napari_elastica.notes import note
from napari_elastica.smooth.cartoon.model import Cartoon
from napari_elastica.storage.records import read_record

TISSUE = data.immunohistochemistry()[:128, :128, 0]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", TISSUE)

    def run(words, status=0):
        assert main(["decompose", "-o", "out", *words.split()]) == status
        return "".join(capsys.readouterr())

    return run


def test_mix_adds_its_part_and_only_that_part_depends_on_it(run):
    run("a.tif --preset cartoon --parts structure --mix smooth=0.5,noise=0")
    expected = decompose(TISSUE, preset="cartoon").mix(0.5, 1, 0)
    np.testing.assert_allclose(tifffile.imread("out/a_mixed.tif"), expected, atol=1e-3)
    assert read_record(Path("out/a_mixed.tif"))["settings"]["mix"]["smooth"] == 0.5
    assert "1 skipped" in run("a.tif --preset cartoon --parts structure")
    assert "other settings" in run("a.tif --preset cartoon --parts mixed --mix noise=0", 1)
    assert "cannot read '5'" in run("a.tif --mix smooth=0,5", 2)


@pytest.mark.parametrize("axes", ["TYX", None])
def test_time_and_stripes_give_what_the_function_does(run, rng, axes):
    movie = rng.normal(TISSUE[:64, :64], 15, (6, 64, 64)) + rng.normal(0, 20, (6, 1, 64))
    tifffile.imwrite(
        "m.tif", movie, photometric="minisblack", metadata={"axes": axes} if axes else {}
    )
    said = run("m.tif a.tif --time --stripes --parts denoised stripes")
    parts = decompose(movie, time_axis=0, stripes=True)
    for name in ("denoised", "stripes"):
        np.testing.assert_allclose(
            tifffile.imread(f"out/m_{name}.tif"), getattr(parts, name), atol=1e-3
        )
    assert "a.tif: it has no time axis" in said
    assert "1 of 2 images: Removed vertical stripes" in said


def test_notes_and_warnings_reach_the_summary_and_the_records(run):
    Path("blur.json").write_text('{"version": 3, "parameters": {"noise_level": 80}}')
    tifffile.imwrite("plain.tif", np.full((64, 64), 9, np.uint8))
    for _ in ("the first run", "one that skips both"):
        said = run("a.tif plain.tif --settings blur.json --parts structure")
        assert "look at this image:\n  a.tif: Detail shows in oscillatory" in said
    record = read_record(Path("out/a_structure.tif"))
    assert "The noise level was set to 80." in record["notes"]
    assert record["warnings"][0].startswith("Detail shows")
    assert Cartoon.caution in run("a.tif --preset cartoon --parts corrected")


def test_notes_that_differ_in_their_numbers_make_one_line():
    noise = partial(note, "noise", "Noise is {}.")
    notes = [
        (noise("9.5").of_channel(1), note("illumination", "Even.")),
        (noise("12").of_channel(1), noise("3").of_channel(2)),
    ]
    assert remarks([Outcome(Path("a"), "done", choices=one) for one in notes]) == [
        "2 of 2 images: Channel 1: Noise is (9.5 to 12).",
        "1 of 2 images: Even.",
        "1 of 2 images: Channel 2: Noise is 3.",
    ]
