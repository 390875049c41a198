"""Hashes of pixels, by which an array in memory is matched with the file that it was read from."""

import hashlib
from typing import Any

import numpy as np

_SIDE = 64
_MAX_SAMPLES = 4


def pixel_digests(array: Any) -> set[str]:
    """The digest of the first plane of an array in memory. Empty for anything else."""
    if not isinstance(array, np.ndarray) or array.ndim < 2 or array.dtype.kind not in "biuf":
        return set()
    if not array.size:
        return set()
    if array.ndim > 2 and array.shape[-1] <= _MAX_SAMPLES:
        array = array[..., 0]
    return plane_digests(array, (0,) * (array.ndim - 2), array.ndim - 2, array.ndim - 1)


def plane_digests(array: Any, position: tuple[int, ...], y: int, x: int) -> set[str]:
    """A hash of a plane's size and its central pixels. Empty if those are all equal.

    ``position`` is the plane's index along all axes other than ``y`` and ``x``.
    """
    index: list[int | slice] = list(position)
    for axis in sorted((y, x)):
        length = array.shape[axis]
        index.insert(axis, slice(max(length - _SIDE, 0) // 2, (length + _SIDE) // 2))
    values = np.ascontiguousarray(array[tuple(index)], "<f8")
    if not (values[np.isfinite(values)] != values.flat[0]).any():
        return set()
    size = sorted(int(array.shape[axis]) for axis in (y, x))
    return {hashlib.sha256(f"{size}".encode() + values.tobytes()).hexdigest()}
