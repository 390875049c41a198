"""Batches over files of several images, over old outputs, and on other machines."""

import io
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_elastica import decompose
from napari_elastica.cli import main
from napari_elastica.files.formats import read_image
from napari_elastica.files.raw import RawArray
from napari_elastica.files.settings import decode, decode_parameters
from napari_elastica.job.settings import Settings
from napari_elastica.storage.records import read_record
from tests import makers
from tests.files.test_multi_image_files import SET
from tests.makers import planes
from tests.test_cli import listing

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(*arguments, parts=("reconstructed", "oscillatory")):
    return main(["decompose", *map(str, arguments), "-o", "out", "--parts", *parts])


def restored():
    """What each pair of results adds up to, by its stem."""
    stems = [name.removesuffix("_oscillatory.tif") for name in sorted(listing())[::2]]
    read = [
        [tifffile.imread(f"out/{s}_{p}.tif") for p in ("reconstructed", "oscillatory")]
        for s in stems
    ]
    return {stem: sum(pair) for stem, pair in zip(stems, read, strict=True)}


def assert_restores(expected):
    found = restored()
    assert found.keys() == expected.keys()
    for stem, pixels in expected.items():
        np.testing.assert_allclose(found[stem], pixels, atol=0.01)


def test_each_image_is_written_once_under_a_name_of_its_own(capsys):
    pixels, others = makers.ome_set(Path("in"), SET), planes(7, seed=1)
    makers.plate(Path("in/p.zarr"), {"A/1": others[:1], "B/1": others[1:2]})
    makers.lif(Path("in/x.lif"), [("one", "YX", others[2]), ("two", "YX", others[3])])
    makers.czi(Path("in/y.czi"), [({}, others[4])])
    np.save("in/y.npy", others[5])
    np.save("in/x_one.npy", others[6])
    assert run("in") == 0
    assert "9 done, 0 skipped" in capsys.readouterr().out
    (marked,) = (stem for stem in restored() if stem.startswith("x_one_"))
    stems = ["p_A1_0", "p_B1_0", marked, "x_two", "y_czi", "y", "x_one"]
    sets = {names[0][:2]: np.stack([pixels[name] for name in names]) for _, names in SET}
    assert_restores(sets | dict(zip(stems, others, strict=True)))
    assert run("in") == 0
    assert "0 done, 9 skipped" in capsys.readouterr().out


def test_a_file_of_a_set_selects_only_its_own_image():
    pixels = makers.ome_set(Path("in"), SET)
    assert run("in/b1.tif") == 0
    assert_restores({"b1": np.stack([pixels[name] for name in SET[1][1]])})


def test_a_changed_member_or_well_is_a_changed_input_and_the_others_are_not(capsys):
    makers.ome_set(Path("in"), SET)
    makers.plate(Path("in/p.zarr"), {"A/1": planes(1), "B/1": planes(1)})
    assert run("in") == 0
    tifffile.memmap("in/b2.tif", page=0)[0, 0] += 1
    zarr.open_array("in/p.zarr/B/1/0/0", mode="r+")[:9] = 0
    assert run("in") == 1
    out, err = capsys.readouterr()
    assert "0 done, 2 skipped, 2 failed" in out
    assert [line.split(":")[0] for line in err.splitlines()] == [
        f"in{os.sep}b0.tif",
        f"in{os.sep}p.zarr [B1_0]",
    ]


def test_a_missing_plane_is_named_and_stays_empty(capsys):
    pixels = makers.ome_set(Path("in"), SET[1:])
    Path("in/b1.tif").unlink()
    assert run("in") == 0
    assert "missing: b1.tif" in capsys.readouterr().out
    assert_restores(
        {"b0": np.stack([pixels["b0.tif"], np.full((24, 40), np.nan), pixels["b2.tif"]])}
    )


def test_files_that_are_not_read_are_counted(capsys):
    np.save("in/a.npy", planes())
    Path("in/sub").mkdir()
    for name in ("b.oir", "sub/c.OIR", "d.gif", "notes.txt", "Thumbs.db", ".DS_Store"):
        Path("in", name).touch()
    assert run("in") == 0
    assert capsys.readouterr().out.splitlines()[0] == "not read: 2 .oir, 1 .gif"


