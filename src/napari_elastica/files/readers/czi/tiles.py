"""Place the blocks of a scene on one grid of pixels, and read them joined or one by one."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Planes, Position, paste
from napari_elastica.files.mosaic import ABSENT, Mosaic
from napari_elastica.files.readers.czi.blocks import Block
from napari_elastica.files.readers.vendors import Shared
from napari_elastica.job.layout import Index

Scale = tuple[float, ...]
"""Stored pixels for each pixel of the scene's coordinates, along Y and X."""


@dataclass(frozen=True)
class Tile:
    """A block on the grid of its image."""

    block: Block
    corner: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, block: Block, scale: Scale) -> Self:
        """A block that is coarser than the grid covers more pixels than it stores."""
        corner, shape = [], []
        for letter, stored, factor in zip("YX", block.shape, scale, strict=False):
            corner.append(math.floor(block.start[letter] * factor + 0.5))
            length = block.size[letter] * factor
            shape.append(stored if abs(length - stored) < 1 else round(length))
        return cls(block, tuple(corner), tuple(shape))

    @property
    def is_enlarged(self) -> bool:
        """Whether its pixels are repeated to fill its place."""
        return self.shape != self.block.shape[:2]

    def moved(self, origin: Sequence[int]) -> Self:
        """With its corner counted from an origin."""
        return replace(self, corner=(self.corner[0] - origin[0], self.corner[1] - origin[1]))

    def read(self, shared: Shared) -> NDArray[Any]:
        """Its rows, columns and samples."""
        pixels = self.block.read(shared)
        for axis, length in enumerate(self.shape if self.is_enlarged else ()):
            nearest = (2 * np.arange(length) + 1) * pixels.shape[axis] // (2 * length)
            pixels = pixels.take(nearest, axis)
        return pixels


ByPlane = Mapping[Position, Sequence[Tile]]


def finest_scale(blocks: Sequence[Block]) -> Scale:
    """The finest sampling along each axis. Large blocks are preferred, as sizes are rounded."""
    scale = []
    for axis, letter in enumerate("YX"):
        best = max(blocks, key=lambda block: (block.shape[axis] - 1) / block.size[letter])
        scale.append(best.shape[axis] / best.size[letter])
    return tuple(scale)


def without_pyramid(blocks: Sequence[Block]) -> list[Block]:
    """The blocks of one plane that are not smaller copies of others.

    Not all writers mark a pyramid, but its blocks are coarser than those that they cover.
    """
    blocks = [block for block in blocks if not block.entry.pyramid_type] or blocks
    scale = finest_scale(blocks)
    tiles = [Tile.of(block, scale) for block in blocks]
    fine = [tile for tile in tiles if not tile.is_enlarged]
    centres = np.reshape([np.add(tile.corner, np.divide(tile.shape, 2)) for tile in fine], (-1, 2))
    for tile in (tile for tile in tiles if tile.is_enlarged):
        within = centres - tile.corner
        if ((within >= 0) & (within < tile.shape)).all(axis=1).any():
            return [tile.block for tile in fine]
    return list(blocks)


def read_joined(
    shared: Shared, tiles: Sequence[Tile], dtype: np.dtype[Any], box: Index
) -> NDArray[Any]:
    """A box of one plane, masked where no tile lies. Gray tiles fill all colours."""
    cuts = (*box, slice(0, 1))[:3]
    values = np.ma.masked_array(np.zeros([cut.stop - cut.start for cut in cuts], dtype), True)
    for tile in tiles:
        spans = zip(tile.corner, tile.shape, cuts, strict=False)
        if all(start < cut.stop and start + length > cut.start for start, length, cut in spans):
            pixels = tile.read(shared)
            shape = (*tile.shape, max(pixels.shape[2], cuts[2].stop))
            paste(np.broadcast_to(pixels, shape), (*tile.corner, 0), values, cuts)
    return values.reshape(values.shape[: len(box)])


