"""What all writers share: a file that is created first and filled with pixels afterwards."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_elastica.blocks.computing import place_of
from napari_elastica.files.image import ImageFile
from napari_elastica.result import SIGNED_PARTS
from napari_elastica.storage.locks import patiently

Record = dict[str, Any]
Run = Callable[[Sequence[Any]], Sequence[Any]]
"""Computes dask collections."""


@dataclass(frozen=True)
class Result:
    """A part that is to be written."""

    image: ImageFile
    """Its values as a dask array, and what is known about them."""
    record: Record
    dtype: np.dtype[Any]
    """The type to write, where the format has it."""
    remote: bool = False
    """Whether its blocks may be computed on other hosts."""

    @property
    def is_picture(self) -> bool:
        """Whether its values are in the range of the source image."""
        return is_picture(self.record.get("part"))

    @property
    def profile(self) -> bytes | None:
        """The ICC profile, if it describes these values."""
        profile, space = self.image.profile, b"RGB " if "S" in self.image.axes else b"GRAY"
        return profile if profile and profile[16:20] == space and self.is_picture else None


class Output(NamedTuple):
    """A file that is being written."""

    work: Sequence[Any]
    """Dask collections. Those of all files are computed together, so that they share solves."""
    finish: Callable[[Sequence[Any], Run], int]
    """Takes their results, completes the file, and returns how many values were clipped."""


def is_picture(part: str | None) -> bool:
    """Whether a part has the range of its image, unlike a signed part or a gain."""
    return part not in SIGNED_PARTS


def fit(values: NDArray[Any], dtype: np.dtype[Any]) -> tuple[NDArray[Any], int]:
    """Values rounded and clipped to a type, and how many were clipped. NaN is 0 in integers."""
    if dtype.kind == "f" or values.dtype == dtype:
        return np.asarray(values, dtype), 0
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    top = float(high) if int(float(high)) == high else np.nextafter(float(high), 0)
    whole = np.rint(values, dtype=np.float64)
    clipped = np.count_nonzero((whole < low) | (whole > top))
    return np.nan_to_num(whole.clip(low, top, whole), copy=False).astype(dtype), int(clipped)


def filling(array: da.Array, target: Any) -> Any:
    """Dask work that converts blocks and writes them to an array. Its sum counts clipped values."""
    return array.map_blocks(
        partial(_store, target),
        chunks=(1,) * array.ndim,
        meta=np.empty((0,) * array.ndim, np.int64),
        name=f"write-{uuid.uuid4().hex}",
    )


def _store(target: Any, block: NDArray[Any], block_info: Any = None) -> NDArray[np.int64]:
    values, clipped = fit(block, target.dtype)
    patiently(partial(target.__setitem__, place_of(block_info[0]), values), "the result")
    return np.full((1,) * block.ndim, clipped, np.int64)
