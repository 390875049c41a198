"""Which axes of an array are solved over, which hold colour, and which are looped over."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Index = tuple[slice, ...]
"""A slice with a start and a stop for each axis of an array."""
Box = tuple[slice, ...]
"""The same for the axes that are solved over."""


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes. One solve covers a plane or volume, with its colours."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    """The 2 or 3 axes to solve over, ascending."""
    spacing: tuple[float, ...]
    """The pixel size along those axes, relative to the smallest."""
    rgb: bool
    channel_axis: int | None
    time_axis: int | None = None
    """The axis along which neighbouring frames are used."""
    bleach_axis: int | None = None
    """The axis along which brightness is evened out, if the settings ask for that."""

    @classmethod
    def of(
        cls,
        shape: Sequence[int],
        rgb: bool = False,
        channel_axis: int | None = None,
        axes: Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
        time_axis: int | None = None,
        bleach_axis: int | None = None,
    ) -> Self:
        """Check the options of ``decompose`` against a shape, and fill in their defaults."""
        shape = tuple(int(length) for length in shape)
        taken = {}
        if rgb:
            if len(shape) < 3 or shape[-1] not in (3, 4):
                raise ValueError(f"rgb=True needs a last axis of 3 or 4 colours, not shape {shape}")
            taken[len(shape) - 1] = "the colours"
        if channel_axis is not None:
            channel_axis = _axis("channel_axis", channel_axis, shape, taken)
            taken[channel_axis] = "the channels"
        if bleach_axis is not None:
            bleach_axis = _axis("bleach_axis", bleach_axis, shape, taken)
        if time_axis is not None:
            time_axis = _axis("time_axis", time_axis, shape, taken)
            taken[time_axis] = "the frames"
        if axes is None:
            named = _default_axes(
                shape, taken if bleach_axis is None else taken | {bleach_axis: "the frames"}
            )
        else:
            if not np.iterable(axes) or len(axes) not in (2, 3):
                raise ValueError(f"axes must name 2 or 3 axes, such as (-2, -1), not {axes!r}")
            named = [_axis("axes", axis, shape, taken) for axis in axes]
            if len(set(named)) < len(named):
                raise ValueError(f"axes names one axis twice: {axes!r}")
        sizes = _spacing(spacing, len(named))
        solved = sorted((axis, h) for axis, h in zip(named, sizes, strict=True) if shape[axis] > 1)
        if len(solved) < 2:
            raise ValueError(
                f"an image needs 2 axes longer than 1 to solve over, but shape {shape} "
                f"has {len(solved)}; pass a 2-D image, a stack or a volume"
            )
        if len(solved) == 2 and bleach_axis in dict(solved):
            raise ValueError(f"bleach_axis names axis {bleach_axis}, which is one of the plane's")
        finest = min(h for _, h in solved)
        steps = tuple(h / finest for _, h in solved)
        solved_axes = tuple(axis for axis, _ in solved)
        return cls(shape, solved_axes, steps, bool(rgb), channel_axis, time_axis, bleach_axis)

    @property
    def colours(self) -> int:
        """How many channels are solved together."""
        return 3 if self.rgb else 1

    @property
    def channels(self) -> int:
        """How many channels are solved apart, each with parameters of its own."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def frames(self) -> int:
        """How many frames lie along the time axis; 1 if there is none."""
        return 1 if self.time_axis is None else self.shape[self.time_axis]

    @property
    def pixels(self) -> tuple[int, ...]:
        """The shape of one plane or volume, without its colours."""
        return tuple(self.shape[axis] for axis in self.axes)

    @property
    def lengths(self) -> tuple[float, ...]:
        """The side lengths of one plane or volume, in pixels of its finest axis."""
        return tuple(n * step for n, step in zip(self.pixels, self.spacing, strict=True))

    @property
    def outer_axes(self) -> tuple[int, ...]:
        """The axes that are looped over, such as time and channels."""
        return tuple(axis for axis in range(len(self.shape) - self.rgb) if axis not in self.axes)

    @property
    def num_solves(self) -> int:
        """The number of planes or volumes, in all channels together."""
        return math.prod(self.shape[axis] for axis in self.outer_axes)

    def indices(self, box: Index | None = None) -> Iterator[Index]:
        """Yield the index of each plane or volume, or of its share of a box. No axis is dropped."""
        cuts = [[cut] for cut in box or self.index({})]
        for axis in self.outer_axes:
            cuts[axis] = [slice(i, i + 1) for i in range(cuts[axis][0].start, cuts[axis][0].stop)]
        return product(*cuts)

    def index(self, cuts: dict[int, slice]) -> Index:
        """An index that cuts the axes named, and takes the others whole."""
        return tuple(cuts.get(axis, slice(0, length)) for axis, length in enumerate(self.shape))

    def within(self, index: Index, box: Sequence[slice]) -> Index:
        """The index of a box within a plane or volume. The box has a slice for each solved axis."""
        cuts = dict(zip(self.axes, box, strict=True))
        return tuple(cuts.get(axis, cut) for axis, cut in enumerate(index))

    def index_at(self, position: Sequence[int]) -> Index:
        """The index of the plane or volume that contains a pixel."""
        return self.index({a: slice(position[a], position[a] + 1) for a in self.outer_axes})

    def position(self, axes: Sequence[int], channel: int, number: int) -> dict[int, slice]:
        """The slices that select a channel's n-th position along these axes, in C order."""
        counted = [axis for axis in axes if axis != self.channel_axis]
        lengths = [self.shape[axis] for axis in counted]
        at = dict(zip(counted, map(int, np.unravel_index(number, lengths)), strict=True))
        if self.channel_axis is not None:
            at[self.channel_axis] = channel
        return {axis: slice(i, i + 1) for axis, i in at.items()}

    def channel_of(self, index: Index) -> int:
        """The channel that an index selects."""
        return 0 if self.channel_axis is None else int(index[self.channel_axis].start)

    def view(self, array: NDArray[Any]) -> NDArray[Any]:
        """View a plane, a volume or a piece of one as (colours, *pixels), without alpha."""
        inner = array.squeeze(self.outer_axes)
        return np.moveaxis(inner, -1, 0)[:3] if self.rgb else inner[np.newaxis]

    def unview(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give an array of (colours, *pixels) all of the image's axes."""
        inner = np.moveaxis(values, 0, -1) if self.rgb else values[0]
        return np.expand_dims(inner, self.outer_axes)

    def by_planes(self) -> Self:
        """The layout that treats each plane of a volume separately."""
        return replace(self, axes=self.axes[-2:], spacing=self.spacing[-2:])

    def reduced(self, shape: tuple[int, ...], factors: Sequence[float]) -> tuple[Self, float]:
        """The layout of a copy that is binned by some factors, and the size of its finest pixel."""
        sizes = [step * factor for step, factor in zip(self.spacing, factors, strict=True)]
        return replace(self, shape=shape, spacing=tuple(h / min(sizes) for h in sizes)), min(sizes)


def whole_of(shape: Sequence[int]) -> Index:
    """The index that takes all of an array."""
    return tuple(slice(0, length) for length in shape)


def centre_of(shape: Sequence[int], side: int) -> Index:
    """The index that takes the central pixels, up to this many along each axis."""
    return tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in shape)


