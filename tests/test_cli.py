"""The command line."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from npe2 import PluginManager
from ome_zarr_models import open_ome_zarr
from PIL import Image

from napari_elastica import Parameters, decompose, decompose_lazy
from napari_elastica.cli import main
from napari_elastica.files.formats import read_image
from napari_elastica.files.raw import RawArray
from napari_elastica.files.settings import decode, decode_parameters, save_settings
from napari_elastica.job.settings import Settings
from napari_elastica.result import MAIN_PARTS
from napari_elastica.storage.records import read_record
from tests.files.test_files import FORMS, HYPERSTACKS, STACK, pixels


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch, image):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", image)


def run(*arguments):
    return main(["decompose", *map(str, arguments), "-o", "out"])


def listing(folder="out"):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).iterdir()}


def test_the_default_writes_four_tiffs_with_their_settings(image):
    assert run("a.tif", "--preset", "shapes", "--figure") == 0
    assert set(listing()) == {"a_parts.png", *(f"a_{part}.tif" for part in MAIN_PARTS)}
    parts = decompose(image, preset="shapes")
    for name in MAIN_PARTS:
        np.testing.assert_array_equal(tifffile.imread(f"out/a_{name}.tif"), getattr(parts, name))
    record = read_record(Path("out/a_smooth.tif"))
    assert decode(record["settings"]) == Settings(preset="shapes")
    assert decode_parameters(record["parameters"]) == parts.parameters
    with Image.open("out/a_parts.png") as figure:
        assert figure.width > 5 * 500


@pytest.mark.parametrize("form", ["tif", "zarr"])
def test_every_form_goes_through_and_opens_in_napari(form):
    PluginManager.instance().discover()
    Path("in").mkdir()
    for name, (write, *_) in FORMS.items():
        write(Path("in") / name)
    assert run("in", "--parts", "structure", "--format", form, "--figure") == 0
    results = list(Path("out").glob(f"*.{form}"))
    assert len(results) == len(FORMS)
    for path in results:
        _, expected, axes = FORMS[read_record(path)["source"]["name"]]
        expected = decompose(expected, rgb="S" in axes).structure
        if form == "zarr" and "S" in axes:
            expected = np.moveaxis(expected, -1, 0)
        (layer,) = ViewerModel().open(path, plugin="napari")
        np.testing.assert_array_equal(layer.data[0] if layer.multiscale else layer.data, expected)


@pytest.mark.parametrize("form", ["tif", "zarr"])
def test_a_settings_file_axes_and_pixel_size_carry_through(form):
    tifffile.imwrite("h.ome.tif", STACK, **HYPERSTACKS["imagej"])
    parameters = Parameters(roundness=3, max_num_iter=4)
    save_settings(Path("s.json"), Settings(parameters, volume=True, parts=("smooth",)))
    assert run("h.ome.tif", "--settings", "s.json", "--format", form) == 0
    (path,) = Path("out").glob("h_smooth.*")
    result = read_image(path)
    assert result.sizes == read_image(Path("h.ome.tif")).sizes
    expected = decompose(
        STACK, parameters, axes=(1, 3, 4), spacing=(8, 2, 1), channel_axis=2
    ).smooth
    np.testing.assert_array_equal(np.einsum(f"{result.axes}->TZCYX", pixels(result)), expected)


@pytest.mark.parametrize(
    "shape", [(20, 30, 2), (20, 30, 1), (1, 20, 30), (3, 20, 30), (2, 2, 2, 2, 9, 9), (2, 9, 9, 3)]
)
def test_odd_shapes_keep_their_shape_in_tiff(rng, shape):
    np.save("b.npy", rng.random(shape))
    assert run("b.npy", "--parts", "reconstructed", "oscillatory", "--figure") == 0
    total = tifffile.imread("out/b_reconstructed.tif") + tifffile.imread("out/b_oscillatory.tif")
    np.testing.assert_allclose(total, np.load("b.npy"), atol=1e-5)


def test_tiles_fill_a_tiff_and_a_valid_pyramid(image):
    big = np.tile(image, (10, 5))[:, :-1]
    np.save("big.npy", big)
    for form in ("tif", "zarr"):
        assert run("big.npy", "--tile", 200, "--parts", "structure", "--format", form) == 0
    expected = decompose_lazy(big, 200).structure.compute()
    np.testing.assert_array_equal(tifffile.imread("out/big_structure.tif"), expected)
    group = zarr.open_group("out/big_structure.ome.zarr", mode="r")
    assert len(open_ome_zarr(group).ome_attributes.multiscales[0].datasets) == 3
    np.testing.assert_array_equal(group["0"], expected)
    halved = expected[:, :-1].reshape(300, 2, 179, 2).mean((1, 3))
    np.testing.assert_allclose(group["1"], halved, atol=1e-6)


@pytest.mark.parametrize("form", ["tif", "zarr"])
def test_a_second_run_skips_what_is_done_and_overwrites_nothing_else(capsys, image, form):
    same = ("a.tif", "--format", form, "--figure")
    assert run(*same, "--parts", "smooth") == 0
    first = listing()
    assert run(*same) == 0
    done = listing()
    assert first.items() < done.items()
    assert run(*same) == 0
    assert "1 skipped" in capsys.readouterr().out
    assert run(*same, "--preset", "photo") == 1
    assert "other settings" in capsys.readouterr().err
    tifffile.imwrite("a.tif", image[::-1])
    assert run(*same) == 1
    assert listing() == done
    assert run(*same, "--overwrite") == 0
    assert listing().keys() == done.keys()
    assert not listing().items() & done.items()


def test_other_programs_files_and_inputs_are_not_overwritten(image):
    Path("out").mkdir()
    Path("out/a_smooth.tif").write_text("mine")
    assert run("a.tif") == 1
    assert Path("out/a_smooth.tif").read_text() == "mine"
    tifffile.imwrite("out/a_smooth.tif", image)
    assert run("a.tif", "out/a_smooth.tif", "--overwrite") == 1
    np.testing.assert_array_equal(tifffile.imread("out/a_smooth.tif"), image)
    zarr.save_array("z.zarr", image)
    assert main(["decompose", "z.zarr", "-o", "z.zarr/results"]) == 1
    assert not Path("z.zarr/results").exists()


def test_results_beside_their_inputs_are_not_taken_for_inputs(capsys):
    for _ in range(2):
        assert main(["decompose", ".", "-o", ".", "--figure"]) == 0
    assert "0 done, 1 skipped" in capsys.readouterr().out
    assert len(listing(".")) == 6


def test_inputs_with_one_stem_do_not_collide(image):
    names = ["a.npy", "x/A.npy", "y/x/a.npy", "z/b.npy"]
    for number, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        np.save(name, image + number + 1)
    assert run("a.tif", "./a.tif", *names, "--parts", "structure") == 0
    assert {"a_tif_structure.tif", "b_structure.tif"} < set(listing())
    means = [tifffile.imread(path).mean() - image.mean() for path in Path("out").iterdir()]
    np.testing.assert_allclose(sorted(means), range(5), atol=0.01)


def test_bad_files_are_named_and_the_rest_goes_on(capsys):
    Path("text.tif").write_text("no image")
    Path("empty").mkdir()
    np.save("nan.npy", np.full((5, 5), np.nan))
    bad = ["text.tif", "missing.png", "empty", "nan.npy"]
    assert run(*bad, "a.tif") == 1
    assert [line.split(":")[0] for line in capsys.readouterr().err.splitlines()] == bad
    assert len(listing()) == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--parts", "sharp"], "unknown part"),
        (["--workers", "0"], "workers"),
        (["--settings", "no.json"], "no.json"),
    ],
)
def test_bad_options_stop_before_any_work(capsys, arguments, cause):
    assert run("a.tif", *arguments) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_full_disk_keeps_the_old_results_and_leaves_nothing_else(monkeypatch, capsys):
    assert run("a.tif") == 0
    before = listing()

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(RawArray, "__setitem__", full)
    assert run("a.tif", "--preset", "photo", "--overwrite") == 1
    assert os.strerror(errno.ENOSPC) in capsys.readouterr().err
    assert listing() == before


def test_a_kill_leaves_no_output_and_the_next_run_cleans_up():
    code = (
        "import os\n"
        "from napari_elastica import cli\n"
        "from napari_elastica.files.raw import RawArray\n"
        "RawArray.__setitem__ = lambda *_: os._exit(9)\n"
        "cli.main(['decompose', 'a.tif', '-o', 'out'])"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert [name[0] for name in listing()] == ["."] * 4
    assert run("a.tif") == 0
    assert set(listing()) == {f"a_{part}.tif" for part in MAIN_PARTS}


@pytest.mark.parametrize("form", ["tif", "zarr"])
def test_a_cluster_writes_the_same(cluster, image, form):
    tifffile.imwrite("a.tif", image, compression="zlib")
    assert run("a.tif", "--scheduler", cluster, "--tile", 40, "--figure", "--format", form) == 0
    (path,) = Path("out").glob("a_smooth.*")
    np.testing.assert_array_equal(pixels(read_image(path)), decompose_lazy(image, 40).smooth)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_the_demo_draws_a_png(monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert main(["demo"]) == 0
    assert Path(capsys.readouterr().out.split(" drawn in ")[-1].strip()).stat().st_size > 50_000
    assert main(["view"]) == 2
