"""Hashes of pixels, by which an array in memory is matched with the file that it was read from."""

import hashlib
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SIDE = 64
_MAX_SAMPLES = 4
_MAX_PLANES = 64


def pixel_digests(array: Any) -> set[str]:
    """The digest of an array's first plane. Empty if that is blank, or the array is lazy."""
    if not isinstance(array, np.ndarray) or array.ndim < 2 or array.dtype.kind not in "biuf":
        return set()
    return {digest for plane in islice(_planes(array), 1) if (digest := _digest(plane))}


def holds_pixels(file: Path, digests: Collection[str]) -> bool:
    """Whether one of the first planes of a TIFF, a picture or a .npy has one of these digests."""
    sizes = {digest.partition(":")[0] for digest in digests}
    planes = (plane for array in _stored_arrays(file, sizes) for plane in _planes(array))
    try:
        return any(_digest(plane) in digests for plane in islice(planes, _MAX_PLANES))
    except Exception:  # it is no image, and decoders raise all kinds of errors
        return False


def _stored_arrays(file: Path, sizes: Collection[str]) -> Iterator[NDArray[Any]]:
    """A file's pixels as common libraries read them. Planes of other sizes are not decoded."""
    # Every Shading needs this module, but few need these libraries.
    import tifffile
    from PIL import Image

    if file.suffix.lower() == ".npy":
        yield np.load(file, mmap_mode="r")
    elif file.suffix.lower() in (".png", ".jpg", ".jpeg", ".bmp"):
        with Image.open(file) as picture:
            if _size(picture.height, picture.width) in sizes:
                yield np.asarray(picture)
    else:
        with tifffile.TiffFile(file) as tiff:
            for page in islice(tiff.pages, _MAX_PLANES):
                key = page.keyframe
                if key is not None and _size(key.imagelength, key.imagewidth) in sizes:
                    yield page.asarray()


def _planes(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Each plane. A short last axis is taken for colours, each of which is a plane."""
    if array.ndim > 2 and array.shape[-1] <= _MAX_SAMPLES:
        array = np.moveaxis(array, -1, -3)
    return (array[position] for position in np.ndindex(array.shape[:-2]))


def _size(height: int, width: int) -> str:
    return f"{height}x{width}"


def _digest(plane: NDArray[Any]) -> str | None:
    """A plane's size and a hash of its central pixels, or None if those are all equal."""
    middle = tuple(slice(max(n - _SIDE, 0) // 2, (n + _SIDE) // 2) for n in plane.shape)
    values = np.ascontiguousarray(plane[middle], "<f8")
    if len(np.unique(values)) < 2:
        return None
    return f"{_size(*plane.shape)}:{hashlib.sha256(values.tobytes()).hexdigest()}"
