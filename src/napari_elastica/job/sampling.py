"""Read a bounded sample of an image, from which its scale and parameters are chosen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, Layout, shape_of
from napari_elastica.job.overlay import as_field, as_mask
from napari_elastica.job.piece import Overlays
from napari_elastica.job.windows import measure_windows
from napari_elastica.models.binning import grown, repeated
from napari_elastica.models.illumination.thumbnail import Thumbnail, thumbnail_factors
from napari_elastica.shading import Shading
from napari_elastica.tuning.measurements import Measurements

# One plane or volume is read whole, or up to three if they are small together. Above 134
# megapixels, only the central 4 megapixels are read.
_MAX_PLANES, _FEW_PIXELS, _MAX_PIXELS, _MIDDLE_PIXELS = 3, 2**25, 2**27, 2048**2


@dataclass(frozen=True, eq=False)
class Sample:
    """The sample of one channel: windows at full resolution, and thumbnails."""

    measurements: Measurements
    """Of the pixels inside the mask and the border."""
    with_border: Measurements
    thumbnails: list[Thumbnail]
    """Of a few planes or volumes."""
    indices: list[Index]
    """The index that each thumbnail was read from."""
    overlays: Overlays

    def saw_the_same(self, other: "Sample") -> bool:
        """Whether another sample of the same source would measure the same."""
        pairs = zip(self.thumbnails, other.thumbnails, strict=False)
        return (
            self.overlays.mask is other.overlays.mask is None
            and self.overlays.fingerprint == other.overlays.fingerprint
            and self.indices == other.indices
            and self.measurements.saw_the_same(other.measurements)
            and all(a.is_like(b) for a, b in pairs)
        )


def sample_channels(
    source: ArrayLike, layout: Layout, mask: Any = None, shading: object = None
) -> list[Sample]:
    """Sample each channel: thumbnails of a few planes or volumes, and windows from all over.

    Of the option ``shading``, only a ``Shading`` matters here.
    """
    overlays = Overlays(as_mask(mask, layout))
    if isinstance(shading, Shading):
        field = as_field(shading, layout)
        overlays = Overlays(overlays.mask, *field, shading.fingerprint, shading._doubts)
    samples = [
        sample_channel(source, layout, overlays, channel) for channel in range(layout.channels)
    ]
    if all(sample.measurements.is_empty for sample in samples):
        cause = "outside the mask, or missing" if overlays.mask else "missing"
        raise ValueError(f"every pixel is {cause} (NaN, infinite or masked), so nothing can be fit")
    return samples


def sample_channel(source: ArrayLike, layout: Layout, overlays: Overlays, channel: int) -> Sample:
    """The sample of one channel."""
    read = partial(overlays.read, source, layout)
    indices, thumbnails = list(_indices(layout, channel)), []
    for index in indices:
        part = replace(layout, shape=shape_of(index))
        factors = thumbnail_factors(part.pixels, part.spacing)
        slabs = (overlays.piece(load(source[at]), at) for at in _slabs(part, index, factors[0]))
        values = np.concatenate([slab.binned(part, factors) for slab in slabs], axis=1)
        has_border = part.pixels == layout.pixels and overlays.gain is None
        thumbnails.append(Thumbnail(values, (part.pixels, part.spacing), factors, has_border))
    measurements = with_border = measure_windows(read, layout, channel)
    if borders := [small.border.bins for small in thumbnails if small.border is not None]:
        border = grown(np.logical_or.reduce(borders), 2)

        def read_inside(index: Index) -> NDArray[np.float64]:
            box = [index[axis] for axis in layout.axes]
            return np.where(repeated(border, factors, box), np.nan, read(index))

        inside = measure_windows(read_inside, layout, channel)
        measurements = with_border if inside.is_empty else inside
    return Sample(measurements, with_border, thumbnails, indices, overlays)


def _indices(layout: Layout, channel: int) -> Iterator[Index]:
    """A few evenly spaced planes or volumes of a channel, or the centre of a very large one."""
    sides = list(layout.pixels)
    planes = layout.num_solves // layout.channels
    count = min(planes, _MAX_PLANES, _FEW_PIXELS // math.prod(sides)) or 1
    most = _MIDDLE_PIXELS if math.prod(sides) > _MAX_PIXELS else _MAX_PIXELS
    while math.prod(sides) > most:
        sides[sides.index(max(sides))] = int(0.9 * max(sides))
    box = {
        axis: slice((length - side) // 2, (length + side) // 2)
        for axis, length, side in zip(layout.axes, layout.pixels, sides, strict=True)
    }
    for k in range(count):
        number = int((k + 0.5) * planes / count)
        yield layout.index(layout.position(layout.outer_axes, channel, number) | box)


def _slabs(layout: Layout, index: Index, multiple: int) -> Iterator[Index]:
    """Cut a plane or volume into slabs, so that only part of it is in memory at once."""
    axis, cut = layout.axes[0], index[layout.axes[0]]
    rows = multiple * max(_FEW_PIXELS // (multiple * math.prod(layout.pixels[1:])), 1)
    for start in range(cut.start, cut.stop, rows):
        yield (*index[:axis], slice(start, min(start + rows, cut.stop)), *index[axis + 1 :])
