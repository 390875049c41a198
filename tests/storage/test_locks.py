"""Files that another program holds, for a moment or for good."""

import errno
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_elastica.cli import main
from napari_elastica.files.formats import read_image
from napari_elastica.files.image import ImageFile
from napari_elastica.files.writers.results import write_result
from napari_elastica.storage import locks
from tests import makers

PIXELS = makers.planes()


@pytest.fixture
def refuse(tmp_path, monkeypatch):
    """Have the renames refused for which a function of the two names is true."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(locks, "PAUSES", (0,) * 4)

    def install(is_refused):
        def guarded(real):
            def move(source, target, **options):
                if is_refused(Path(source), Path(target)):
                    raise PermissionError(errno.EACCES, "Access is denied", str(source))
                return real(source, target, **options)

            return move

        for name in ("replace", "rename", "link"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))

    return install


def write(name, pixels=PIXELS, **options):
    write_result(Path(name), ImageFile(pixels, "YX"), {"part": "structure"}, **options)


def holds(name, pixels):
    return np.array_equal(read_image(Path(name)).data[:, :], pixels)


@pytest.mark.parametrize(
    ("name", "form"), [("r.tif", "tif"), ("r.zarr", "zarr"), ("r.zarr", "zarr-0.4")]
)
def test_every_rename_may_be_refused_at_first(refuse, name, form):
    write(name, format=form)
    attempts = Counter()
    refuse(lambda _, target: attempts.update([target]) or attempts[target] < 3)
    write(name, PIXELS + 1, format=form, overwrite=True)
    assert attempts[Path(name)] == 3
    assert holds(name, PIXELS + 1)
    assert os.listdir() == [name]


def test_what_zarr_could_not_delete_does_not_stay_in_the_store(refuse, monkeypatch):
    real, refused = os.unlink, []

    def unlink(path, **options):
        if [Path(path)] == refused:
            refused.append(None)
            raise PermissionError(errno.EACCES, "Access is denied")
        real(path, **options)

    refuse(lambda source, _: not refused and not refused.append(source))
    monkeypatch.setattr(os, "unlink", unlink)
    write("r.zarr")
    assert len(refused) == 2
    assert not list(Path().rglob("*.partial"))


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr"])
def test_a_target_that_stays_locked_is_named_and_the_result_kept(refuse, suffix):
    write(name := f"r.1{suffix}")
    refuse(lambda *paths: Path(name) in paths)
    for step, kept in enumerate((f"r.1_new{suffix}", f"r.1_new1{suffix}"), 1):
        with pytest.raises(OSError, match=f"{name}.*denied.*another program.*kept as {kept}"):
            write(name, PIXELS + step, overwrite=True)
        assert holds(kept, PIXELS + step)
    assert holds(name, PIXELS)
    assert len(os.listdir()) == 3


def test_a_result_that_stays_locked_is_left_and_the_old_one_returns(refuse):
    write("r.zarr")
    refuse(lambda source, _: source.name.startswith(".elastica") and "-old-" not in source.name)
    with pytest.raises(OSError, match="new result is left as") as caught:
        write("r.zarr", PIXELS + 1, overwrite=True)
    (hidden,) = Path().glob(".elastica*")
    assert hidden.name in str(caught.value)
    assert holds(hidden, PIXELS + 1)
    assert holds("r.zarr", PIXELS)


def test_an_old_store_that_cannot_return_is_kept_too(refuse):
    write("r.zarr")
    refuse(lambda _, target: target.name == "r.zarr")
    with pytest.raises(OSError, match=r"r_old\.zarr.*r_new\.zarr"):
        write("r.zarr", PIXELS + 1, overwrite=True)
    assert holds("r_old.zarr", PIXELS)
    assert holds("r_new.zarr", PIXELS + 1)


def test_one_locked_part_costs_no_other(refuse, capsys):
    tifffile.imwrite("a.tif", PIXELS)
    refuse(lambda _, target: target.name == "a_smooth.tif")
    assert main(["decompose", "a.tif", "-o", "out", "--parts", "structure,smooth,noise"]) == 1
    assert "virus scanner" in capsys.readouterr().err
    assert sorted(os.listdir("out")) == ["a_noise.tif", "a_smooth_new.tif", "a_structure.tif"]


def test_other_errors_are_not_waited_for():
    errors = [OSError(errno.ENOSPC, "No space left")] * 2

    def fail():
        raise errors.pop()

    with pytest.raises(OSError, match="No space"):
        locks.patiently(fail, "a.tif")
    assert len(errors) == 1
