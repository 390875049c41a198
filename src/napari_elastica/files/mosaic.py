"""The tiles of a mosaic. The instrument's shading applies to each tile, not to the whole."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_elastica.files.lazy import LazyArray, Planes, Position
from napari_elastica.flatfield.masking import masked
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.overlay import Overlay, as_field, as_mask
from napari_elastica.shading import MosaicShading, Shading

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Tiles of one size, and where they lie. Where they overlap, the later one is on top."""

    axes: str
    shape: tuple[int, ...]
    """The axes and shape of the joined image. The axes end in YX or YXS."""
    tiles: LazyArray
    """All tiles in one array: the tile's number, then the image's axes."""
    corners: NDArray[np.int_]
    """The first row and column of each tile in each plane, or ``ABSENT``: (tile, *planes, 2)."""

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The rows and columns of a tile."""
        return self.tiles.shape[self.corners.ndim - 1 :][:2]

    def channel(self, number: int) -> "Mosaic":
        """The mosaic of one channel, without the channel axis."""
        if "C" not in self.axes:
            return self
        axis, outer = self.axes.index("C"), self.corners.ndim - 1

        def read(at: Position, box: Index) -> NDArray[Any]:
            return self.tiles[*at[: axis + 1], number, *at[axis + 1 :], *box]

        corners = np.moveaxis(self.corners, axis + 1, 0)[number]
        tiles = Planes(corners.shape[:-1], self.tiles.shape[outer:], self.tiles.dtype, read)
        shape = self.shape[:axis] + self.shape[axis + 1 :]
        return Mosaic(self.axes.replace("C", ""), shape, tiles, corners)

    def fields(self, mask: Any, layout: Layout) -> tuple[ArrayLike, Layout]:
        """The tiles as fields of view for ``estimate_shading``, masked where a mask is 0.

        The mask is for the joined image or for one tile. ``layout`` is the joined image's.
        """
        channel_axis = None if layout.channel_axis is None else layout.channel_axis + 1
        axes = tuple(axis + 1 for axis in layout.axes)
        stacked = replace(layout, shape=self.tiles.shape, axes=axes, channel_axis=channel_axis)
        if mask is None:
            return self.tiles, stacked
        return masked(self.tiles, stacked, self._mask_of_tiles(mask, layout)), stacked

    def joined(self, shading: Shading) -> Shading:
        """Repeat a tile's shading at each tile. A shading of the joined size is returned as is.

        Taking this out of the joined image equals correcting the tiles and then joining them.
        """
        if self.has_joined_size(shading.gain.shape):
            return shading
        channel_axis = self.axes.index("C") if "C" in self.axes else None
        solved = [self.axes.index(letter) for letter in "YX"]
        layout = Layout.of(self.shape, "S" in self.axes, channel_axis, solved)
        gain, offset = as_field(shading, self._of_tile(layout))
        gains = _Joined(gain, self, self.shape, np.float32, fill=1)
        return MosaicShading(shading, gains, _Joined(offset, self, self.shape, np.float32, fill=0))

    def joined_mask(self, mask: Any, layout: Layout) -> Any:
        """A mask for the joined image. One of a tile's size is repeated in each tile."""
        overlay = self._as_tile_mask(mask, layout)
        if overlay is None:
            return mask
        return _Joined(overlay, self, self.shape[: len(self.shape) - layout.rgb], bool, fill=1)

    def has_joined_size(self, shape: tuple[int, ...]) -> bool:
        """Whether the gain or offset of a shading is for whole planes, not for tiles."""
        plane = shape[:2] if "S" in self.axes else shape[-2:]
        return plane == self.shape[self.axes.index("Y") :][:2]

    def _of_tile(self, layout: Layout) -> Layout:
        return replace(layout, shape=self.tiles.shape[1:])

    def _as_tile_mask(self, mask: Any, layout: Layout) -> Overlay | None:
        is_for_tile = np.shape(mask)[-2:] == self.tile_shape
        return as_mask(mask, self._of_tile(layout)) if is_for_tile else None

    def _mask_of_tiles(self, mask: Any, layout: Layout) -> LazyArray:
        for_tile = self._as_tile_mask(mask, layout)
        overlay = for_tile or as_mask(mask, layout)
        assert overlay is not None

        def read(at: Position, box: Index) -> NDArray[Any]:
            corner = (0, 0) if for_tile else np.maximum(self.corners[at], 0)
            moved = [slice(c.start + k, c.stop + k) for c, k in zip(box, corner, strict=True)]
            values = overlay.read((*(slice(k, k + 1) for k in at[1:]), *moved))
            return np.asarray(values[(0,) * len(at[1:])] != 0)

        return Planes(self.corners.shape[:-1], self.tile_shape, bool, read)


class _Joined(LazyArray):
    """A tile's gain, offset or mask, repeated at each tile. It holds no file, so it pickles."""

    def __init__(
        self, tile: Overlay, mosaic: Mosaic, shape: tuple[int, ...], dtype: DTypeLike, fill: int
    ) -> None:
        super().__init__(shape, dtype)
        self._tile, self._fill = tile, fill
        self._corners, self._tile_shape = mosaic.corners, mosaic.tile_shape

    def __getitem__(self, index: Any) -> NDArray[Any]:
        # An overview takes every nth pixel of a plane that may not fit in memory.
        is_box = isinstance(index, tuple) and len(index) == self.ndim
        if is_box and all(isinstance(cut, slice) and (cut.step or 1) > 0 for cut in index):
            return self.read(index)
        return super().__getitem__(index)

    def read(self, box: Index) -> NDArray[Any]:
        taken = [np.arange(*cut.indices(n)) for cut, n in zip(box, self.shape, strict=True)]
        values = np.full([len(some) for some in taken], self._fill, self.dtype)
        outer = self._corners.ndim - 2
        for place in np.ndindex(values.shape[:outer]):
            at = [int(some[k]) for some, k in zip(taken, place, strict=False)]
            self._fill_plane(values[place], at, taken[outer:])
        return values

    def _fill_plane(self, plane: NDArray[Any], at: list[int], taken: list[NDArray[Any]]) -> None:
        rows, columns, *colours = taken
        sides = (*self._tile_shape, *self.shape[len(at) + 2 :])
        index = (*(slice(k, k + 1) for k in at), *(slice(0, side) for side in sides))
        tile = np.broadcast_to(self._tile.read(index)[(0,) * len(at)], sides)
        corners = np.moveaxis(self._corners, 0, -2)[tuple(at)]
        colours = [some[some < 3] for some in colours]  # alpha has no shading
        y, x = corners[corners[:, 0] != ABSENT].T
        top, bottom = np.searchsorted(rows, [y, y + sides[0]])
        left, right = np.searchsorted(columns, [x, x + sides[1]])
        for k in np.flatnonzero((top < bottom) & (left < right)):
            down, across = slice(top[k], bottom[k]), slice(left[k], right[k])
            values = tile[np.ix_(rows[down] - y[k], columns[across] - x[k], *colours)]
            plane[down, across, *(slice(len(some)) for some in colours)] = values
