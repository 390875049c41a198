"""A shading's gain and offset as an ImageJ TIFF."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_elastica.storage.logs import quietly
from napari_elastica.storage.records import RECORD_KEY, read_record
from napari_elastica.storage.staging import staged
from napari_elastica.version import __version__

SHADING_VERSION = 1
_PART = "shading"


def write_shading(
    path: Path, gain: NDArray[Any], offset: NDArray[Any], overwrite: bool, **more: Any
) -> None:
    """Write a stack of each channel's gain, and then of each one's offset."""
    is_rgb = _is_rgb(gain.shape)
    fields = [gain, np.broadcast_to(offset, gain.shape)]
    planes = np.stack([np.moveaxis(field, -1, 0) if is_rgb else field for field in fields])
    planes = planes.reshape(-1, *planes.shape[-2:]).astype(np.float32)
    count = len(planes) // 2
    numbers = [f" {k + 1}" * (count > 1) for k in range(count)]
    names = [" red", " green", " blue"] if is_rgb else numbers
    record = {
        "version": SHADING_VERSION,
        "package_version": __version__,
        "part": _PART,
        "shape": gain.shape,
        **more,
    }
    metadata = {
        "axes": "CYX",
        "mode": "grayscale",
        "Labels": [kind + name for kind in ("gain", "offset") for name in names],
        "Ranges": tuple(limit for plane in planes for limit in _display_range(plane)),
        "Info": json.dumps({RECORD_KEY: record}),
    }
    with staged(path, overwrite) as temporary:
        tifffile.imwrite(
            temporary, planes, imagej=True, photometric="minisblack", metadata=metadata
        )


def read_shading(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    """The gain and the offset that ``write_shading`` wrote. A ValueError says what is wrong."""
    if not os.path.exists(path):
        raise ValueError("there is no such file")
    record = read_record(path) or {}
    if record.get("part") != _PART:
        raise ValueError("it was not saved as one; use Shading.from_fields for a flat field")
    if record.get("version") != SHADING_VERSION:
        raise ValueError(
            f"it has format version {record.get('version')}, and this napari-elastica reads "
            f"{SHADING_VERSION}; please upgrade it"
        )
    try:
        with quietly():
            shape, fields = tuple(record["shape"]), np.split(tifffile.imread(path), 2)
        if _is_rgb(shape):
            fields = [np.moveaxis(field, 0, -1) for field in fields]
        return fields[0].reshape(shape), fields[1].reshape(shape)
    except Exception as error:  # decoders raise all kinds on damaged files
        raise ValueError(f"it is truncated or damaged ({error})") from error


def is_shading(path: Path) -> bool:
    """Whether ``write_shading`` wrote a file."""
    return (read_record(path) or {}).get("part") == _PART


def _is_rgb(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[-1] == 3


def _display_range(plane: NDArray[Any]) -> tuple[float, float]:
    """Unequal limits that leave out a few extreme pixels."""
    low, high = map(float, np.quantile(plane, (0.001, 0.999)))
    margin = 0.0 if low < high else abs(high) / 2 or 1.0
    return low - margin, high + margin
