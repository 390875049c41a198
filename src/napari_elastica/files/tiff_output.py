"""TIFF out: float32, written block by block, with axes, pixel size and a record."""

import json
import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import tifffile

from napari_elastica.files.image import MICROMETRE, ImageFile
from napari_elastica.files.raw import RawArray
from napari_elastica.files.settings import RECORD_KEY

_CLASSIC_TIFF_BYTES = 4 * 10**9
_SYMBOLS = {MICROMETRE: "µm", "nanometer": "nm", "millimeter": "mm", "second": "s"}


def create_tiff(
    path: Path, like: ImageFile, part: da.Array, record: dict[str, Any]
) -> tuple[da.Array, RawArray]:
    """Lay out an empty file. Returns the array to store, and where to store it.

    It is OME-TIFF if OME can express the axes and their units, and has tifffile's JSON if not.
    """
    axes = like.axes
    sizes = {letter: size for letter, size in like.sizes.items() if letter in axes}
    is_ome = (
        set(axes) <= set("TZCYXS")
        and axes.rstrip("S").endswith("YX")
        and all(unit in _SYMBOLS for _, unit in sizes.values())
    )
    metadata: dict[str, Any] = {"axes": axes}
    if is_ome:
        metadata["Description"] = json.dumps({RECORD_KEY: record})
        for letter, (step, unit) in sizes.items():
            name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            metadata |= {name: step, f"{name}Unit": _SYMBOLS[str(unit)]}
    else:
        metadata |= {RECORD_KEY: record, "steps": sizes}
    resolution: dict[str, Any] = {}
    if all(sizes.get(letter, (1, None))[1] == MICROMETRE for letter in "XY"):
        dots = (1e4 / like.step("X"), 1e4 / like.step("Y"))
        resolution = {"resolution": dots, "resolutionunit": "centimeter"}
    place = tifffile.imwrite(
        path,
        shape=part.shape,
        dtype="<f4",
        byteorder="<",
        bigtiff=4 * math.prod(part.shape) > _CLASSIC_TIFF_BYTES,
        ome=is_ome,
        photometric="rgb" if "S" in axes else "minisblack",
        planarconfig="contig" if axes.endswith(("YXC", "S")) and part.shape[-1] > 1 else None,
        metadata=metadata,
        returnoffset=True,
        **resolution,
    )
    assert place is not None
    return part, RawArray(path.absolute(), place[0], tuple(part.shape), np.dtype("<f4"))


def tiff_record(path: Path) -> Any:
    """The record in a file that ``create_tiff`` made. Other files raise."""
    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages.first.description
        if tiff.is_ome:
            description = ElementTree.fromstring(description).findtext(".//{*}Description", "")
    return json.loads(description)[RECORD_KEY]
