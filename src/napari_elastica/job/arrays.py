"""Accept any real array-like, and read pieces of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

ArrayLike = Any
"""Anything with a NumPy ``dtype``, a ``shape`` and slicing, in memory or not."""

_FLOAT32_MAX = float(np.finfo(np.float32).max)


def as_source(image: Any) -> ArrayLike:
    """Check that an image holds real numbers, without loading it if it is lazy."""
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    if not (isinstance(getattr(image, "dtype", None), np.dtype) and hasattr(image, "shape")):
        try:
            image = np.asarray(image)
        except ValueError as error:
            raise TypeError(f"image must be an array with rows of one length: {error}") from None
    if image.dtype.kind == "c":
        raise TypeError("image is complex; pass its magnitude, abs(image), or its real part")
    if image.dtype.kind not in "biuf":
        raise TypeError(
            f"image must hold real numbers, but its dtype is {image.dtype}; "
            "pass an array of pixels, for example from imageio.v3.imread(path)"
        )
    if any(length != length for length in image.shape):
        raise ValueError("the dask array's shape is unknown; call its compute_chunk_sizes() first")
    if 0 in image.shape:
        raise ValueError(f"image is empty: its shape is {tuple(image.shape)}")
    return image


class Pausing:
    """A source that calls a function before each read. That may raise, to cancel a long pass."""

    def __init__(self, source: ArrayLike, pause: Callable[[], object]) -> None:
        self.shape, self.dtype = source.shape, source.dtype
        self._source, self._pause = source, pause

    def __getitem__(self, index: Any) -> Any:
        self._pause()
        return self._source[index]


def load(piece: ArrayLike, alone: bool = False) -> NDArray[Any]:
    """Load an array-like, keeping its mask. Inside a dask task, ``alone`` avoids threads."""
    if hasattr(piece, "compute"):
        piece = piece.compute(scheduler="synchronous") if alone else piece.compute()
    return np.asanyarray(piece)


def as_floats(piece: NDArray[Any], dtype: type[np.floating[Any]]) -> NDArray[Any]:
    """A new C-ordered array, with NaN for masked and infinite values."""
    data = np.ma.getdata(piece, subok=False)
    with np.errstate(over="ignore"):
        values = data.astype(dtype, order="C")
    if data.dtype.kind == "f":
        huge = np.abs(values) > _FLOAT32_MAX
        if huge.any():
            if (huge & np.isfinite(data) & ~np.ma.getmaskarray(piece)).any():
                raise ValueError("image has values beyond float32's 3e38; scale it down first")
            values[huge] = np.nan
    if np.ma.is_masked(piece):
        values[np.ma.getmaskarray(piece)] = np.nan
    return values
