"""Read the record, which says how a result was made, from a result's file."""

import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile
import zarr
from PIL import JpegImagePlugin, PngImagePlugin

from napari_elastica.storage.logs import quietly

RECORD_KEY = "napari_elastica"


def read_record(path: Path) -> dict[str, Any] | None:
    """The record of a result, or None for any other file, such as a plain layer that we saved."""
    record = _read(path)
    return record if record and "part" in record else None


def is_ours(path: Path) -> bool:
    """Whether this package wrote a file, be it a result or a plain layer."""
    return _read(path) is not None


def _read(path: Path) -> dict[str, Any] | None:
    try:
        with quietly():
            return dict(_stored(path))
    except Exception:  # any failure means that it is someone else's
        return None


def _stored(path: Path) -> Any:
    if path.is_dir():
        return zarr.open_group(path, mode="r").attrs[RECORD_KEY]
    with path.open("rb") as file:
        signature = file.read(2)
    if signature == b"\x89P":
        with PngImagePlugin.PngImageFile(path) as picture:
            return json.loads(picture.info[RECORD_KEY])
    if signature == b"\xff\xd8":
        with JpegImagePlugin.JpegImageFile(path) as photo:
            return json.loads(photo.info["comment"])[RECORD_KEY]
    if signature == b'{"':
        return json.loads(path.read_bytes())[RECORD_KEY]
    with tifffile.TiffFile(path) as tiff:
        text = tiff.pages.first.description
        if tiff.is_ome and RECORD_KEY in text:  # that of a large set is slow to parse
            text = ElementTree.fromstring(text).findtext(".//{*}Description", "")
        elif tiff.is_imagej:
            text = (tiff.imagej_metadata or {})["Info"]
    return json.loads(text)[RECORD_KEY]
