"""One shading for many files, and a shading as a file."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_elastica import Shading, decompose, estimate_shading
from napari_elastica.batch.groups import group_name
from napari_elastica.batch.inputs import find_inputs
from napari_elastica.batch.loop import run_batch
from napari_elastica.batch.options import Batch
from napari_elastica.cli import main
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.settings import decode_parameters
from napari_elastica.job.settings import Settings
from napari_elastica.storage import shading_file
from napari_elastica.storage.records import read_record
from tests import drawing, makers
from tests.test_cli import listing

FIELDS, GAIN = drawing.plate("confluent", count=14, side=48, background=np.linspace(100, 900, 14))
STORED = Path("out/shading_48x48_uint16.tif")
VERSION_1 = Path(__file__).parents[1] / "data" / "shading-v1.tif"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def run(*arguments):
    return main(["decompose", "in", *map(str, arguments), "-o", "out", "--parts", "structure"])


def save(fields, name="{:02}"):
    for number, field in enumerate(fields):
        tifffile.imwrite(f"in/{name.format(number)}.tif", field)


def records():
    return [read_record(path) for path in sorted(Path("out").glob("*_structure.tif"))]


@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 3), (1, 5, 7), (3, 5, 7), (9, 5, 7)])
def test_a_shading_survives_its_file(rng, shape):
    shading = Shading(rng.uniform(0.5, 1.5, shape), rng.normal(100, 5, shape))
    shading.save("s.tif")
    assert Shading.load("s.tif") == shading
    with tifffile.TiffFile("s.tif") as file:
        first = shading.gain[..., 0] if shape[-1] == 3 else shading.gain.reshape(-1, 5, 7)[0]
        np.testing.assert_array_equal(file.pages.first.asarray(), first)
        assert file.imagej_metadata["Labels"][-1].startswith("offset")


def test_version_1_opens_whole():
    gain = np.linspace(0.5, 1.5, 24).reshape(2, 3, 4)
    assert Shading.load(VERSION_1) == Shading(gain, [[[100]], [[-2.5]]])


def test_what_is_no_shading_of_this_version_is_refused_by_name(monkeypatch):
    tifffile.imwrite("plain.tif", FIELDS[0])
    with monkeypatch.context() as patch:
        patch.setattr(shading_file, "SHADING_VERSION", 2)
        Shading(GAIN).save("newer.tif")
    causes = {"plain.tif": "not saved as one", "newer.tif": "upgrade", "no.tif": "no such file"}
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name}.*{cause}"):
            Shading.load(name)


def test_files_wells_and_scenes_share_one_shading_and_one_set_of_parameters():
    save(FIELDS[:6])
    makers.plate(Path("in/p.zarr"), {"A/1": FIELDS[6:8], "B/1": FIELDS[8:10]})
    makers.czi(Path("in/s.czi"), [({"S": k}, field) for k, field in enumerate(FIELDS[10:])])
    assert run("--shading", "shared") == 0
    shading, found = Shading.load(STORED), records()
    assert (shading, len(found)) == (estimate_shading(FIELDS), 14)
    assert {record["field"] for record in found} == {shading.fingerprint}
    (parameters,) = {decode_parameters(record["parameters"]) for record in found}
    expected = decompose(FIELDS[9], parameters, shading=shading).structure
    np.testing.assert_array_equal(tifffile.imread("out/p_B1_1_structure.tif"), expected)


def test_a_resumed_batch_keeps_its_shading_until_it_is_overwritten(capsys):
    save(FIELDS[:12])
    assert run("--shading", "shared") == 0
    before = listing()
    save(FIELDS[12:], "late {}")
    assert run("--shading", "shared") == 0
    assert "2 done, 12 skipped" in capsys.readouterr().out
    assert before.items() < listing().items()
    assert len({(record["field"], str(record["parameters"])) for record in records()}) == 1
    assert run("--shading", "shared", "--preset", "photo") == 1
    assert run("--shading", "shared", "--overwrite") == 0
    assert {record["field"] for record in records()} == {estimate_shading(FIELDS).fingerprint}


def test_groups_are_kept_apart_and_one_that_is_too_small_fails_alone(capsys):
    save(FIELDS, "x_B{:02}_w1")
    save(FIELDS[:, ::-1] * np.linspace(1, 2, 48).astype(np.uint16), "x_B{:02}_w2")
    np.save("in/odd.npy", FIELDS[0, :30])
    Path("in/broken.tif").touch()
    assert run("--shading", "shared") == 1
    out, err = capsys.readouterr()
    assert "28 done, 0 skipped, 2 failed" in out
    assert "odd.npy: no shading for the images of 30x48_uint16" in err
    assert Shading.load("out/shading_48x48_uint16_w1.tif") == estimate_shading(FIELDS)
    assert len({record["field"] for record in records()}) == 2


@pytest.mark.parametrize(
    ("name", "channels", "ending"),
    [
        ("r01c02f01p01-ch2sk1fk1fl1.tiff", (), "uint16_ch2"),
        ("plate_C01_s2_w3A7B1.TIF", (), "uint16_w3"),
        ("batch2_w1_C01.tif", (), "uint16"),
        ("ch1.tif", (Channel("GFP / 488"),), "uint16_gfp-488"),
    ],
)
def test_a_channel_is_known_by_its_own_name_or_its_files(name, channels, ending):
    image = ImageFile(FIELDS[0], "YX", channels=channels)
    assert group_name(Path(name), image, volume=False) == f"48x48_{ending}"


def test_measured_fields_are_averaged_and_a_saved_one_gives_the_same(capsys, cluster):
    save(FIELDS[:2])
    flats = (1000 * GAIN + 100 + np.reshape([-9, 9], (2, 1, 1))).astype(np.float32)
    tifffile.imwrite("in/flat.tif", flats)
    np.save("dark.npy", np.full((48, 48), 100))
    assert run("--flat-field", "in/flat.tif", "--dark-field", "dark.npy") == 0
    shading, first = Shading.load(STORED), tifffile.imread("out/01_structure.tif")
    np.testing.assert_allclose(shading.gain, GAIN, rtol=1e-5)
    assert ((shading.offset == 100).all(), len(records())) == (True, 2)
    assert run("--flat-field", "in/flat.tif") == 1
    assert "another flat field or dark field" in capsys.readouterr().err
    STORED.rename("in/flat.tif")
    shutil.rmtree("out")
    assert run("--flat-field", "in/flat.tif", "--scheduler", cluster) == 0
    np.testing.assert_array_equal(tifffile.imread("out/01_structure.tif"), first)


def test_a_dark_field_comes_off_before_the_estimate():
    stripes = (np.indices((48, 48))[1] % 2 * 300).astype(np.uint16)
    tifffile.imwrite("in/stack.tif", FIELDS + stripes)
    np.save("dark.npy", stripes)
    assert run("--shading", "shared", "--dark-field", "dark.npy") == 0
    found, plain = Shading.load(STORED), estimate_shading(FIELDS)
    np.testing.assert_allclose(found.gain, plain.gain, rtol=1e-4)
    np.testing.assert_allclose(found.offset, plain.offset + stripes, atol=0.1)


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--flat-field", "no.tif"], 2, "flat field no.tif"),
        (["--dark-field", "small.npy"], 2, "--shading shared"),
        (["--flat-field", "small.npy", "--shading", "auto"], 2, "--shading shared"),
        (["--flat-field", "small.npy", "--dark-field", "small.npy"], 2, "swapped"),
        (["--flat-field", "small.npy"], 1, "the shading has shape (30, 48)"),
    ],
)
def test_fields_that_cannot_be_used_say_why_and_write_nothing(capsys, options, status, cause):
    save(FIELDS[:1])
    np.save("small.npy", FIELDS[0, :30])
    assert run(*options) == status
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_slice_labels_do_not_split_a_group():
    for number, field in enumerate(FIELDS):
        tifffile.imwrite(
            f"in/{number}.tif", field, imagej=True, metadata={"Labels": [f"#{number}"]}
        )
    assert run("--shading", "shared") == 0
    assert list(Path("out").glob("shading_*")) == [STORED]


COUNTED = np.ones((48, 48), bool)
COUNTED[34:44, 4:24] = False


def test_a_mask_keeps_a_scale_bar_out_of_the_estimate(capsys):
    save(np.where(COUNTED, FIELDS, 4095).astype("u2"))
    np.save("mask.npy", COUNTED)
    assert run("--shading", "shared", "--mask", "mask.npy") == 0
    assert Shading.load(STORED) == estimate_shading(
        list(np.where(COUNTED, FIELDS, np.float32("nan")))
    )
    for result in Path("out").glob("*_structure.tif"):
        result.unlink()
    assert run("--shading", "shared") == 1
    assert "estimated with another mask" in capsys.readouterr().err


def test_a_batch_takes_a_mask_from_an_array_and_knows_it_again():
    def statuses(mask):
        settings = Settings(parts=("structure",))
        batch = Batch(Path("out"), settings, mask=ImageFile(mask, "YX"), workers=1)
        return [one.status for one in run_batch(batch, find_inputs([Path("in")]), lambda _: None)]

    save(FIELDS[:1])
    assert statuses(COUNTED) == ["done"]
    structure = tifffile.imread("out/00_structure.tif")
    np.testing.assert_array_equal(structure[~COUNTED], FIELDS[0][~COUNTED])
    assert (statuses(COUNTED.copy()), statuses(~COUNTED)) == (["skipped"], ["failed"])


def test_saving_a_shading_never_replaces_its_flat_field():
    Shading(GAIN).save("s.tif")
    Shading(2 * GAIN).save("s.tif")
    save(FIELDS[:1])
    with pytest.raises(ValueError, match="a source image"):
        Shading.from_fields(FIELDS[0]).save("in/00.tif")
    np.testing.assert_array_equal(tifffile.imread("in/00.tif"), FIELDS[0])
    assert Shading.load("s.tif") == Shading(2 * GAIN)
