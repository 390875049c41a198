"""The cache of compiled code is made again when it is damaged, and never stops a run."""

import errno
import os
import sys
import tempfile
from types import ModuleType

import numba
import pytest

DAMAGES = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "other text": lambda data: b"cno_such_module\nname\n.",
    "a hole": lambda data: data[: len(data) // 8] + bytes(64) + data[len(data) // 8 + 64 :],
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Load a kernel as a new process would. Gives its result for 7, and whether it was cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "scaling.py"

    def start(factor=2):
        text = (
            "from napari_elastica.models.compiling import kernel\n"
            f"@kernel\ndef scale(x):\n    return {factor} * x\n"
        )
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        module = ModuleType("scaling")
        monkeypatch.setitem(sys.modules, "scaling", module)
        exec(compile(text, source, "exec"), vars(module))
        return module.scale(7), bool(module.scale.stats.cache_hits)

    return start


def refuse(monkeypatch, code, suffixes=(".nbi", ".nbc")):
    """Let writing fail for the cache's files of these kinds."""
    replace = os.replace

    def refusing(source, target):
        if str(target).endswith(suffixes):
            raise OSError(code, os.strerror(code))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_made_again(start, tmp_path, suffix, damage):
    assert start() == (14, False)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [start(), start()] == [(14, False), (14, True)]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_a_disk_that_takes_nothing_means_running_without_the_cache(start, monkeypatch, code):
    refuse(monkeypatch, code)
    assert [start(), start()] == [(14, False)] * 2


def test_a_damaged_index_on_a_full_disk_stops_nothing(start, tmp_path, monkeypatch):
    start()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    refuse(monkeypatch, errno.ENOSPC)
    assert start() == (14, False)


def test_old_code_is_not_run_after_the_disk_took_only_the_new_index(start, monkeypatch):
    start()
    refuse(monkeypatch, errno.ENOSPC, (".nbc",))
    assert [start(factor=30), start(factor=30)] == [(210, False)] * 2


def test_kernels_run_where_no_folder_is_writable(start, monkeypatch):
    def refusing(**_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(tempfile, "TemporaryFile", refusing)
    assert [start(), start()] == [(14, False)] * 2
