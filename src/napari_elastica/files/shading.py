"""Save and load a ``Shading``, and make one from files of flat fields and dark frames."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_elastica import __version__
from napari_elastica.display import contrast_limits
from napari_elastica.files.formats import read_only_image
from napari_elastica.files.image import ImageFile
from napari_elastica.files.records import read_record
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.sources import SourceGuard
from napari_elastica.files.staging import staged
from napari_elastica.job.arrays import as_floats, load
from napari_elastica.shading import Shading, sources_of

SHADING_VERSION = 1
_PART = "shading"


def save_shading(path: Path, shading: Shading, overwrite: bool = True, **more: Any) -> None:
    """Write an ImageJ stack of each channel's gain, and then of each one's offset."""
    SourceGuard(*sources_of(shading)).check(Path(path))
    is_rgb = _is_rgb(shading.gain.shape)
    fields = [np.broadcast_to(one, shading.gain.shape) for one in (shading.gain, shading.offset)]
    planes = np.stack([np.moveaxis(one, -1, 0) if is_rgb else one for one in fields])
    planes = planes.reshape(-1, *planes.shape[-2:]).astype(np.float32)
    count = len(planes) // 2
    names = (
        [" red", " green", " blue"] if is_rgb else [f" {k + 1}" * (count > 1) for k in range(count)]
    )
    record = {
        "version": SHADING_VERSION,
        "package_version": __version__,
        "part": _PART,
        "shape": shading.gain.shape,
        "fingerprint": shading.fingerprint,
        **more,
    }
    metadata = {
        "axes": "CYX",
        "mode": "grayscale",
        "Labels": [kind + name for kind in ("gain", "offset") for name in names],
        "Ranges": tuple(limit for plane in planes for limit in contrast_limits(plane, _PART)),
        "Info": json.dumps({RECORD_KEY: record}),
    }
    with staged(Path(path), overwrite) as temporary:
        tifffile.imwrite(
            temporary, planes, imagej=True, photometric="minisblack", metadata=metadata
        )


def load_shading(path: Path) -> Shading:
    """Undo ``save_shading``, or say what is wrong."""
    path = Path(path)
    planes, record = read_only_image(path, "shading").data, read_record(path) or {}
    try:
        if record.get("part") != _PART:
            raise ValueError("it was not saved as one; use Shading.from_fields for a flat field")
        if record.get("version") != SHADING_VERSION:
            raise ValueError(
                f"it has format version {record.get('version')}, and this napari-elastica reads "
                f"{SHADING_VERSION}; please upgrade it"
            )
        shape, fields = tuple(record["shape"]), np.split(planes[...], 2)
        if _is_rgb(shape):
            fields = [np.moveaxis(one, 0, -1) for one in fields]
        return Shading(*(one.reshape(shape) for one in fields))
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"cannot use the shading {path}: {error}") from error


def read_flat_field(flat: Path, dark: Path | None = None) -> Shading:
    """A saved ``Shading`` or a measured flat field, with a dark frame's offset if one is named."""
    offset = None if dark is None else read_dark_field(dark)
    saved = load_shading(flat) if _is_saved(flat) else None
    measured = None if saved else _mean_field(flat, "flat field")
    try:
        if saved is None:
            return Shading.from_fields(measured, offset)
        return saved if offset is None else replace(saved, offset=offset)
    except ValueError as error:
        raise ValueError(f"cannot use the flat field {flat}: {error}") from error


def read_dark_field(path: Path) -> NDArray[Any]:
    """The offset of a saved ``Shading``, or the mean of dark frames."""
    return load_shading(path).offset if _is_saved(path) else _mean_field(path, "dark frame")


def _is_saved(path: Path) -> bool:
    return (read_record(path) or {}).get("part") == _PART


def _is_rgb(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[-1] == 3


def _mean_field(path: Path, role: str) -> NDArray[Any]:
    """The mean of a file's planes or tiles, as (Y, X), (Y, X, 3) or (C, Y, X)."""
    image = read_only_image(path, role)
    if image.mosaic:  # each tile is an exposure
        image = ImageFile(image.mosaic.tiles, "M" + image.axes)
    inner = [image.axes.index(letter) for letter in "CYXS" if letter in image.axes]
    outer = [1 if axis in inner else n for axis, n in enumerate(image.data.shape)]
    total, count = np.zeros(()), np.zeros(())
    for at in np.ndindex(*outer):
        index = tuple(slice(None) if a in inner else slice(k, k + 1) for a, k in enumerate(at))
        plane = as_floats(load(image.data[index]), np.float64)
        total, count = total + np.nan_to_num(plane), count + np.isfinite(plane)
    mean = np.moveaxis(total / np.where(count, count, np.nan), inner, range(len(inner)))
    mean = mean.reshape([n for n in mean.shape if n > 1])
    return mean[..., :3] if "S" in image.axes else mean
