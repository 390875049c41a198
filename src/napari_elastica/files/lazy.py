"""Arrays that read, convert and rearrange only the box that is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index, overlap, relative

Position = tuple[int, ...]
ReadPlane = Callable[[Position, Index], NDArray[Any] | None]


class LazyArray(ABC):
    """An array that is indexed by integers and slices. Data missing from the file is masked."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.ndim = len(self.shape)

    @abstractmethod
    def read(self, box: Index) -> NDArray[Any]:
        """The values in a box, which has a slice with a start and a stop for each axis."""

    def __getitem__(self, index: Any) -> NDArray[Any]:
        cuts = list(index) if isinstance(index, tuple) else [index]
        at = cuts.index(...) if ... in cuts else len(cuts)
        cuts[at : at + 1] = [slice(None)] * (self.ndim - len(cuts) + (at < len(cuts)))
        box, within = [], list[Any]()
        for cut, length in zip(cuts, self.shape, strict=True):
            taken = range(length)[cut]
            if isinstance(taken, int):
                ends = [taken]
                within.append(0)
            else:
                ends = [*taken[:1], *taken[-1:]] or [0]
                within.append(slice(None, None, taken.step) if taken else slice(0))
            box.append(slice(min(ends), max(ends) + 1))
        return self.read(tuple(box))[tuple(within)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


class Planes(LazyArray):
    """A stack of planes, each read by a function that returns None if the plane is missing."""

    def __init__(
        self, outer: Sequence[int], inner: Sequence[int], dtype: DTypeLike, read_plane: ReadPlane
    ) -> None:
        super().__init__((*outer, *inner), dtype)
        self._outer, self._read_plane = len(outer), read_plane

    def read(self, box: Index) -> NDArray[Any]:
        """The box, from each plane that it crosses."""
        values: NDArray[Any] = np.zeros([cut.stop - cut.start for cut in box], self.dtype)
        positions = product(*(range(cut.start, cut.stop) for cut in box[: self._outer]))
        for place, position in zip(np.ndindex(values.shape[: self._outer]), positions, strict=True):
            plane = self._read_plane(position, box[self._outer :])
            if plane is None or np.ma.is_masked(plane):
                values = np.ma.asarray(values)
            values[place] = np.ma.masked if plane is None else plane
        return values


class Rearranged(LazyArray):
    """An array with its axes in another order, which may leave out those of length 1.

    None in the order adds such an axis. The source's axes in ``flipped`` run backwards.
    """

    def __init__(
        self, source: ArrayLike, order: Sequence[int | None], flipped: Collection[int] = ()
    ) -> None:
        super().__init__([1 if a is None else source.shape[a] for a in order], source.dtype)
        self._source, self._order, self._flipped = source, list(order), tuple(flipped)

    def read(self, box: Index) -> NDArray[Any]:
        """The box, from where it lies in the source."""
        taken = {axis: cut for axis, cut in zip(self._order, box, strict=True) if axis is not None}
        cuts = [taken.get(axis, slice(0, 1)) for axis in range(len(self._source.shape))]
        for axis in self._flipped:
            length = self._source.shape[axis]
            cuts[axis] = slice(length - cuts[axis].stop, length - cuts[axis].start)
        values = np.flip(self._source[tuple(cuts)], self._flipped)
        values = np.moveaxis(values, list(taken), range(len(taken)))
        return values.reshape([cut.stop - cut.start for cut in box])


class Converted(LazyArray):
    """An array with a function applied to each pixel.

    With ``colours``, the function takes all of the last axis. It may give a new last axis.
    """

    def __init__(
        self, source: ArrayLike, function: Callable[[Any], NDArray[Any]], colours: bool = False
    ) -> None:
        self._source, self._function, self._kept = source, function, len(source.shape) - colours
        trial = function(np.ones((1,) * self._kept + source.shape[self._kept :], source.dtype))
        super().__init__(source.shape[: self._kept] + trial.shape[self._kept :], trial.dtype)

    def read(self, box: Index) -> NDArray[Any]:
        """The box, converted."""
        stored = self._source[box[: self._kept]]
        values = self._function(np.ma.getdata(stored))
        if np.ma.is_masked(stored):
            missing = stored.mask.reshape(*stored.shape[: self._kept], -1).any(-1)
            values = np.ma.array(values)
            values[missing] = np.ma.masked
        return values[(slice(None),) * self._kept + box[self._kept :]]


def paste(piece: NDArray[Any], corner: Iterable[int], values: NDArray[Any], box: Index) -> None:
    """Copy a piece, which starts at a given corner, into a box where the two overlap."""
    place = tuple(slice(start, start + n) for start, n in zip(corner, piece.shape, strict=True))
    if both := overlap(place, box):
        values[relative(both, box)] = piece[relative(both, place)]
