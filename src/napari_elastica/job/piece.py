"""A plane, a volume or a box of one, together with its mask, shading and illumination."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, as_floats, load
from napari_elastica.job.layout import Index, Layout, whole_of
from napari_elastica.job.overlay import Overlay
from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Doubles, Flags, Floats, Values
from napari_elastica.models.illumination.fitting import Illumination
from napari_elastica.notes import Notes

_SLAB_VALUES = 2**22


@dataclass(frozen=True)
class Overlays:
    """The mask and the given shading of an image, if it has them."""

    mask: Overlay | None = None
    gain: Overlay | None = None
    offset: Overlay | None = None
    fingerprint: str | None = None
    """The fingerprint of the shading that the gain and offset come from."""
    doubts: Notes = ()
    """The warnings about that shading."""

    def cut(self, index: Index) -> Self:
        """Adapt to a piece of the image."""
        return self._changed(lambda overlay: overlay.cut(index))

    def coarser(self, factors: dict[int, float]) -> Self:
        """Adapt to a copy of the image that is binned by these factors."""
        return self._changed(lambda overlay: overlay.coarser(factors))

    def piece(self, pixels: NDArray[Any], index: Index) -> "Piece":
        """Add the mask and any given shading to pixels that were read from this index."""
        outside = None if self.mask is None else self.mask.read(index) == 0
        if self.gain is None or self.offset is None:
            return Piece(pixels, outside)
        gain, offset = self.gain.read(index), self.offset.read(index)
        if not self.gain.has_seams:
            return Piece(pixels, outside, (gain, offset))
        # The solver would blur the seams, and dividing its result would then leave lines.
        corrected = (exact_floats(pixels) - offset) / gain + offset
        if outside is not None:
            corrected = np.where(outside, exact_floats(pixels), corrected)
        return Piece(corrected, outside, (np.ones_like(gain), offset), divided_by=gain)

    def read(self, source: ArrayLike, layout: Layout, index: Index) -> Doubles:
        """Read a piece of an image as (colours, *pixels), with NaN where pixels do not count."""
        return as_floats(layout.view(self.piece(load(source[index]), index).counted), np.float64)

    def _changed(self, change: Callable[[Overlay], Overlay]) -> Self:
        mask, gain, offset = (old and change(old) for old in (self.mask, self.gain, self.offset))
        return replace(self, mask=mask, gain=gain, offset=offset)


@dataclass(frozen=True)
class Piece:
    """Pixels that are solved together. The array keeps all of the image's axes."""

    pixels: NDArray[Any]
    outside: Flags | None = None
    """True for pixels that stay out of the fit and keep their value. It may broadcast."""
    field: tuple[Floats, Floats] | None = None
    """The gain and the offset of a shading that was given. They broadcast too."""
    illumination: Illumination | None = None
    box: tuple[slice, ...] = ()
    """The position of these pixels in the whole plane or volume."""
    divided_by: Floats | None = None
    """The gain of a mosaic, by which these pixels have already been divided."""

    @property
    def counted(self) -> NDArray[Any]:
        """The pixels as a masked array that hides those ``outside``."""
        if self.outside is None:
            return self.pixels
        hidden = np.broadcast_to(self.outside, self.pixels.shape)
        return np.ma.masked_array(self.pixels, hidden | np.ma.getmaskarray(self.pixels))

    def cut(self, layout: Layout, rows: slice) -> Self:
        """A slab along the first solved axis."""
        axis = layout.axes[0]

        def of(array: NDArray[Any]) -> NDArray[Any]:
            return array[*[slice(None)] * axis, rows] if array.shape[axis] > 1 else array

        box = [slice(at.start + rows.start, at.start + rows.stop) for at in self.box[:1]]
        return replace(
            self,
            pixels=of(self.pixels),
            outside=None if self.outside is None else of(self.outside),
            field=self.field and (of(self.field[0]), of(self.field[1])),
            box=(*box, *self.box[1:]),
            divided_by=None if self.divided_by is None else of(self.divided_by),
        )

    def illuminated(
        self, layout: Layout, illumination: Illumination, box: Sequence[slice] | None = None
    ) -> Self:
        """Attach the whole plane's illumination and exclude its border. ``box`` is this piece."""
        box = tuple(box or whole_of(layout.pixels))
        outside = self.outside
        if illumination.border is not None:
            brightness = exact_floats(layout.view(self.pixels)).mean(axis=0)
            border = illumination.border.pixels(brightness, illumination.border_factors, box)
            others = [axis for axis in range(self.pixels.ndim) if axis not in layout.axes]
            outside = np.expand_dims(border, others) | (False if outside is None else outside)
        return replace(self, outside=outside, illumination=illumination, box=box)

    def binned(self, layout: Layout, factors: Sequence[int]) -> Values:
        """Bin the included pixels, with any given shading removed, to (colours, *bins)."""
        values = layout.view(self.counted)
        if self.field is not None:
            gain, offset = map(layout.view, self.field)
            values = (exact_floats(values) - offset) / gain
        rows = factors[0] * max(_SLAB_VALUES // (factors[0] * values[:, 0].size), 1)
        slabs = (values[:, start : start + rows] for start in range(0, values.shape[1], rows))
        return np.concatenate([binned(exact_floats(slab), factors) for slab in slabs], axis=1)


def float_pixels(values: NDArray[Any]) -> Values:
    """Like ``exact_floats``, but float32 stays float32."""
    return as_floats(values, np.float32) if values.dtype == np.float32 else exact_floats(values)


def exact_floats(values: NDArray[Any]) -> Values:
    """Like ``as_floats``: float32 for integer types that fit in it, and otherwise float64."""
    is_small = values.dtype.kind != "f" and np.can_cast(values.dtype, np.float32)
    return as_floats(values, np.float32 if is_small else np.float64)