def test_the_input_dtype_applies_to_unsigned_parts_and_clipping_is_reported(capsys):
    # Flattening lifts the dark side, and takes its saturated spot beyond 8 bits.
    ramp = np.linspace(10, 190, 48) + planes(shape=(48, 48), dtype=np.uint8) // 32
    ramp[20:28, 6:14] = 255
    np.save("in/a.npy", ramp.astype(np.uint8))
    parts = ("structure", "smooth", "denoised", "noise")
    assert run("in", "--preset", "photo", parts=parts) == 0
    exact = {part: np.rint(tifffile.imread(f"out/a_{part}.tif")) for part in parts}
    assert run("in", "--preset", "photo", "--dtype", "input", parts=parts) == 1
    assert "another format or type" in capsys.readouterr().err
    assert run("in", "--preset", "photo", "--dtype", "input", "--overwrite", parts=parts) == 0
    written = {part: tifffile.imread(f"out/a_{part}.tif") for part in parts}
    assert [one.dtype.name for one in written.values()] == ["uint8", "float32"] * 2
    said, counts = capsys.readouterr().out, []
    for part in ("structure", "denoised"):
        np.testing.assert_array_equal(written[part], exact[part].clip(0, 255))
        counts.append(np.count_nonzero(written[part] != exact[part]))
        assert (f"{counts[-1]} of the 2,304 values of {part}" in said) == bool(counts[-1])
    assert any(counts)


def test_png_takes_planes_and_names_stacks(capsys):
    np.save("in/a.npy", planes())
    np.save("in/stack.npy", planes(5))
    assert run("in", "--format", "png") == 1
    assert "stack.npy: PNG holds one plane" in capsys.readouterr().err
    assert listing().keys() == {"a_reconstructed.png", "a_oscillatory.png"}
    assert "range" not in read_record(Path("out/a_reconstructed.png"))


def test_a_batch_of_the_first_release_resumes_and_nothing_of_it_is_touched(capsys):
    shutil.copytree(DATA / "batch-v1", ".", dirs_exist_ok=True)
    record, before = read_record(Path("out/plain_structure.tif")), listing()
    assert decode(record["settings"]) == Settings(preset="fluorescence", parts=("structure",))
    assert decode_parameters(record["parameters"]).changes().keys() == record["parameters"].keys()
    assert run("in", "--preset", "fluorescence", parts=("structure", "smooth")) == 0
    said = capsys.readouterr().out
    assert "outputs of 2 images from an older version (0.1.0)" in said
    assert "movie_structure.tif is kept, but holds only a part" in said
    assert before.items() < listing().items()
    assert {"plain_smooth.tif", "scenes_Image1_structure.tif"} < listing().keys()
    assert run("in", "--preset", "photo", parts=("structure",)) == 1
    assert run("in", "--preset", "fluorescence", "--overwrite", parts=("structure",)) == 0
    assert read_image(Path("out/movie_structure.tif")).length("T") == 3


def test_a_folder_that_only_seems_readable_costs_one_line(monkeypatch, capsys):
    Path("in/locked").mkdir()
    np.save("in/z.npy", planes())

    def denied(function):
        def guarded(path=".", *more, **options):
            if "locked" in Path(path).parts[: None if function.__name__ != "stat" else -1]:
                raise PermissionError(13, "Access is denied")
            return function(path, *more, **options)

        return guarded

    with monkeypatch.context() as patch:
        for function in (os.listdir, os.scandir, os.stat):
            patch.setattr(os, function.__name__, denied(function))
        assert run("in") == 1
    assert (
        capsys.readouterr()
        .err.strip()
        .endswith("locked: the folder cannot be read: Access is denied")
    )
    assert len(listing()) == 2


def test_names_outside_the_code_page_and_patterns_left_by_the_shell(monkeypatch):
    np.save("in/細胞 [1].npy", planes())
    Path("in/壊 [1].npy").touch()
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    assert main(["decompose", "in/* [1].npy", "-o", "結果", "--parts", "smooth"]) == 1
    console.seek(0)
    failure, *_, summary = console.read().splitlines()
    assert r"\u58ca [1].npy" in failure
    assert summary.startswith("1 done")
    assert list(listing("結果")) == ["細胞 [1]_smooth.tif"]


def test_a_pattern_leaves_out_results_and_one_that_matches_nothing_is_named(capsys):
    tifffile.imwrite("a.tif", planes())
    for _ in range(2):
        assert main(["decompose", "*.tif", "-o", ".", "--parts", "smooth"]) == 0
    assert "0 done, 1 skipped" in capsys.readouterr().out
    assert run("*.png") == 1
    assert "*.png: there is no such file" in capsys.readouterr().err


def test_an_input_is_protected_under_any_other_path(capsys):
    """A hard link is one file under two names, as A.tif and a.tif are where case is ignored."""
    Path("out").mkdir()
    tifffile.imwrite("out/A_Smooth.tif", planes())
    if not os.path.exists("out/a_smooth.tif"):
        os.link("out/A_Smooth.tif", "out/a_smooth.tif")
    np.save("a.npy", planes())
    assert run("a.npy", "out/A_Smooth.tif", "--overwrite", parts=("smooth",)) == 1
    assert "inputs are never overwritten" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("out/a_smooth.tif"), planes())


