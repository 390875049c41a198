"""One channel of a decomposition, as the planes or volumes in which things are found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job import memory
from napari_elastica.job.layout import Layout
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.parameters import Parameters
from napari_elastica.result import Decomposition

At = tuple[int | slice, ...]
"""The index of a frame. It drops all axes but those that were solved over."""

# Bytes for each value of a lazy result that is loaded, each label, and each pixel of a frame.
_LOADED_BYTES, _LABEL_BYTES, _WORK_BYTES = 9, 4, 70
# Choices are made on up to so many frames, and on fewer if they have more pixels together.
_SAMPLED_FRAMES, _SAMPLED_PIXELS = 8, 2**22


@dataclass(frozen=True)
class Frames:
    """Views of the parts. All have the image's shape without its channels and colours."""

    layout: Layout
    structure: list[Floats]
    """An array for each colour."""
    foreground: list[Floats]
    outside: Flags
    measured: dict[str, Floats]
    """``foreground`` in every channel and colour, by the ending of its columns' names."""
    parameters: Parameters
    spot_width: float | None
    """The width of the widest spot, if the decomposition has lifted spots off their background."""

    @classmethod
    def of(cls, parts: Decomposition[Any], channel: int = 0) -> Self:
        """Take a channel. A lazy result is computed, unless it is too large."""
        if not isinstance(parts, Decomposition):
            raise TypeError(f"parts must be what decompose returns, not {type(parts).__name__}")
        layout = parts._layout
        if not isinstance(channel, Integral) or not 0 <= channel < layout.channels:
            raise ValueError(f"channel must be from 0 to {layout.channels - 1}, not {channel!r}")
        arrays = parts.structure, parts.foreground, parts._outside
        is_lazy = not isinstance(parts.structure, np.ndarray)
        check_size(layout, is_lazy)
        if is_lazy:
            import dask  # slow to import, and only a lazy result needs it

            arrays = dask.compute(*arrays)
        structure, foreground, outside = (_by_channel(array, layout) for array in arrays)
        axis, shape = layout.channel_axis, outside[0][0].shape
        axes = tuple(solved - (axis is not None and axis < solved) for solved in layout.axes)
        every = [colour for colours in foreground for colour in colours]
        return cls(
            Layout(shape, axes, layout.spacing, False, None),
            structure[channel],
            foreground[channel],
            outside[channel][0],
            {f"-{number}" * (len(every) > 1): values for number, values in enumerate(every)},
            (parts.parameters.channels or [parts.parameters])[channel],
            parts._spot_widths[channel],
        )

    @property
    def noise(self) -> float:
        """The standard deviation of the image's noise."""
        return self.parameters.noise_level or 0.0

    def __iter__(self) -> Iterator[At]:
        outer = self.layout.outer_axes
        for index in self.layout.indices():
            yield tuple(cut.start if axis in outer else cut for axis, cut in enumerate(index))

    def sampled(self) -> list[At]:
        """Some frames that are evenly spread over the stack."""
        every, room = list(self), max(_SAMPLED_PIXELS // math.prod(self.layout.pixels), 3)
        count = min(len(every), _SAMPLED_FRAMES, room)
        return [every[round(number)] for number in np.linspace(0, len(every) - 1, count)]

    def read(self, colours: list[Floats], at: At) -> tuple[Floats, Flags]:
        """A frame's brightness, and the pixels that do not count. Those are filled in."""
        values, missing = np.mean([colour[at] for colour in colours], axis=0), self.missing(at)
        return fill_missing(values.astype(np.float32, copy=False), missing), missing

    def missing(self, at: At) -> Flags:
        """The pixels of a frame that are masked or not known."""
        return self.outside[at] | ~np.isfinite(sum(colour[at] for colour in self.foreground))

    def columns(self, at: At) -> dict[str, Any]:
        """The columns that say which frame a row belongs to."""
        names = frame_names(self.layout)
        return {name: at[axis] for axis, name in names.items()}


def frame_names(layout: Layout) -> dict[int, str]:
    """The column for each axis along which there are several frames."""
    axes = [axis for axis in layout.outer_axes if layout.shape[axis] > 1]
    return {axis: "frame" + f"-{number}" * (len(axes) > 1) for number, axis in enumerate(axes)}


def check_size(layout: Layout, is_lazy: bool) -> None:
    """Refuse an image whose labels and working arrays will not fit in memory."""
    per_value = _LOADED_BYTES * is_lazy + _LABEL_BYTES / (layout.channels * layout.colours)
    needed = math.prod(layout.shape) * per_value + math.prod(layout.pixels) * _WORK_BYTES
    if needed > (available := memory.available_bytes()):
        raise MemoryError(
            f"finding objects or spots in shape {layout.shape} needs about {needed / 1e9:,.1f} GB, "
            f"but {available / 1e9:,.1f} GB is available; take a crop, a coarser level or fewer "
            "frames"
        )


def _by_channel(array: NDArray[Any], layout: Layout) -> list[list[NDArray[Any]]]:
    """For each channel, a view of each of its colours."""
    axis = layout.channel_axis
    channels = [array] if axis is None else np.moveaxis(array, axis, 0)
    return [list(np.moveaxis(each, -1, 0)[:3]) if layout.rgb else [each] for each in channels]
