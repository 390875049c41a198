"""Choose the reader for a file by its name, and list the images in it."""

import math
import os
import re
import struct
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from napari_elastica.files.contents import Contents, Scene
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import LazyArray
from napari_elastica.files.limits import check_counts
from napari_elastica.files.raw import TRUNCATED
from napari_elastica.files.readers.bare import read_npy
from napari_elastica.files.readers.czi.scenes import list_czi
from napari_elastica.files.readers.lif import list_lif
from napari_elastica.files.readers.nd2 import list_nd2
from napari_elastica.files.readers.omezarr import is_zarr, list_zarr
from napari_elastica.files.readers.pictures import read_picture
from napari_elastica.files.readers.tiff.series import list_tiff
from napari_elastica.files.readers.vendors import MissingExtra
from napari_elastica.job.arrays import as_source
from napari_elastica.job.layout import Index
from napari_elastica.storage.logs import quietly

_MAX_NAME = 60
# A Path keeps only one of the slashes. A single letter would be a drive.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]")
_NO_URLS = "it is a URL, and only local files are read; download it or mount its storage first"


def _single(read: Callable[[Path], ImageFile], path: Path) -> Contents:
    return Contents([Scene("", partial(read, path))])


VENDORS = {".nd2": list_nd2, ".czi": list_czi, ".lif": list_lif}
VENDOR_TIFFS = (".lsm", ".stk")
_READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".svs", *VENDOR_TIFFS), list_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), partial(_single, read_picture)),
    ".npy": partial(_single, read_npy),
    ".zarr": list_zarr,
    **VENDORS,
}


def is_image(path: Path) -> bool:
    """Whether a file has an image's extension, or a folder is a zarr store."""
    return _suffix(path) in _READERS


def list_images(path: Path) -> Contents:
    """The images in a file and in the rest of its data set. Any fault raises a ValueError.

    Each image lists its files as absolute paths. Images that share a file get unique names,
    which are safe to use in file names. The others have an empty name.
    """
    if not os.path.exists(path):
        is_url = _URL.match(str(path))
        raise ValueError(_NO_URLS if is_url else "there is no such file or folder")
    if not is_image(path):
        raise ValueError(f"it is not an image of a known type ({', '.join(_READERS)})")
    real = path.resolve()
    with _explained():
        contents = _READERS[_suffix(path)](real)
        if not contents.scenes:
            raise ValueError("; ".join(["it holds none", *contents.notes]))
    found = [replace(scene, files=scene.files or (real,)) for scene in contents.scenes]
    scenes = [
        Scene(name, partial(_opened, scene, path.absolute(), number), scene.files)
        for number, (scene, name) in enumerate(zip(found, _names(found, real), strict=True))
    ]
    return replace(contents, scenes=scenes)


def own_images(path: Path) -> list[Scene]:
    """The images that have pixels in this file, leaving out the rest of its data set."""
    scenes = list_images(path).scenes
    return [scene for scene in scenes if path.resolve() in scene.files] or list(scenes)


def read_image(path: Path) -> ImageFile:
    """Open the first image of a file."""
    return own_images(path)[0].open()


def read_only_image(path: Path, role: str) -> ImageFile:
    """Open a file that must hold just one image. Errors name the file and what it is for."""
    try:
        first, *others = own_images(path)
        if others:
            raise ValueError(f"it holds {len(others) + 1} images, not one")
        return first.open()
    except ValueError as error:
        raise ValueError(f"cannot use the {role} {path}: {error}") from error


def one_line(error: BaseException) -> str:
    """An error's message without line breaks."""
    return " ".join(str(error).split()) or type(error).__name__


def _suffix(path: Path) -> str:
    if not os.path.isdir(path):
        return path.suffix.lower()
    return ".zarr" if path.suffix.lower() == ".zarr" or is_zarr(path) else ""


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with quietly():
            yield
    except MissingExtra:
        raise
    except Exception as error:  # decoders raise all kinds on damaged files
        cause = TRUNCATED if isinstance(error, struct.error) else one_line(error)
        raise ValueError(f"cannot be read as an image: {cause}") from error


def _names(scenes: list[Scene], path: Path) -> Iterator[str]:
    sharing = Counter(scene.files[0] for scene in scenes)
    words = [re.sub(r"[^\w.+-]+", "_", scene.name)[-_MAX_NAME:].strip("._") for scene in scenes]
    keys = [(scene.files[0], word.casefold()) for scene, word in zip(scenes, words, strict=True)]
    repeats = Counter(keys)
    for number, ((file, folded), word) in enumerate(zip(keys, words, strict=True), start=1):
        if sharing[file] == 1 and path not in file.parents:
            yield ""
        elif word and repeats[file, folded] == 1:
            yield word
        else:
            yield f"{word}_scene{number}".removeprefix("_")


def _opened(scene: Scene, path: Path, number: int) -> ImageFile:
    with _explained():
        image = scene.open()
        as_source(image.data)
        lengths = zip(image.axes, image.data.shape, strict=True)
        planes = math.prod(length for letter, length in lengths if letter not in "YXS")
        check_counts(planes, image.length("C"), scene.files)
    if len(image.channels) != image.length("C") or not any(map(any, image.channels)):
        image = replace(image, channels=())
    if len(image.inverted) != image.length("C"):
        image = replace(image, inverted=())
    if _suffix(path) in (*VENDORS, *VENDOR_TIFFS):
        image = replace(image, has_microscopy_format=True)
    if isinstance(image.data, LazyArray):
        image = replace(image, data=_Portable(image.data, path, number))
    return image


class _Portable(LazyArray):
    """An array that is sent to another process as its file's name, and is opened again there."""

    _opening = threading.Lock()

    def __init__(self, data: LazyArray, path: Path, number: int) -> None:
        super().__init__(data.shape, data.dtype)
        self._data: LazyArray | None = data
        self._path, self._number = path, number

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_data": None}

    def read(self, box: Index) -> NDArray[Any]:
        with self._opening:
            if self._data is None:
                self._data = list_images(self._path).scenes[self._number].open().data
        return self._data.read(box)
