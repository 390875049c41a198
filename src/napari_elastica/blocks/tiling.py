"""The geometry of tiles.

Along each axis, tile k covers the block that starts at k·size, and a tail that overlaps the next
block. Across that overlap it fades out while the next tile fades in, so no seam can form. It is
solved with a halo of further pixels around both.
"""

import math
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any, Self

import numpy as np

from napari_elastica.job.layout import Box, Layout, widened
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.thresholds import fade_in

Position = tuple[int, ...]

# A plane or volume with more values than this is tiled, by default with the sizes below.
_MAX_WHOLE = 2560**2
_DEFAULT_SIZE = {2: 1024, 3: 160}
HALO = {2: 32, 3: 10}
_MIN_SIZE = 16


@dataclass(frozen=True)
class Tiling:
    """How one plane or volume is cut."""

    pixels: tuple[int, ...]
    size: tuple[int, ...]
    margin: tuple[int, ...] = ()
    """The smallest halo along each axis, for models that need more than the usual one."""

    @classmethod
    def of(cls, layout: Layout, tile: int | Sequence[int] | None) -> Self:
        """Check the ``tile`` option, or choose its default."""
        pixels = layout.pixels
        if tile is None:
            fits = layout.colours * math.prod(pixels) <= _MAX_WHOLE
            tile = pixels if fits else _DEFAULT_SIZE[len(pixels)]
        sizes: list[Any] = list(tile) if isinstance(tile, Sequence) else [tile] * len(pixels)
        if len(sizes) != len(pixels) or not all(
            isinstance(size, Integral) and int(size) >= min(_MIN_SIZE, length)
            for size, length in zip(sizes, pixels, strict=True)
        ):
            raise ValueError(
                f"tile must be a whole number of at least {_MIN_SIZE}, or {len(pixels)} such "
                f"numbers, one for each axis that is solved over, not {tile!r}"
            )
        return cls(pixels, tuple(map(min, map(int, sizes), pixels)))

    @property
    def is_whole(self) -> bool:
        """Whether there is one tile only."""
        return self.size == self.pixels

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(map(math.ceil, np.divide(self.pixels, self.size)))

    def positions(self) -> Iterator[Position]:
        """The positions of all tiles."""
        return product(*map(range, self.counts))

    def block(self, position: Position) -> Box:
        """The pixels of a block."""
        spans = zip(position, self.size, self.pixels, strict=True)
        return tuple(slice(k * size, min((k + 1) * size, end)) for k, size, end in spans)

    def kept(self, position: Position) -> Box:
        """The block with its tails."""
        spans = enumerate(zip(self.block(position), self.pixels, strict=True))
        return tuple(slice(c.start, min(c.stop + self._fade(a), end)) for a, (c, end) in spans)

    def solved(self, position: Position) -> Box:
        """The block with its tails and its halo."""
        halo = dict(enumerate(halos(self.pixels, self.margin)))
        return widened(self.kept(position), halo, self.pixels)

    def weights(self, position: Position) -> Iterator[Floats]:
        """A tile's blending weights along each axis, shaped to broadcast over ``kept``."""
        for axis, cut in enumerate(self.kept(position)):
            steps = np.arange(cut.stop - cut.start) + 0.5
            rise = fade_in(steps / self._fade(axis)) if cut.start else 1
            share = rise - fade_in((steps - self.size[axis]) / self._fade(axis))
            yield share.astype(np.float32).reshape(-1, *[1] * (len(self.pixels) - axis - 1))

    def _fade(self, axis: int) -> int:
        return min(2 * HALO[len(self.pixels)], self.size[axis])


def halos(pixels: Sized, margin: Sequence[int]) -> list[int]:
    """How many more pixels are solved to each side of a piece, along each axis."""
    return [max(HALO[len(pixels)], least) for least in margin or [0] * len(pixels)]