def shape_of(index: Index) -> tuple[int, ...]:
    """The shape of what an index takes."""
    return tuple(cut.stop - cut.start for cut in index)


def key_of(index: Index) -> tuple[int, ...]:
    """An index as numbers, since slices are hashable only from Python 3.12 on."""
    return tuple(end for cut in index for end in (cut.start, cut.stop))


def relative(box: Box, outer: Box) -> Box:
    """A box in the coordinates of one that holds it."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(cut.start - origin.start, cut.stop - origin.start) for cut, origin in pairs)


def overlap(first: Index, second: Index) -> Index | None:
    """The pixels that two indices share, if there are any."""
    pairs = zip(first, second, strict=True)
    both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return both if min(shape_of(both)) > 0 else None


def widened(index: Index, halo: dict[int, int], shape: Sequence[int]) -> Index:
    """Add a halo along some axes, as far as the array reaches."""
    return tuple(
        slice(max(cut.start - halo.get(axis, 0), 0), min(cut.stop + halo.get(axis, 0), length))
        for axis, (cut, length) in enumerate(zip(index, shape, strict=True))
    )


def _axis(name: str, axis: object, shape: tuple[int, ...], taken: dict[int, str]) -> int:
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"{name} takes whole numbers that count the axes from 0, not {axis!r}")
    if not -len(shape) <= int(axis) < len(shape):
        raise ValueError(f"{name} names axis {axis}, but shape {shape} has only {len(shape)} axes")
    number = int(axis) % len(shape)
    if number in taken:
        raise ValueError(f"{name} names axis {axis}, which holds {taken[number]}; choose another")
    return number


def _default_axes(shape: tuple[int, ...], taken: dict[int, str]) -> list[int]:
    long = [axis for axis, length in enumerate(shape) if length > 1 and axis not in taken]
    if len(long) > 2 and set(taken.values()) <= {"the frames"}:
        *_, height, width, last = (shape[axis] for axis in long)
        if last in (3, 4) or (last == 2 and min(height, width) > 8):
            raise ValueError(
                f"shape {shape} ends in what looks like {last} channels; pass rgb=True for "
                f"colour, channel_axis={long[-1]} for separate channels, or axes= to name the "
                "axes to solve over"
            )
    return long[-2:]


def _spacing(spacing: Any, count: int) -> list[float]:
    if spacing is None or count < 2:
        return [1.0] * count
    try:
        sizes = [float(size) for size in spacing]
    except (TypeError, ValueError):
        sizes = []
    if len(sizes) != count or not all(0 < size < math.inf for size in sizes):
        raise ValueError(
            f"spacing needs {count} positive sizes, one for each axis, not {spacing!r}"
        )
    return sizes
