"""Sources stay protected whatever becomes of their inode numbers."""

import itertools
import os
import shutil

import pytest

from napari_elastica.storage.guard import Guard


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.tif").write_text("pixels")
    return tmp_path / "in/a.tif"


def guarding(path, **options):
    guard = Guard()
    guard.protect([path], **options)
    return guard


@pytest.mark.parametrize("numbers", [lambda: itertools.count(5), lambda: itertools.repeat(0)])
def test_a_drive_that_ignores_case_and_has_no_steady_inodes(source, monkeypatch, numbers):
    real, inodes, folder = os.stat, numbers(), source.parent
    (folder / "b.tif").write_text("pixels")

    def stat(path, **options):
        found = real(str(path).replace("A.TIF", "a.tif"), **options)
        times = {"st_mtime_ns": found.st_mtime_ns}
        return os.stat_result((found[0], next(inodes), *found[2:]), times)

    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", stat)
        for target in (source, folder / "A.TIF", folder):
            with pytest.raises(ValueError, match="never overwritten"):
                guarding(source).check(target)
        with pytest.raises(ValueError, match="lies in a source"):
            guarding(folder, close_folders=True).check(folder / "new.tif")
        guarding(source).check(folder / "b.tif")


def test_a_source_that_is_saved_again_stays_one_and_its_old_inode_does_not(source):
    guard, backup = guarding(source), source.with_name("backup.tif")
    source.rename(backup)
    source.write_text("other pixels")
    with pytest.raises(ValueError, match="is the source"):
        guard.check(source)
    guard.check(backup)


def test_a_copy_in_another_folder_is_no_source(source, tmp_path):
    guarding(source).check(shutil.copy2(source, tmp_path / "a.tif"))
