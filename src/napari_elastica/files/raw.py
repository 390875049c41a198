"""Uncompressed arrays inside a file, as ``.npy`` and plain TIFF hold them."""

import math
from dataclasses import dataclass
from operator import mul
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.layout import Index

TRUNCATED = "it is truncated: it is shorter than its header says"


@dataclass(frozen=True)
class RawArray:
    """An array at an offset in a file. It holds nothing open, so it can be sent to a cluster."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        if self.offset + math.prod(self.shape) * self.dtype.itemsize > self.path.stat().st_size:
            raise ValueError(TRUNCATED)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[index])

    def __setitem__(self, index: Index, block: NDArray[Any]) -> None:
        # Plain writes, since a mapped file on a full disk kills the process instead of raising.
        block = np.ascontiguousarray(block, self.dtype)
        strides = [math.prod(self.shape[axis + 1 :]) * block.itemsize for axis in range(self.ndim)]
        corner = self.offset + sum(map(mul, (cut.start or 0 for cut in index), strides))
        cut_axes = [axis for axis, length in enumerate(self.shape) if block.shape[axis] != length]
        with self.path.open("r+b") as file:
            for run in np.ndindex(block.shape[: max(cut_axes, default=0)]):
                file.seek(corner + sum(map(mul, run, strides)))
                file.write(block[run].data)