@pytest.mark.parametrize("form", ["tif", "imagej"])
def test_on_a_cluster_one_host_writes_all_of_a_tiff(cluster, monkeypatch, form):
    pixels, written, write = makers.ome_set(Path("in"), SET[1:]), [], RawArray.__setitem__

    def counted(self, index, block):
        written.append(block.size)
        write(self, index, block)

    monkeypatch.setattr(RawArray, "__setitem__", counted)
    assert run("in", "--scheduler", cluster, "--format", form, "--tile", 32) == 0
    assert sum(written) == 2 * 3 * 24 * 40
    assert_restores({"b0": np.stack(list(pixels.values()))})


def lit_unevenly(rng):
    """Bright squares under a lamp, in photon counts."""
    y, x = np.mgrid[:96, :96]
    squares = 400 + 1200 * ((y % 24 < 8) & (x % 24 < 8))
    return rng.poisson(squares * (1 - 0.6 * (x / 96) ** 2)).astype(np.uint16)


def test_auto_shading_is_recorded_and_only_corrected_is_a_picture(rng):
    np.save("in/a.npy", image := lit_unevenly(rng))
    options = ("in", "--shading", "auto", "--dtype", "input", "--figure")
    assert run(*options, parts=("corrected", "foreground", "smooth")) == 0
    expected, record = decompose(image, shading="auto"), read_record(Path("out/a_smooth.tif"))
    assert (record["settings"]["shading"], record["shading"]) == ("auto", "multiplicative")
    for part, values in {
        "corrected": np.rint(expected.corrected).astype(np.uint16),
        "foreground": expected.foreground,
        "smooth": expected.smooth,
    }.items():
        np.testing.assert_array_equal(tifffile.imread(f"out/a_{part}.tif"), values, strict=True)


def test_a_mask_is_applied_and_recorded_and_is_no_input(rng, capsys):
    np.save("in/a.npy", image := lit_unevenly(rng))
    inside = np.indices(image.shape).sum(0) < 120
    painted = np.dstack([0 * inside, 0 * inside, 0 * inside + 9, inside * 255]).astype(np.uint8)
    Image.fromarray(painted).save("in/mask.png")
    for _ in range(2):
        assert run("in", "--mask", "in/mask.png", parts=("structure",)) == 0
    assert "not read: 1 given as an option\n0 done, 1 skipped" in capsys.readouterr().out
    expected = decompose(image, mask=inside).structure
    np.testing.assert_array_equal(tifffile.imread("out/a_structure.tif"), expected)
    Image.fromarray(~inside).save("in/mask.png")
    for options in (["--mask", "in/mask.png"], []):
        assert run("in/a.npy", *options, parts=("structure",)) == 1
        assert "another mask" in capsys.readouterr().err


def test_a_mask_follows_the_names_of_its_axes_also_on_a_cluster(cluster):
    stack, inside = planes(2, 2), np.ones((2, 24, 40), np.uint8)
    inside[0, :12], inside[1, :, :20] = 0, 0
    tifffile.imwrite("in/a.ome.tif", stack, metadata={"axes": "TCYX"})
    tifffile.imwrite("mask.ome.tif", inside, metadata={"axes": "TYX"})
    assert run("in", "--mask", "mask.ome.tif", "--scheduler", cluster, parts=("structure",)) == 0
    expected = decompose(stack, channel_axis=1, mask=inside[:, np.newaxis]).structure
    np.testing.assert_array_equal(tifffile.imread("out/a_structure.tif"), expected)


def test_a_mask_that_is_missing_or_does_not_fit(capsys):
    np.save("in/a.npy", planes())
    assert run("in", "--mask", "mask.npy") == 2
    assert "cannot use the mask mask.npy: there is no such file" in capsys.readouterr().err
    np.save("mask.npy", planes().T)
    assert run("in", "--mask", "mask.npy") == 1
    assert "mask has shape (40, 24)" in capsys.readouterr().err


def test_overwrite_spares_a_member_of_a_later_input_that_is_named_like_an_output(capsys):
    tifffile.imwrite("in/a.tif", planes())
    makers.ome_set(Path("in"), [("C", ["z.ome.tif", "a_smooth.tif"])])
    before = Path("in/a_smooth.tif").read_bytes()
    words = "decompose in/a.tif in/z.ome.tif -o in --parts smooth --overwrite"
    assert main(words.split()) == 1
    assert "never overwritten" in capsys.readouterr().err
    assert Path("in/a_smooth.tif").read_bytes() == before
