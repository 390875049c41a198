"""Choose the reader for a file by its name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_elastica.files.figure import figure_record
from napari_elastica.files.image import ImageFile
from napari_elastica.files.omezarr import read_zarr, zarr_record
from napari_elastica.files.pictures import read_picture
from napari_elastica.files.raw import read_npy
from napari_elastica.files.tiff import read_tiff
from napari_elastica.files.tiff_output import tiff_record
from napari_elastica.job.arrays import as_source

_READERS: dict[str, Callable[[Path], ImageFile]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".svs"), read_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), read_picture),
    ".npy": read_npy,
    ".zarr": read_zarr,
}
_RECORDS = {".tif": tiff_record, ".png": figure_record, ".zarr": zarr_record}


def is_image(path: Path) -> bool:
    """Whether a file's name, or a folder's content, promises an image."""
    return _suffix(path) in _READERS


def read_image(path: Path) -> ImageFile:
    """Open an image. Whatever is wrong with it becomes a ValueError of one line."""
    if not path.exists():
        raise ValueError("there is no such file or folder")
    if not is_image(path):
        raise ValueError(f"it is not an image of a known type ({', '.join(_READERS)})")
    try:
        image = _READERS[_suffix(path)](path)
        as_source(image.data)
    except Exception as error:  # decoders raise all kinds on damaged files
        raise ValueError(f"cannot be read as an image: {one_line(error)}") from error
    return image


def read_record(path: Path) -> dict[str, Any] | None:
    """The record of a result, or None if this package did not write the file."""
    try:
        return dict(_RECORDS[_suffix(path)](path))
    except Exception:  # any failure means that it is someone else's
        return None


def one_line(error: BaseException) -> str:
    """An error's message without line breaks."""
    return " ".join(str(error).split()) or type(error).__name__


def _suffix(path: Path) -> str:
    if not path.is_dir():
        return path.suffix.lower()
    marks = ("zarr.json", ".zarray", ".zgroup")
    is_zarr = path.suffix.lower() == ".zarr" or any((path / mark).exists() for mark in marks)
    return ".zarr" if is_zarr else ""
