"""Bin and subsample an array of (colours, *pixels), in a time that does not depend on its size."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.windows import GOLDEN
from napari_elastica.models.dtypes import Flags

# The bins of a plane and of a volume. They resolve a shading size of a thirtieth of a plane.
_BINS = {2: 128**2, 3: 40**3}
# Fewer bins than this cannot show objects and the background between them.
_LEAST_BINS = 32**2
# At most this many pixels along each axis of a bin are read.
_READ_SIDE = 4
# Enough pixels for the quantiles that give the range.
_SAMPLE = 8000


class Bins(NamedTuple):
    """A grid of roughly square bins. Pixels at the far edges that fill no bin are dropped."""

    counts: tuple[int, ...]
    sides: tuple[int, ...]
    """In pixels."""
    spacing: tuple[float, ...]

    @classmethod
    def for_image(cls, pixels: Sequence[int], spacing: Sequence[float]) -> Self:
        """The finest grid that has no more than about the usual number of bins."""
        length = min(spacing)
        while True:
            sides = np.clip(np.round(np.divide(length, spacing)).astype(int), 1, pixels)
            counts = np.floor_divide(pixels, sides)
            if math.prod(counts) <= 1.5 * _BINS[len(pixels)]:
                return cls(*(tuple(row.tolist()) for row in (counts, sides, sides * spacing)))
            length = max(length + min(spacing), 1.1 * length)

    def means(self, values: NDArray[Any], outside: Flags | None) -> NDArray[np.float64]:
        """The mean of the pixels that count in each bin, or NaN."""
        reads = [min(side, _READ_SIDE) for side in self.sides]
        if max(self.sides) <= _READ_SIDE:
            index: Any = tuple(slice(n * k) for n, k in zip(self.counts, reads, strict=True))
        else:
            rows = zip(self.counts, reads, self.sides, strict=True)
            index = np.ix_(*((2 * np.arange(n * k) + 1) * side // (2 * k) for n, k, side in rows))
        values = pick(values, (slice(None), *index), outside)
        with np.errstate(invalid="ignore", over="ignore"):
            means = _sums(values, reads) / math.prod(reads)
            if not np.isfinite(means).all():
                known = np.isfinite(values)
                means = _sums(np.where(known, values, 0), reads) / _sums(known * np.int8(1), reads)
        return means

    def are_enough(self, known: Flags) -> bool:
        """Whether there are enough known bins for a check."""
        return bool(known.sum() >= _LEAST_BINS) and sorted(self.counts)[-2] > 8


def _sums(values: NDArray[Any], sides: Sequence[int]) -> NDArray[np.float64]:
    for axis, side in enumerate(sides, start=1):
        layers = [values[*[slice(None)] * axis, start::side] for start in range(side)]
        values = sum(layers[1:], layers[0])
    return values.astype(float)


def pick(values: NDArray[Any], index: Any, outside: Flags | None) -> NDArray[Any]:
    """``values[index]`` as floats, with NaN where they are outside."""
    picked = values[index].astype(np.result_type(values, np.float32), copy=False)
    if outside is None:
        return picked
    return np.where(np.broadcast_to(outside, values.shape)[index], np.nan, picked)


def spread_places(shape: Sequence[int], count: int) -> tuple[NDArray[np.intp], ...]:
    """The indices of up to ``count`` positions, spread evenly but not on a regular grid."""
    total = math.prod(shape)
    places = np.arange(min(count, total))
    if total > count:
        places = ((places + places**2 * GOLDEN % 1) * (total / count)).astype(np.intp)
    return np.unravel_index(places, shape)


def spread_sample(values: NDArray[Any], outside: Flags | None = None) -> NDArray[Any]:
    """Pixels from all over, as (colours, count). Arrays of one shape give the same pixels."""
    return pick(values, (slice(None), *spread_places(values.shape[1:], _SAMPLE)), outside)


def value_range(sample: NDArray[Any]) -> float:
    """The range of the finite values, less 0.5 % of them at each end; 0 if there are none."""
    values = np.sort(sample[np.isfinite(sample)])
    cut = values.size // 200
    return float(values[-1 - cut]) - float(values[cut]) if values.size else 0.0
