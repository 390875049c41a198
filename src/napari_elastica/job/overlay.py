"""Arrays aligned with an image, such as a mask, that are cropped and binned along with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, as_source, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.shading import MosaicShading, Shading


@dataclass(frozen=True, eq=False)
class Overlay:
    """An array that spans some of an image's axes, and is repeated along the others."""

    data: ArrayLike
    axes: tuple[int, ...]
    """The image's axis for each of its own."""
    starts: tuple[float, ...]
    steps: tuple[float, ...]
    """For each axis, the image's origin and pixel size in this array's coordinates."""
    has_seams: bool = False
    """Whether it jumps from one tile of a mosaic to the next."""

    @classmethod
    def along(cls, data: ArrayLike, axes: Sequence[int]) -> Self:
        """Make an overlay on the image's own pixel grid. Axes of length 1 are broadcast."""
        return cls(data, tuple(axes), (0,) * len(axes), (1,) * len(axes))

    def cut(self, index: Index) -> Self:
        """Adapt to a piece of the image."""
        places = zip(self.axes, self.starts, self.steps, strict=True)
        return replace(self, starts=tuple(at + index[a].start * step for a, at, step in places))

    def coarser(self, factors: dict[int, float]) -> Self:
        """Adapt to a copy of the image that is binned by these factors."""
        pairs = zip(self.axes, self.steps, strict=True)
        return replace(self, steps=tuple(step * factors.get(axis, 1) for axis, step in pairs))

    def read(self, index: Index) -> NDArray[Any]:
        """The values over a piece, with all of the image's axes, ready to broadcast."""
        picks = []
        places = zip(self.axes, self.data.shape, self.starts, self.steps, strict=True)
        for axis, length, start, step in places:
            middles = np.arange(index[axis].start, index[axis].stop) + 0.5
            at = np.minimum((start + middles * step).astype(int), length - 1)
            picks.append(at if length > 1 else at[:1])
        cuts = [slice(at[0], at[-1] + 1, int(k)) for at, k in zip(picks, self.steps, strict=True)]
        values = np.asarray(load(self.data[tuple(cuts)], alone=True))
        for number, (at, cut) in enumerate(zip(picks, cuts, strict=True)):
            if len(at) != values.shape[number]:
                values = values.take((at - cut.start) // cut.step, number)
        values = values.transpose(np.argsort(self.axes))
        return np.expand_dims(values, [a for a in range(len(index)) if a not in self.axes])


def as_mask(mask: Any, layout: Layout) -> Overlay | None:
    """Check the ``mask`` option: an array for one plane or volume, or one that broadcasts."""
    if mask is None:
        return None
    try:
        data = as_source(mask)
    except (TypeError, ValueError) as error:
        raise TypeError(f"mask must be an array that is True where pixels count: {error}") from None
    shape, full = tuple(data.shape), layout.shape[: len(layout.shape) - layout.rgb]
    for axes in (layout.axes, layout.axes[-2:]):
        if shape == tuple(full[axis] for axis in axes):
            return Overlay.along(data, axes)
    last = range(len(full) - len(shape), len(full))
    if 2 <= len(shape) <= len(full) and all(n in (1, full[a]) for n, a in zip(shape, last)):  # noqa: B905
        return Overlay.along(data, last)
    shapes = " or ".join(map(str, dict.fromkeys([layout.pixels, full])))
    raise ValueError(f"mask has shape {shape}, but this image needs {shapes}")


def as_field(shading: Shading, layout: Layout) -> tuple[Overlay, Overlay]:
    """Align a shading's gain and offset with an image, or say why they do not fit."""
    if isinstance(shading, MosaicShading):
        if shading.gain.shape != layout.shape:
            raise ValueError(
                f"the shading is for a mosaic of shape {shading.gain.shape}, not {layout.shape}"
            )
        every = range(len(layout.shape))
        gain = replace(Overlay.along(shading.gain, every), has_seams=True)
        return gain, Overlay.along(shading.offset, every)
    axes, shape = layout.axes[-2:], layout.pixels[-2:]
    if layout.rgb:
        axes, shape = (*axes, len(layout.shape) - 1), (*shape, 3)
    elif layout.channel_axis is not None and (layout.channels > 1 or shading.gain.ndim == 3):
        axes, shape = (layout.channel_axis, *axes), (layout.channels, *shape)
    if shading.gain.shape != shape:
        kind = "in colour" if layout.rgb else f"in {layout.channels} channel(s)"
        raise ValueError(
            f"the shading has shape {shading.gain.shape}, but planes of {layout.pixels[-2:]} "
            f"{kind} need {shape}; check that it is from the same instrument, and rgb and "
            "channel_axis"
        )
    return Overlay.along(shading.gain, axes), Overlay.along(shading.offset, axes)
