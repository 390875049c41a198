"""The blocks of pixels in a CZI, each of which is a tile of one plane or of its pyramid.

czifile changed its interface in 2026, and Python 3.11 only has the older one. Its releases also
differ in the codecs they know and the order in which they give colours. So it only lists the
blocks and fetches their bytes, which are decoded here.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.readers.vendors import Shared

_UNCOMPRESSED, _JPEG, _LZW, _LOSSLESS_JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = range(7)
_PICTURES = (_JPEG, _LOSSLESS_JPEG, _JPEG_XR)


@dataclass(frozen=True, eq=False)
class Block:
    """An entry of the file's directory."""

    entry: Any
    scene: int
    start: dict[str, int]
    size: dict[str, int]
    """Where it lies in the scene's coordinates, by the letter of each axis."""
    shape: tuple[int, ...]
    """The rows, columns and samples that are stored, which may be more or fewer than its size."""
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, entry: Any) -> Self:
        """From the entry of either interface."""
        letters = (entry.dims if hasattr(entry, "dims") else entry.axes)[:-1]
        rows = entry.start, entry.shape, entry.stored_shape
        start, size, stored = (dict(zip(letters, row, strict=False)) for row in rows)
        scene: Any = getattr(entry, "scene_index", start.pop("S", 0))
        shape = (stored.pop("Y"), stored.pop("X"), entry.stored_shape[-1])
        if max(stored.values(), default=1) > 1:
            raise ValueError("its blocks span several planes, as in a line scan, which is not read")
        return cls(entry, max(scene, 0), start, size, shape, np.dtype(entry.dtype).base)

    @property
    def tile(self) -> int:
        """Its number in a mosaic, or -1."""
        return -1 if self.entry.mosaic_index is None else int(self.entry.mosaic_index)

    def read(self, shared: Shared) -> NDArray[Any]:
        """The stored pixels, with red first."""
        compression = int(self.entry.compression)
        with shared.use() as file:
            is_new = hasattr(self.entry, "read_segment_data")
            segment = self.entry.read_segment_data(file) if is_new else self.entry.data_segment()
            packed = segment.data(raw=True)
            # Some writers name a compression, and store the pixels as they are.
            may_be_plain = len(packed) == math.prod(self.shape) * self.dtype.itemsize
            if compression > _ZSTD_WITH_HEADER and not may_be_plain:
                if not is_new:
                    raise ValueError(f"its compression, number {compression}, cannot be decoded")
                return np.reshape(segment.data(), self.shape)
        if _UNCOMPRESSED < compression <= _ZSTD_WITH_HEADER:
            with suppress(*(RuntimeError, ValueError) if may_be_plain else ()):
                return _visible(self._decoded(packed, compression))
        return _visible(self._from_bytes(packed))

    def _decoded(self, packed: bytes, compression: int) -> NDArray[Any]:
        if compression in _PICTURES:  # these name their own colours, and are decoded to RGB
            is_xr = compression == _JPEG_XR
            decode: Any = imagecodecs.jpegxr_decode if is_xr else imagecodecs.jpeg_decode
            return np.reshape(decode(packed), self.shape)
        if compression == _LZW:
            return self._from_bytes(imagecodecs.lzw_decode(packed))
        header = packed[: packed[0]] if compression == _ZSTD_WITH_HEADER else b""
        data = np.frombuffer(imagecodecs.zstd_decode(packed[len(header) :]), np.uint8)
        if len(header) == 3 and header[2] & 1:  # all low bytes come before all high ones
            data = data.reshape(self.dtype.itemsize, -1).T.ravel()
        return self._from_bytes(data)

    def _from_bytes(self, data: Any) -> NDArray[Any]:
        """Plain pixels, in which colour has blue first."""
        pixels = np.frombuffer(data, self.dtype, math.prod(self.shape)).reshape(self.shape)
        return pixels[..., [2, 1, 0, 3][: self.shape[2]]] if self.shape[2] > 1 else pixels


def _visible(pixels: NDArray[Any]) -> NDArray[Any]:
    """Zeiss' programs show no transparency, so an alpha that was left at 0 means opaque."""
    if pixels.shape[-1] == 4 and not pixels[..., 3].any():
        return np.dstack([pixels[..., :3], np.full(pixels.shape[:2], 255, pixels.dtype)])
    return pixels