def thinned(
    shared: Shared, image: ImageFile, planes: ByPlane, pyramids: ByPlane, factor: int
) -> Planes:
    """Every nth row and column of an image, from the file's own pyramid where it has one."""
    first, shape, dtype = image.axes.index("Y"), image.data.shape, image.data.dtype

    @cache
    def tiles_at(at: Position) -> list[Tile]:
        return _coarsest(planes.get(at, ()), pyramids.get(at, ()), factor)

    def read(at: Position, box: Index) -> NDArray[Any]:
        values = np.zeros([cut.stop - cut.start for cut in box], dtype)
        for tile in tiles_at(at):
            target, picks = [], []
            spans = zip(box, tile.corner, tile.shape, tile.block.shape, strict=False)
            for cut, start, length, stored in spans:
                low = max(cut.start, math.ceil(start / factor))
                high = min(cut.stop, math.ceil((start + length) / factor))
                target.append(slice(low - cut.start, high - cut.start))
                picks.append((np.arange(low, high) * factor - start) * stored // length)
            if all(map(len, picks)):
                pixels = tile.block.read(shared)[np.ix_(*picks)]
                pixels = np.broadcast_to(pixels, (*pixels.shape[:2], image.length("S")))
                values[tuple(target)] = pixels[..., box[2] if len(box) > 2 else 0]
        return values

    sides = [math.ceil(side / factor) for side in shape[first : first + 2]]
    return Planes(shape[:first], (*sides, *shape[first + 2 :]), dtype, read)


def _coarsest(tiles: Sequence[Tile], pyramid: Sequence[Tile], factor: int) -> list[Tile]:
    """The pyramid's coarsest level that is fine enough, over the tiles that it does not cover."""
    factors = [round(tile.shape[1] / tile.block.shape[1]) for tile in pyramid]
    best = max((found for found in factors if found <= factor), default=None)
    level = [tile for tile, found in zip(pyramid, factors, strict=True) if found == best]
    corners = np.reshape([tile.corner for tile in level], (-1, 2))
    ends = corners + np.reshape([tile.shape for tile in level], (-1, 2))

    def is_covered(tile: Tile) -> bool:
        sides = np.minimum(ends, np.add(tile.corner, tile.shape)) - np.maximum(corners, tile.corner)
        # A level's sides are rounded to its own pixels.
        area = np.subtract(tile.shape, best or 0).clip(1).prod()
        return bool(sides.clip(0).prod(1).sum() >= area)

    return [tile for tile in tiles if not is_covered(tile)] + level


def as_mosaic(shared: Shared, image: ImageFile, planes: ByPlane) -> Mosaic | None:
    """The image's mosaic, if its planes consist of several tiles of one size.

    Blocks of several sizes were cut from an image that had been joined already.
    """
    shapes = {tile.shape for tiles in planes.values() for tile in tiles}
    first = image.axes.index("Y")
    outer, sides = image.data.shape[:first], image.data.shape[first:]
    if len(shapes) > 1 or sides[:2] in shapes:
        return None
    named: dict[tuple[Position, tuple[int, int]], Tile] = {}
    for at, tiles in planes.items():
        seen = Counter[int]()  # some writers give all tiles one number, or none
        for tile in tiles:
            named[at, (tile.block.tile, seen[tile.block.tile])] = tile
            seen[tile.block.tile] += 1
    numbers = {name: k for k, name in enumerate(sorted({name for _, name in named}))}
    found = {(numbers[name], *at): tile for (at, name), tile in named.items()}
    corners = np.full((len(numbers), *outer, 2), ABSENT)
    for at, tile in found.items():
        corners[at] = tile.corner
    dtype = image.data.dtype

    def read(at: Position, box: Index) -> NDArray[Any] | None:
        if at not in found:
            return None
        return read_joined(shared, [replace(found[at], corner=(0, 0))], dtype, box)

    stack = Planes(corners.shape[:-1], (*shapes.pop(), *sides[2:]), dtype, read)
    return Mosaic(image.axes, image.data.shape, stack, corners)
